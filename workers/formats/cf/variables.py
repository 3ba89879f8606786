"""Which of a file's variables is the one asked for, and what it holds."""

import re

from adaweather import units as unit_table
from adaweather.config.reading import Holds
from adaweather.config.source import TRUTH
from adaweather.errors import InputError, MissingVariableError, suggest
from adaweather.variable import USUAL_VARIABLES, Statistic, Variable
from workers.formats import names
from workers.formats.block import ReadRequest
from workers.formats.cf.container import Array, Container
from workers.formats.cf.levels import lies_at_height

FORECAST_PREFIX = "forecast_"
OBSERVATION = "observation"
_NOT_FORECASTS = re.compile(r"forecast_(period|reference_time|date|hour|time\d*)|.*_(bnds|bounds)")
_ENSEMBLE_METHOD = re.compile(r"(?:realization|number|ensemble\w*|member\w*|sample):\s*(?:\w+:\s*)*(\w+)")
_TIME_METHOD = re.compile(r"\b(?:\w*time|forecast_period|step|day|month|year):\s*(?:\w+:\s*)*(\w+)")
_SUFFIX = re.compile(r"_(?:ens(?:emble)?_?)?(mean|spread|std|stdev|stddev|sd)$")
_AT_TWO_METRES = re.compile(
    r"2[ -]?m(etre|eter)?s? (air )?temperature|(air )?temperature at 2 ?m|screen level (air )?temperature"
)
_DESCRIBED_PERIOD = re.compile(r"(?:daily|monthly) (mean|maximum|minimum)|(mean|maximum|minimum) (?:daily|monthly)")
_BY_CDO = re.compile(
    r"(?<= )-?(?:y|yr)?(?:day|mon|seas|year|tim|timsel|run)(max|min|mean|avg|sum|std|range|median)[ ,]"
)
_BY_EARTHKIT = re.compile(r"\b(?:daily|monthly)_(?:reduce\([^\n]{0,200}?how=\W?)?(?!reduce)(\w+)(?=[(,)'\"])")
_REDUCTIONS: dict[str, Statistic] = {"max": "maximum", "min": "minimum", "mean": "mean", "avg": "mean", "sum": "sum"}
_ALONG_THE_GRID = re.compile(r"[xy]_wind.*|grid_(east|north)ward_wind")


def experts_in(file: Container) -> dict[str, Array]:
    """The forecasts of a file in the archive layout."""
    return {
        name.removeprefix(FORECAST_PREFIX): array
        for name, array in file.arrays.items()
        if name.startswith(FORECAST_PREFIX)
        and not _NOT_FORECASTS.fullmatch(name)
        and array.dims not in ((), (name,))
        and array.dtype.kind in "fiu"
        and " since " not in array.text("units")
    }


def is_in_archive(file: Container, array: Array) -> bool:
    return array.name == OBSERVATION or array in experts_in(file).values()


def is_verif(file: Container) -> bool:
    return "leadtime" in file.arrays and not {"fcst", "obs", "ensemble"}.isdisjoint(file.arrays)


def choose(file: Container, request: ReadRequest) -> list[Array]:
    """One variable, or an ensemble's mean and its spread."""
    if wanted := request.options.variable:
        for match in (str, str.casefold):
            if found := [array for name, array in file.arrays.items() if match(name) == match(wanted)]:
                return found[:1]
        if wanted in experts_in(file):
            return [experts_in(file)[wanted]]
        found = [array for array in file.arrays.values() if array.text("standard_name") == wanted]
        if len(found) == 1:
            return found
        if wanted not in USUAL_VARIABLES:
            raise MissingVariableError(f"It has no variable {wanted!r}. {suggest(wanted, _data_names(file))}")
    if experts_in(file) or OBSERVATION in file.arrays:
        return [_of_quantity(_from_archive(file, request.role), request)]
    if is_verif(file):
        order = ("obs",) if request.is_truth else ("ensemble", "fcst") if request.role else ("fcst", "ensemble", "obs")
        if name := next((name for name in order if name in file.arrays), None):
            return [_of_quantity(file.arrays[name], request)]
    return _by_meaning(file, request)


