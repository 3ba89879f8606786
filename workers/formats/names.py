"""The names under which files hold a variable, and the heights at which they may hold it.

A variable is always found by its own name and by its CF name. The tables here only add other spellings.
"""

import re

from adaweather.errors import InputError, MissingVariableError
from adaweather.variable import CORE_VARIABLES, USUAL_VARIABLES, Statistic, Variable
from adaweather.variable.defaults import usual_names_of
from adaweather.variable.usual import DECLARATIONS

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
    "surface_air_pressure": "sp ps psfc pres_surface pressure_surface surface_pressure",
    "surface_downwelling_shortwave_flux_in_air": "ghi rsds swdown dswrf sdswrf dswrf_surface avg_sdswrf msdwswrf "
    "shortwave_radiation downward_short_wave_radiation_flux_surface irradiance solar_irradiance "
    "global_horizontal_irradiance solar_radiation global_radiation globalstrahlung",
}
"""By CF name, the other names of a quantity at its usual height."""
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
_SCREEN_HEIGHT = 2
_HEIGHT_TOLERANCE = 0.01
"""A share of the height, which allows for one that was converted from feet."""
_HEIGHT_IN_WORDS = re.compile(
    r"(?<![\d.])(\d+(?:\.\d+)?)[ -]?m(?:etres?|eters?)?(?![a-z])"  # wind_speed_100m, or "100 metre wind"
    r"|^(?:u|v|si|ws|wdir|wind_speed)_?(\d+)\b"  # u100
    r"|^(\d+)(?:u|v|si|wdir)\b"  # 100u
)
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
_CURE = "read.variable (--variable for inspect)"
AMOUNTS = ("lwe_thickness_of_precipitation_amount", "precipitation_amount")
"""The CF names of an amount of precipitation, which is a total even where a file does not say so."""


def usual_names(variable: Variable) -> set[str]:
    """In lower case, the names that alone say that a field is this variable, at its height."""
    spellings = _spellings(variable)
    if needs_stated_height(variable):
        spellings = _at_own_height(spellings, variable)
    # The table says which of the core variables' names are safe. A file's bare `pressure` is not.
    return spellings if is_core(variable) else spellings | {variable.name.lower()}


def is_quantity(name: str, variable: Variable) -> bool:
    """Whether a CF name, or another spelling of it, stands for the variable's quantity at whatever height."""
    return name.lower() in _spellings(variable)


def has_spellings(variable: Variable) -> bool:
    """Whether the table of spellings has its quantity."""
    return variable.standard_name in _USUAL


def is_own_name(name: str, variable: Variable) -> bool:
    """Whether a field bears the name that the user chose for the variable, which outranks all other signs."""
    is_chosen = not is_core(variable) and variable.name != variable.standard_name
    return is_chosen and name.lower() == variable.name.lower()


def is_core(variable: Variable) -> bool:
    """Whether it is a core variable at its usual height. These are read by fixed rules that stores rely on."""
    return variable.name in CORE_VARIABLES and variable.height == CORE_VARIABLES[variable.name].height


def _spellings(variable: Variable) -> set[str]:
    if variable.standard_name is None:
        return set()
    spellings = {variable.standard_name.lower(), *_USUAL.get(variable.standard_name, "").split()}
    if variable.standard_name == "air_temperature":
        spellings.update(_OVER_A_PERIOD.get(variable.statistic, "").split())
    return spellings


def _at_own_height(spellings: set[str], variable: Variable) -> set[str]:
    """Rewrites the spellings that contain the usual height, so that `u10` gives `u100`, and drops the others."""
    height = f"{variable.height:g}"
    usual_height = re.compile(rf"(?<!\d){_usual_height(variable):g}(?!\d)")
    rewritten = {usual_height.sub(height, spelling) for spelling in spellings if usual_height.search(spelling)}
    return rewritten | {f"{variable.standard_name}_{height}m", f"{variable.standard_name}_{height}"}


def standard_name_of(name: str) -> str | None:
    if statistic_of(name):
        return "air_temperature"
    return next((standard for standard, names in _USUAL.items() if name.lower() in (standard, *names.split())), None)


def level_types(variable: Variable) -> tuple[str, ...]:
    """The kinds of level, in GRIB's words, on which it may lie."""
    return "surface", "heightAboveGround", *_LEVEL_TYPES.get(variable.standard_name or "", ())


