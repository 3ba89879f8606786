"""The usual names of the quantities that products forecast."""

import re

from adaweather.errors import InputError, MissingVariableError
from adaweather.variable import CORE_VARIABLES, USUAL_VARIABLES, Statistic, Variable

_RAIN = (
    "lwe_thickness_of_precipitation_amount precipitation_amount tp apcp apcp_surface total_precipitation precip "
    "precipitation rain rainfall pr prcp tot_prec apcpsfc total_precipitation_6hr total_precipitation_12hr "
    "total_precipitation_24hr"
)
_RAIN_RATE = "lwe_precipitation_rate precipitation_flux prate tprate pr precip precipitation_surface"
_USUAL = {
    "air_temperature": "t2m 2t t2 tas 2m_temperature temperature_2m air_temperature_2m t_2m tmp2m tmp_2m temp2m "
    "tmp_2maboveground temperature_height_above_ground temperature_at_screen_level air_temperature air tair "
    "temperature_height_above_ground_ens temp_scrn var167",
    "dew_point_temperature": "d2m 2d td_2m td2m tdps dpt2m dpt_2maboveground 2m_dewpoint_temperature dew_point_2m "
    "dew_point_temperature_2m dewpoint_temperature_height_above_ground dew_point dewpoint",
    "relative_humidity": "r2 2r r2m rh2 rh2m rh_2m relhum_2m hurs rh_2maboveground relative_humidity_2m "
    "2m_relative_humidity relative_humidity_height_above_ground rh rhum humidity",
    "cloud_area_fraction": "tcc clct clt tcdc tcdc_entireatmosphere total_cloud_cover total_cloud_cover_atmosphere "
    "total_cloud_cover_entire_atmosphere cloud_cover",
    "lwe_thickness_of_precipitation_amount": _RAIN,
    "precipitation_amount": _RAIN,
    "lwe_precipitation_rate": _RAIN_RATE,
    "precipitation_flux": _RAIN_RATE,
    "wind_speed": "si10 10si ws10 ws10m sp_10m sfcwind wind_10maboveground 10m_wind_speed wind_speed_10m",
    "wind_speed_of_gust": "fg10 10fg 10fg3 10fg6 fg310 fg10_3 fg10_6 i10fg max_i10fg gust vmax_10m wsgsmax "
    "gust_surface wind_gust wind_gust_10m wind_gusts_10m wind_gust_surface wind_speed_gust_surface "
    "10m_wind_gust_since_previous_post_processing instantaneous_10m_wind_gust",
    "wind_from_direction": "10wdir wdir10 dd_10m wdir_10maboveground 10m_wind_direction wind_direction_10m "
    "wind_direction",
    "eastward_wind": "u10 10u u10m u_10m uas ugrd10m ugrd_10maboveground 10m_u_component_of_wind wind_u_10m "
    "u-component_of_wind_height_above_ground x_wind x_wind_10m grid_eastward_wind",
    "northward_wind": "v10 10v v10m v_10m vas vgrd10m vgrd_10maboveground 10m_v_component_of_wind wind_v_10m "
    "v-component_of_wind_height_above_ground y_wind y_wind_10m grid_northward_wind",
    # Not `sp`, `ps`, `pres` or a bare `pressure`: those are at the ground, wherever that lies.
    "air_pressure_at_mean_sea_level": "msl prmsl pmsl mslp slp psl mslet mslma prmslmsl prmsl_meansealevel "
    "pressure_msl air_pressure_at_sea_level mean_sea_level_pressure sea_level_pressure "
    "pressure_reduced_to_mean_sea_level pressure_reduced_to_msl_msl",
}
SECOND_CHOICES = ("mslet", "mslma")
"""NCEP's other reductions to sea level, which stand beside `prmsl`."""
AT_ANY_LEVEL = {
    "air_temperature": "t",
    "dew_point_temperature": "dpt",
    "relative_humidity": "r",
    "wind_speed": "ws",
    "wind_from_direction": "wdir",
    "eastward_wind": "u",
    "northward_wind": "v",
}
"""GRIB's names that count only at the right height above the ground."""
_SCREEN = ("air_temperature", "dew_point_temperature", "relative_humidity")
_LEVEL_TYPES = {
    "air_pressure_at_mean_sea_level": ("meanSea",),
    "cloud_area_fraction": ("atmosphere", "entireAtmosphere", "atmosphereSingleLayer"),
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
_UNITS = {variable.standard_name: variable.units for variable in USUAL_VARIABLES.values()}
_CURE = "read.variable (--variable for inspect)"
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
    return next((standard for standard, names in _USUAL.items() if name.lower() in (standard, *names.split())), None)


def level_types(variable: Variable) -> tuple[str, ...]:
    """The kinds of level, in GRIB's words, on which it may lie."""
    return "surface", "heightAboveGround", *_LEVEL_TYPES.get(variable.standard_name, ())


def heights(variable: Variable) -> tuple[float, float]:
    """The least and the greatest height above the ground, in metres, at which it may be taken."""
    return (1, 3) if variable.standard_name in _SCREEN or variable.is_temperature else (0, 10)


def is_temperature(name: str) -> bool:
    return standard_name_of(name) == "air_temperature"


def variable_called(name: str | None) -> Variable:
    """The quantity that goes by this name, or else 2 m temperature."""
    standard_name = CORE_VARIABLES[name].standard_name if name in CORE_VARIABLES else standard_name_of(name or "")
    standard_name = standard_name or "air_temperature"
    return Variable(standard_name=standard_name, units=_UNITS.get(standard_name, "mm/day"))


def statistic_of(name: str) -> Statistic | None:
    return next((statistic for statistic, names in _OVER_A_PERIOD.items() if name.lower() in names.split()), None)


def describe(variable: Variable) -> str:
    return "2 m temperature" if variable.standard_name == "air_temperature" else variable.standard_name


def lacking(variable: Variable, others: list[str]) -> InputError:
    return MissingVariableError(
        f"It has no {describe(variable)}, only: {listing(others)}. To read one of these, name it in {_CURE}."
    )


def ambiguous(variable: Variable, found: list[str]) -> InputError:
    return InputError(f"Several variables could be {describe(variable)}: {listing(found)}. Name one in {_CURE}.")


def listing(names: list[str]) -> str:
    return ", ".join(names[:15]) + (f" and {len(names) - 15} more" if len(names) > 15 else "") if names else "nothing"