def _from_archive(file: Container, role: str | None) -> Array:
    experts, observation = experts_in(file), file.arrays.get(OBSERVATION)
    if role == TRUTH or (role is None and not experts):
        if observation is None:
            raise MissingVariableError("It holds forecasts and no observations. Ingest it as a forecast.")
        return observation
    if not experts:
        raise MissingVariableError("It holds observations and no forecast. Ingest it as truth.")
    for name, array in sorted(experts.items(), key=lambda item: item[0] != role):
        if role is None or len(experts) == 1 or name.casefold() == role.casefold():
            return array
    found = names.listing([array.name for array in experts.values()])
    raise MissingVariableError(f"It has no {FORECAST_PREFIX}{role}, only {found}. Name one in read.variable.")


def _of_quantity(array: Array, request: ReadRequest) -> Array:
    """Refuses an array with another CF name. Without two names to compare, the file's own name has to decide."""
    stated, wanted = array.text("standard_name"), request.variable.standard_name
    if not wanted or stated in ("", "unknown"):
        return array
    if not names.is_quantity(stated, request.variable) and stated.lower() != wanted.removeprefix("air_"):
        raise MissingVariableError(
            f"{array.name!r} is {stated}, not {names.describe(request.variable)}. "
            "To read it all the same, name it in read.variable (--variable for inspect)."
        )
    return array


def _data_names(file: Container) -> list[str]:
    described = {
        word for a in file.arrays.values() for key in ("coordinates", "bounds") for word in a.text(key).split()
    }
    dims = {dim for array in file.arrays.values() for dim in array.dims}
    return [
        name
        for name, array in file.arrays.items()
        if (array.dims or array.text("units")) and array.dtype.kind in "fiu" and name not in dims | described
    ]


def _by_meaning(file: Container, request: ReadRequest) -> list[Array]:
    variable = request.variable
    arrays = [file.arrays[name] for name in _data_names(file)]
    found = [array for array in arrays if _is_called(array, variable) and lies_at_height(file, array, request)]
    if not found and variable.standard_name == "air_temperature":
        found = [array for array in arrays if _is_plain_temperature(file, array, request)]
    found = [array for array in found if names.is_own_name(_SUFFIX.sub("", array.name), variable)] or found
    found = _without_those_of_siblings(file, found, request)
    if len(found) > 1:
        found = [array for array in found if (statistic(file, array) or "point") == variable.statistic] or found
    if len(found) > 1:
        found = [array for array in found if holds(array) == "values"] or found
    found = [array for array in found if array.name not in names.SECOND_CHOICES] or found
    if len(found) == 1 or sorted(map(holds, found)) == ["mean", "spread"]:
        return found
    if found:
        raise names.ambiguous(variable, [array.name for array in found])
    if any(array.name.startswith("probability_of") for array in arrays):
        raise InputError("It holds probabilities, not values. Give the members or percentiles that they came from.")
    raise names.lacking(variable, [array.name for array in arrays])


def _without_those_of_siblings(file: Container, arrays: list[Array], request: ReadRequest) -> list[Array]:
    """Where the product has a quantity twice, as temperature and its maximum, each takes only what is its own."""
    variable = request.variable
    namesakes = [other for other in request.siblings if other.standard_name == variable.standard_name]
    if any(other.statistic != variable.statistic for other in namesakes) and not request.options.statistic:
        arrays = [
            array
            for array in arrays
            if names.is_own_name(array.name, variable)
            or (statistic(file, array) or names.unstated_statistic(variable)) == variable.statistic
        ]
    unclaimed = [array for array in arrays if not any(names.is_own_name(array.name, other) for other in namesakes)]
    return unclaimed or arrays


def standard_name(array: Array) -> str:
    """Without a modifier. Empty for cfgrib's "unknown", and for prose such as MERRA's "2-meter_air_temperature"."""
    name = array.text("standard_name").removesuffix(" standard_error").lower().replace(" ", "_")
    name = name.replace("air_pressure_at_sea_level", "air_pressure_at_mean_sea_level")
    return "" if name == "unknown" or _AT_TWO_METRES.fullmatch(name.replace("_", " ")) else name


def _is_called(array: Array, variable: Variable) -> bool:
    """Whether its names say that it is the variable's quantity. A CF name on both sides decides alone."""
    stated = standard_name(array)
    if stated and variable.standard_name:
        return names.is_quantity(stated, variable)
    if variable.standard_name is None and array.text("long_name").casefold() == variable.title.casefold():
        return True
    known_as = {_SUFFIX.sub("", array.name.lower()), array.text("GRIB_shortName"), array.text("standard_name")}
    if names.is_own_name(array.name, variable) or not known_as.isdisjoint(names.usual_names(variable)):
        return True
    # These names leave the height to a coordinate.
    at_any_level = names.AT_ANY_LEVEL.get(variable.standard_name or "")
    if names.has_own_height(variable) and at_any_level in known_as:
        return True
    return any(names.is_quantity(name, variable) for name in known_as)


