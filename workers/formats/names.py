"""The usual names of the quantities that products forecast."""

import re

from adaweather.config.reading import Statistic
from adaweather.variable import Variable

_RAIN = (
    "lwe_thickness_of_precipitation_amount precipitation_amount tp apcp apcp_surface total_precipitation precip "
    "precipitation rain rainfall pr prcp tot_prec total_precipitation_6hr total_precipitation_12hr "
    "total_precipitation_24hr"
)
_RAIN_RATE = "lwe_precipitation_rate precipitation_flux prate tprate pr precip precipitation_surface"
_USUAL = {
    "air_temperature": "t2m 2t t2 tas 2m_temperature temperature_2m air_temperature_2m t_2m tmp2m tmp_2m temp2m "
    "tmp_2maboveground temperature_height_above_ground temperature_at_screen_level air_temperature air tair "
    "temperature_height_above_ground_ens temp_scrn var167",
    "dew_point_temperature": "d2m 2d td_2m 2m_dewpoint_temperature dew_point_temperature_2m dew_point_temperature",
    "lwe_thickness_of_precipitation_amount": _RAIN,
    "precipitation_amount": _RAIN,
    "lwe_precipitation_rate": _RAIN_RATE,
    "precipitation_flux": _RAIN_RATE,
    "wind_speed": "si10 10si ws10 ws10m sfcwind 10m_wind_speed wind_speed_10m wind_speed",
    "wind_speed_of_gust": "fg10 10fg 10fg3 10fg6 fg310 fg10_3 i10fg gust wind_gust_10m wind_speed_of_gust",
}
_OVER_A_PERIOD: dict[Statistic, str] = {
    "maximum": "tmax tasmax mx2t mx2t3 mx2t6 mx2t24 tmax_2m t2max maximum_temperature_2m",
    "minimum": "tmin tasmin mn2t mn2t3 mn2t6 mn2t24 tmin_2m t2min minimum_temperature_2m",
    "mean": "tmean tavg avg_2t mean2t mean2t24",
}
STEP_TYPES: dict[str, Statistic] = {
    "instant": "point",
    "avg": "mean",
    "accum": "sum",
    "max": "maximum",
    "min": "minimum",
}
DATA_TYPES: dict[str, Statistic] = {"fcmean": "mean", "hcmean": "mean", "fcmax": "maximum", "fcmin": "minimum"}
"""GRIB's words. Seasonal forecasts call their monthly statistics instants, and tell only by the type of data."""
NO_MEMBER = re.compile(r"(ens(emble)?[ _]?)?(spread|sd|std|stde?v|stddev|min|max)", re.IGNORECASE)
"""The labels of statistics that some files list among their members."""
_UNITS = {"amount": "mm", "precipitation": "mm/day", "wind": "m/s"}
AMOUNTS = ("lwe_thickness_of_precipitation_amount", "precipitation_amount")


def usual_names(variable: Variable) -> set[str]:
    """In lower case, the standard name among them."""
    names = {variable.standard_name, *_USUAL.get(variable.standard_name, "").split()}
    if variable.standard_name == "air_temperature":
        names |= set(_OVER_A_PERIOD.get(variable.statistic, "").split())
    return names


def standard_name_of(name: str) -> str | None:
    if statistic_of(name):
        return "air_temperature"
    return next((standard for standard, names in _USUAL.items() if name.lower() in names.split()), None)


def is_temperature(name: str) -> bool:
    return standard_name_of(name) == "air_temperature"


def variable_called(name: str | None) -> Variable:
    """The quantity that goes by this name, or else 2 m temperature."""
    standard_name = standard_name_of(name or "") or "air_temperature"
    units = next((units for word, units in _UNITS.items() if word in standard_name), "K")
    return Variable(standard_name=standard_name, units=units)


def statistic_of(name: str) -> Statistic | None:
    return next((statistic for statistic, names in _OVER_A_PERIOD.items() if name.lower() in names.split()), None)


def describe(variable: Variable) -> str:
    return "2 m temperature" if variable.standard_name == "air_temperature" else variable.standard_name


def listing(names: list[str]) -> str:
    return ", ".join(names[:15]) + (f" and {len(names) - 15} more" if len(names) > 15 else "") if names else "nothing"
