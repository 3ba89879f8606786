"""The columns of the states and memos that were stored without names, in the store's formats 1 and 2.

Those hold versions 2 and 3 of the method. The lists here are frozen copies of what these versions had, under the names
that are stored today. Like the releases, this module goes by a variable's name, and never reads its declaration.
Nothing here may follow a change to `priors`.
"""

from collections.abc import Sequence

import numpy as np

from models.adaptive.storage.names import NO_SCALE, USUAL_SCALE, ColumnNames
from models.method import Arrays, Origin, Setup

VERSION_2_MEMO = "parts"
"""The one array of a memo of version 2."""

# The releases took a variable's kind from its CF name, which also gave it its name.
_DIRECTION = "wind_direction"
_SPEEDS = ("wind_speed", "wind_gust")
_RAINS = ("precipitation", "lwe_precipitation_rate", "precipitation_flux")
_USUAL = (
    *_SPEEDS,
    *_RAINS,
    "temperature",
    "dew_point",
    "humidity",
    "cloud_cover",
    "pressure",
    "eastward_wind",
    "northward_wind",
    "surface_air_pressure",
)
"""These tell the others on the same scale as in the releases, which took any other variable's from its unit."""
_SMALL_PRODUCT = 2000

_VERSION_2_SHIFT = (
    "sine of the season",
    "cosine of the season",
    "drift of the bias",
    "latest error",
    "latest error, if the weather holds",
    "latest error of the domain",
    "anomaly",
    "size of the anomaly",
    "latest anomaly",
    "dryness",
    "spread",
    "disagreement",
)
_VERSION_2_STRETCH = (
    "constant",
    "spread",
    "disagreement",
    "recent errors",
    "change of weather",
    "missing experts",
    "shortness of the record",
)
_RAIN_SHIFT = ("constant", "amount", "curvature", "lopsidedness", "uncorrected bias", "spread")
_RAIN_STRETCH = ("constant", "spread", "disagreement", "amount", "missing experts")
_RUN_SHIFT = (
    "freshest error, for 2 h",
    "freshest error, for 8 h",
    "errors of the last hours",
    "errors of the last day",
    "change since the last run",
    "anomaly -6 h away",
    "anomaly -3 h away",
    "anomaly -1 h away",
    "anomaly +1 h away",
    "anomaly +3 h away",
)
_NEIGHBOUR_SHIFT = ("neighbours' latest error", "neighbours' recent error")
_RUN_STRETCH = (
    "freshness, for 2 h",
    "freshness, for 8 h",
    "error sizes of the last hours",
    "error sizes of the last day",
    "change within hours",
    "sine of the season",
    "cosine of the season",
)
_VERSION_2_NUMBERS = (
    "spread",
    "disagreement",
    "growth factor",
    "relevance",
    "amount",
    "usual error scale",
    "shift",
    "stretch",
    "skew",
)
_VERSION_3_NUMBERS = (*_VERSION_2_NUMBERS, "nowcast")


def names_of_state(origin: Origin, setup: Setup) -> ColumnNames:
    if origin.version < 3:
        return _version_2(setup.variable, origin.experts)
    return _version_3(setup.variable, origin.experts, origin.variables, origin.cells or setup.cells)


def names_of_memo(memo: Arrays, experts: Sequence[str], setup: Setup) -> ColumnNames:
    """`experts` are those that the product had when the forecast was issued.

    A memo does not say which variables and cells the product had then, so they are found from its numbers of columns.
    Variables only ever join. Of the cells, it matters only whether they were one, few or many.
    """
    if VERSION_2_MEMO in memo:
        return _version_2(setup.variable, experts)
    for cells in (setup.cells, 1, 2, _SMALL_PRODUCT + 1):
        for count in range(len(setup.variables), 0, -1):
            names = _version_3(setup.variable, experts, setup.variables[:count], cells)
            # Beside the named columns, there are each component's rounds, the consensus and each expert's correction.
            numbers = len(names.numbers) + (1 + len(experts)) + 1 + len(names.levels)
            steps = len(names.shift) + len(names.stretch) + len(experts)
            if (numbers, steps) == (memo["numbers"].shape[1], memo["steps"].shape[1]):
                return names
    raise ValueError(f"A stored forecast of {setup.variable} was made for another domain, and cannot be learned from.")


def split_version_2_memo(
    memo: Arrays, experts: int
) -> tuple[Arrays, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The numbers by name, the consensus, both regressions' predictors, the corrections, the rounds, and no levels."""
    table = np.asfortranarray(memo[VERSION_2_MEMO], np.float64)
    widths = 1, len(_VERSION_2_NUMBERS), len(_VERSION_2_SHIFT) + experts, len(_VERSION_2_STRETCH), experts
    centre, named, of_shift, of_stretch, corrections, rounds = np.split(table, np.cumsum(widths), axis=1)
    numbers = {name: named[:, [column]] for column, name in enumerate(_VERSION_2_NUMBERS)}
    numbers["nowcast"] = np.zeros_like(centre)
    return numbers, centre, of_shift, of_stretch, corrections, rounds, table[:, :0]


def _version_2(variable: str, experts: Sequence[str]) -> ColumnNames:
    shift = [*_VERSION_2_SHIFT, *_departures(experts)]
    return ColumnNames([_space(variable)], shift, [*_VERSION_2_STRETCH], [], [*_VERSION_2_NUMBERS], [])


def _version_3(variable: str, experts: Sequence[str], variables: Sequence[str], cells: int) -> ColumnNames:
    shift: list[str] = []
    stretch: list[str] = []
    levels: list[str] = []
    if cells * len(variables) <= _SMALL_PRODUCT:
        levels = _levels(variable, variables)
        shift += _RUN_SHIFT
        if cells > 1:
            shift += _NEIGHBOUR_SHIFT
        shift += levels
        stretch += [*_RUN_STRETCH, *levels]
    if variable in _RAINS:
        shift += _RAIN_SHIFT
        stretch += _RAIN_STRETCH
    elif variable in _SPEEDS:
        shift += [*_VERSION_2_SHIFT, "amount"]
        stretch += [*_VERSION_2_STRETCH, "amount"]
    else:
        shift += [name for name in _VERSION_2_SHIFT if name != "dryness"]
        stretch += _VERSION_2_STRETCH
    shift += _departures(experts)
    usual_levels = _levels(variable, _USUAL)
    scales = [USUAL_SCALE if name in usual_levels else NO_SCALE for name in levels]
    return ColumnNames([_space(variable)], shift, stretch, levels, [*_VERSION_3_NUMBERS], scales)


def _space(variable: str) -> str:
    if variable in _SPEEDS or variable in _RAINS:
        return "power of the excess over 0"
    return "angle" if variable == _DIRECTION else "value"


def _levels(variable: str, variables: Sequence[str]) -> list[str]:
    names = []
    for other in variables:
        if other == _DIRECTION:
            names += [f"sine of forecast of {other}", f"cosine of forecast of {other}"]
        elif other != variable:
            names.append(f"forecast of {other}")
    return names


def _departures(experts: Sequence[str]) -> list[str]:
    return [f"departure of {expert}" for expert in experts]