def _is_plain_temperature(file: Container, array: Array, request: ReadRequest) -> bool:
    """A vaguer name counts only with a unit of temperature, and with nothing that points to another kind."""
    description = f"{array.text('long_name')} {array.text('description')}".lower().strip()
    at_two_metres = _AT_TWO_METRES.fullmatch(description)
    vague = array.name.lower() in ("temperature", "temp") and description in ("", "temperature", "air temperature")
    in_degrees = unit_table.is_temperature(request.options.units or array.text("units"))
    unclaimed = not standard_name(array) and lies_at_height(file, array, request)
    return bool(at_two_metres or vague) and in_degrees and unclaimed


def is_grid_relative(file: Container, array: Array) -> bool:
    is_wrf = "MAP_PROJ" in file.attrs and array.name in ("U10", "V10")
    is_component = names.is_wind_component(standard_name(array) or array.name)
    is_flagged = is_component and array.text("GRIB_uvRelativeToGrid") == "1"
    return is_wrf or is_flagged or bool(_ALONG_THE_GRID.fullmatch(array.text("standard_name") or array.name))


def holds(array: Array) -> Holds:
    method, suffix = _ENSEMBLE_METHOD.search(array.text("cell_methods")), _SUFFIX.search(array.name.lower())
    if array.name.startswith(FORECAST_PREFIX):
        suffix = None
    described = re.search(r"ensemble[ _](mean|spread|standard[ _]deviation)", array.text("long_name").lower())
    word = next((match[1] for match in (method, suffix, described) if match), "")
    word = array.text("holds") or word or {"em": "mean", "es": "spread"}.get(array.text("GRIB_dataType"), "values")
    if word == "variance":
        raise InputError(f"{array.name!r} is the variance of an ensemble. Give its standard deviation.")
    if word in ("values", "quantiles", "mean"):
        return "spread" if array.text("standard_name").endswith(" standard_error") else word  # type: ignore[return-value]
    return "spread" if word.startswith(("s", "S")) and word != "sum" else "values"


def statistic(file: Container, array: Array) -> Statistic | None:
    """What the file says was taken over time."""
    method = _TIME_METHOD.search(array.text("cell_methods"))
    if (not method or method[1] == "point") and (reduction := _reduction(file, array)):
        return reduction
    if method:
        if method[1] not in names.STEP_TYPES.values():
            raise InputError(f"{array.name!r} is a {method[1]} over time, which no product forecasts.")
        return method[1]  # type: ignore[return-value]
    # ERA5's monthly means have step types such as avgua.
    step_type = re.sub(r"^avg.*", "avg", array.text("GRIB_stepType") or array.text("step_type"))
    by_type = names.DATA_TYPES.get(array.text("GRIB_dataType")) or names.STEP_TYPES.get(step_type)
    return names.statistic_of(array.name) or by_type or _described_statistic(array)


def _described_statistic(array: Array) -> Statistic | None:
    """NCEP's and E-OBS's daily files say it only in words. An archive needs no such hint."""
    if array.name == OBSERVATION or array.name.startswith(FORECAST_PREFIX):
        return None
    text = f"{'daily ' * (array.name in ('tg', 'tx', 'tn'))}{array.text('long_name').lower()}"
    match = _DESCRIBED_PERIOD.search(text)
    return match and (match[1] or match[2])  # type: ignore[return-value]


def _reduction(file: Container, array: Array) -> Statistic | None:
    """The latest statistic over time in the history. The CDS and CDO leave a variable's labels alone."""
    history = "" if is_in_archive(file, array) else f"{file.attrs.get('history', '')} {file.attrs.get('History', '')}"
    # CDO puts its latest command first, and earthkit last.
    found = _BY_CDO.findall(history) or _BY_EARTHKIT.findall(history)[::-1]
    if not found:
        return None
    if (how := found[0]) not in _REDUCTIONS:
        raise InputError(f"Its history says that it is a {how} over time. If it is not, say so in read.statistic.")
    return _REDUCTIONS[how]


def stated_period(array: Array) -> float | None:
    """The seconds in a name like `total_precipitation_6hr` or `mx2t24`."""
    match = re.fullmatch(r"total_precipitation_(\d+)hr|m[xn]2t(\d+)", array.name)
    return 3600.0 * int(match[1] or match[2]) if match else None
