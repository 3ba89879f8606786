"""Over what period each slot of a block is taken, and when that period ends."""

from datetime import UTC, timedelta

import numpy as np

from adaweather.config.tables import parse_zone
from adaweather.errors import InputError
from adaweather.times import format_duration
from adaweather.variable import Variable
from workers.formats import names
from workers.formats.block import HOUR, Block, ReadRequest, to_seconds, to_time
from workers.sources.fitting.steps import DAY


def describe_statistic(statistic: str, seconds: float | None) -> str:
    if statistic == "point":
        return "instants"
    plural = {"mean": "means", "sum": "totals", "maximum": "maxima", "minimum": "minima"}[statistic]
    return f"{plural} over {seconds / HOUR:g} h" if seconds else f"{plural} over a period"


def is_as_declared(block: Block, variable: Variable) -> bool:
    """Whether the block was made for the product, so that the declaration says what the file leaves unsaid."""
    return block.in_archive or names.is_own_name(block.name, variable)


def periods_of(block: Block, request: ReadRequest) -> np.ndarray:
    """Each slot's period in seconds, or 0 where there is no period to match."""
    variable = request.variable
    stated = request.options.period

    def throughout(period: timedelta) -> np.ndarray:
        return np.full(len(block.valid_times), round(period.total_seconds()), np.int64)

    none = throughout(timedelta(0))
    if variable.statistic == "point":
        return none
    if stated == "run" and block.leads is not None:
        return block.leads if variable.period else none
    periods = throughout(stated) if isinstance(stated, timedelta) else block.periods
    if variable.period is None:
        if periods is not None and not block.in_archive:
            raise InputError(
                f"It holds {describe_statistic(variable.statistic, periods.max())}, and the product does not say over "
                "what period it forecasts. Set the variable's period."
            )
        return none
    if periods is not None:
        return periods
    if not is_as_declared(block, variable):
        raise InputError(f"It does not say over what period {block.name!r} is taken. {_ask_for_period(block, request)}")
    return throughout(variable.period)


def doubt_period(block: Block, request: ReadRequest) -> str | None:
    """Periods may overlap, but where the file does not say so, a wrong period is more likely."""
    step = shortest_step(block)
    period = request.options.period or (request.variable.period if block.periods is None else None)
    if request.variable.statistic == "point" or not isinstance(period, timedelta) or not step or step >= period:
        return None
    return (
        f"Each value of {block.name!r} is taken to cover {format_duration(period)}, though they are only "
        f"{format_duration(step)} apart. If each covers less, say so in {_key('period', request)}."
    )


def shortest_step(block: Block) -> timedelta | None:
    """The shortest step between the leads of a forecast, or else between the valid times."""
    times = block.leads if block.leads is not None and block.leads.any() else block.valid_times
    steps = np.diff(np.sort(times))
    return timedelta(seconds=int(steps[steps > 0].min())) if steps.any() else None


def _ask_for_period(block: Block, request: ReadRequest) -> str:
    """Never suggests a value: a file may have only every sixth of the hours that its values each cover."""
    step = shortest_step(block)
    hint = f": usually no more than the {format_duration(step)} between its times" if step else ""
    since_start = "" if request.is_truth else ' "run" stands for totals since the start of the run.'
    return f"Look up what each value covers, and state it in {_key('period', request)}{hint}.{since_start}"


def _key(name: str, request: ReadRequest) -> str:
    return f"read.{name} (among several variables, read.variables.{request.variable.name}.{name})"


def period_ends(block: Block, periods: np.ndarray, request: ReadRequest) -> np.ndarray:
    """The valid times, unless these are mere dates: a day's value without bounds may bear its start or its middle."""
    times = block.valid_times
    end = request.table.time_of_day
    clocks = set((times % DAY).tolist()) if len(times) and (periods == DAY).all() else set()
    if block.in_archive or block.periods is not None or block.leads is not None or clocks not in ({0}, {DAY // 2}):
        return times
    if end is not None:
        zone = parse_zone(request.table.time_zone or "UTC") or UTC
        return np.array([to_seconds(to_time(day).replace(tzinfo=zone) + end) for day in times - times % DAY])
    if clocks == {DAY // 2} and 12 in (request.hours or ()) and request.options.period:
        return times
    raise InputError(
        f"It dates each day's {block.name!r}, and does not say when that day ends. Set table.time_of_day to how long "
        'after the start of the date: "24h" for the calendar day, or "0h" if the date marks its end.'
    )
