"""Which of a Zarr store's arrays holds each usual variable."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from adaweather.errors import InputError, MissingVariableError
from adaweather.variable import USUAL_VARIABLES, Variable
from workers.formats import cf
from workers.formats.block import HOUR, Block, ReadRequest
from workers.formats.cf.container import Container
from workers.sources.feeds.stores.slots import select
from workers.sources.fitting.slots import check_quantity
from workers.sources.requests import with_defaults

PeriodStart = Callable[[Any], Any]
"""Takes an hour or an array of hours."""


class FeedArray(NamedTuple):
    """How a store holds a usual variable, by its provider's documentation."""

    names: tuple[str, ...]
    """What the array may be called, the best first."""
    units: str | None = None
    """They count if the array states none."""
    period_from: PeriodStart | None = None
    """For a total or an extreme, gives the hours at which the periods begin that end at these leads or valid hours."""
    counts_as_instant: bool = False
    """Set where the provider may have only a short mean, which then stands in for the instant."""


Arrays = Mapping[str, FeedArray]
"""By the name of the usual variable."""

ERA5_ARRAYS = {
    "temperature": FeedArray(("2m_temperature",), "K"),
    "dew_point": FeedArray(("2m_dewpoint_temperature",), "K"),
    "cloud_cover": FeedArray(("total_cloud_cover",), "1"),
    "wind_speed": FeedArray(("10m_wind_speed",), "m/s"),
    "eastward_wind": FeedArray(("10m_u_component_of_wind",), "m/s"),
    "northward_wind": FeedArray(("10m_v_component_of_wind",), "m/s"),
    "wind_gust": FeedArray(("10m_wind_gust_since_previous_post_processing",), "m/s"),
    "pressure": FeedArray(("mean_sea_level_pressure",), "Pa"),
    "precipitation": FeedArray(tuple(f"total_precipitation_{hours}hr" for hours in (6, 12, 24)), "m"),
}
"""ERA5's long names, which WeatherBench and WeatherNext use too."""


def read_array(file: Container, request: ReadRequest, arrays: Arrays) -> list[Block]:
    """The reader looks for a variable that is not among `arrays` as it does in any file."""
    variable = request.variable
    array = _array_of(variable, arrays)
    present = [name for name in array.names if name in file.arrays]
    if array.units:
        for name in present:
            file.arrays[name].attrs.setdefault("units", array.units)
    if array.counts_as_instant:
        request = with_defaults(request, statistic="point")
    if request.options.variable:
        return cf.read_blocks(file, request)
    if not present:
        return _unless_other_statistic(cf.read_blocks(file, request), variable)
    blocks = cf.read_blocks(file, with_defaults(request, variable=present[0]))
    if array.period_from and variable.statistic != "point":
        return [_over_periods(block, variable, array.period_from) for block in blocks]
    return blocks


def _array_of(variable: Variable, arrays: Arrays) -> FeedArray:
    name = variable.usual_name
    if name and name in arrays and variable.statistic in ("point", USUAL_VARIABLES[name].statistic):
        return arrays[name]
    return FeedArray(())


def _unless_other_statistic(blocks: list[Block], variable: Variable) -> list[Block]:
    """A store that has only instants lacks their extremes and means. That is no fault of the store."""
    if variable.statistic in ("minimum", "maximum", "mean"):
        try:
            check_quantity(blocks[0], variable)
        except InputError as error:
            raise MissingVariableError(str(error)) from None
    return blocks


def _over_periods(block: Block, variable: Variable, period_from: PeriodStart) -> Block:
    ends = (block.valid_times if block.leads is None else block.leads) // HOUR
    starts = period_from(ends)
    block = replace(block, statistic=variable.statistic, periods=HOUR * (ends - starts))
    # A run's first step has no period before it.
    return block if block.leads is None else select(block, starts >= 0)