def heights(variable: Variable) -> tuple[float, float]:
    """The least and the greatest height above the ground, in metres, at which it may be taken."""
    if variable.height is not None and has_own_height(variable):
        return variable.height * (1 - _HEIGHT_TOLERANCE), variable.height * (1 + _HEIGHT_TOLERANCE)
    # Screens stand at 1.25 to 2 m by country, and many anemometers stand lower than the standard 10 m.
    is_in_screen = variable.height == _SCREEN_HEIGHT or (variable.height is None and variable.is_temperature)
    return (1, 3) if is_in_screen else (0, 10)


def is_at_height(variable: Variable, metres: float) -> bool:
    low, high = heights(variable)
    return low <= metres <= high


def has_own_height(variable: Variable) -> bool:
    """Whether it is declared at a height that a file which names none would not mean, as wind at 100 m is."""
    return variable.height not in (None, _usual_height(variable))


def needs_stated_height(variable: Variable) -> bool:
    """Whether a field that names no height would be the same quantity at another, as a bare wind is that at 10 m."""
    return has_own_height(variable) and _usual_height(variable) is not None


def _usual_height(variable: Variable) -> float | None:
    return next((USUAL_VARIABLES[name].height for name in usual_names_of(variable.standard_name)), None)


def height_in(text: str) -> float | None:
    """The metres in a name or a description."""
    match = _HEIGHT_IN_WORDS.search(text.lower())
    return float(match[1] or match[2] or match[3]) if match else None


def is_wind_component(name: str, *, at_any_height: bool = True) -> bool:
    at_usual_height = re.sub(r"\d+", "10", name) if at_any_height else name
    return standard_name_of(at_usual_height) in ("eastward_wind", "northward_wind")


def is_temperature(name: str) -> bool:
    return standard_name_of(name) == "air_temperature"


def variable_called(name: str | None) -> Variable:
    """What to take a field of this name for where nothing is declared: 2 m temperature if there is no name."""
    if not name:
        return Variable()
    if name in USUAL_VARIABLES and name not in CORE_VARIABLES:
        return USUAL_VARIABLES[name]
    standard_name = CORE_VARIABLES[name].standard_name if name in CORE_VARIABLES else standard_name_of(name)
    if standard_name is None:
        return Variable(name="unknown")
    return Variable(standard_name=standard_name)


def usual_variable(name: str) -> Variable | None:
    """The usual variable of this name, or that at another height for a name such as `wind_speed_100m`."""
    match = re.fullmatch(r"(.+)_(\d+)m", name)
    usual = USUAL_VARIABLES.get(match[1]) if match else None
    if match and usual and usual.height is not None:
        table = DECLARATIONS[usual.name]
        meaning = {key: table[key] for key in table.keys() & {"standard_name", "statistic", "period"}}
        return Variable(name=name, height=int(match[2]), **meaning)
    return USUAL_VARIABLES.get(name)


def unstated_statistic(variable: Variable) -> Statistic:
    """What a field of the variable's quantity holds where the file does not say."""
    return "sum" if variable.standard_name in AMOUNTS else "point"


def statistic_of(name: str) -> Statistic | None:
    return next((statistic for statistic, names in _OVER_A_PERIOD.items() if name.lower() in names.split()), None)


def describe(variable: Variable) -> str:
    """What a message calls the variable."""
    if variable.height is not None and has_own_height(variable):
        return f"{variable.standard_name or variable.name} at {variable.height:g} m"
    if variable.name == "temperature":
        return "2 m temperature"
    return str(variable.standard_name) if variable.name in CORE_VARIABLES else variable.name


def lacking(variable: Variable, others: list[str]) -> InputError:
    return MissingVariableError(
        f"It has no {describe(variable)}, only: {listing(others)}. To read one of these, name it in {_CURE}."
    )


def ambiguous(variable: Variable, found: list[str]) -> InputError:
    return InputError(f"Several variables could be {describe(variable)}: {listing(found)}. Name one in {_CURE}.")


def listing(names: list[str]) -> str:
    return ", ".join(names[:15]) + (f" and {len(names) - 15} more" if len(names) > 15 else "") if names else "nothing"
