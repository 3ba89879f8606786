"""Whether a block is what a product forecasts, and which of its slots the product can use."""

from collections.abc import Collection, Sequence
from datetime import timedelta

import numpy as np

from adaweather import units
from adaweather.config.product import ProductSettings
from adaweather.errors import InputError
from adaweather.variable import Variable
from workers.formats import names
from workers.formats.block import HOUR, Block, ReadRequest
from workers.formats.geometry.sites import Sites
from workers.product import Product
from workers.sources.fitting.periods import describe_statistic, is_as_declared, period_ends, periods_of
from workers.sources.fitting.regridding import reaches
from workers.sources.fitting.steps import DAY, Slots

_LONGEST_GUST = 6 * HOUR
# What lowers a slot's rank. Each outweighs all that the ones before it can add up to.
_PER_SECOND_OFF = 2
_PER_SECOND_OF_LEAD = 2**17
_IF_PRELIMINARY = 2**50


def usable_slots(blocks: Sequence[Block], product: Product, request: ReadRequest) -> list[Slots]:
    """The usable slots of each block of one file. Refuses a file that does not fit."""
    found = []
    for block in blocks:
        check_quantity(block, request.variable)
        _check_place(block, product)
        found.append(_slots(block, product.settings, request))
    _check_role(blocks, request)
    return found


def check_quantity(block: Block, variable: Variable) -> None:
    """Refuses another unit or another statistic than the variable's."""
    if units.lookup(block.units).base != units.lookup(variable.units).base:
        raise InputError(
            f"{block.name!r} is in {block.units!r}, which does not convert to {variable.units!r}. "
            "Set read.variable if it is the wrong variable, or read.units if its label is wrong. "
            "If the file is right, correct the variable's own units."
        )
    # Near the ground only the names at 10 m count, since u2 is the usual sign for the speed at 2 m.
    is_component = names.is_wind_component(block.name, at_any_height=names.has_own_height(variable))
    if is_component and variable.standard_name == "wind_speed":
        raise InputError(f"{block.name!r} is one component of the wind. Remove its name, and both will give the speed.")
    if block.statistic is None and (is_as_declared(block, variable) or variable.standard_name in names.AMOUNTS):
        return
    if (block.statistic or "point") != variable.statistic and not _is_gust(block, variable):
        found = describe_statistic(block.statistic or "point", None if block.periods is None else block.periods.max())
        wanted = describe_statistic(variable.statistic, variable.period.total_seconds() if variable.period else None)
        cure = "Use a product whose variable has that statistic and period"
        if block.statistic is None:
            cure += ", or set read.statistic if the file does not say what it holds"
        raise InputError(f"{block.name!r} holds {found}, not {wanted}. {cure}.")


def _is_gust(block: Block, variable: Variable) -> bool:
    """A gust is a maximum by nature, which models take over the time since their last step."""
    is_short = block.periods is None or block.periods.max(initial=0) <= _LONGEST_GUST
    is_gust = variable.standard_name == "wind_speed_of_gust" and variable.statistic == "point"
    return is_gust and block.statistic == "maximum" and is_short


def _check_role(blocks: Sequence[Block], request: ReadRequest) -> None:
    if not request.is_truth:
        if any(block.leads is None for block in blocks):
            raise InputError(
                "It has valid times but does not say when its run started. If it holds observations, ingest it "
                "as truth. Otherwise set read.init_time, read.lead_time or read.lead."
            )
        return
    members = {member for block in blocks for member in block.members}
    if len(members) > 1 or any(block.holds not in ("values", "mean") for block in blocks):
        raise InputError("It holds an ensemble, and the truth has one value at each time. Ingest it as a forecast.")


def _check_place(block: Block, product: Product) -> None:
    if reaches(block.geometry, product.domain):
        return
    if not isinstance(block.geometry, Sites):
        west, south, east, north = product.domain.bbox
        raise InputError(
            f"Its grid does not reach the product's cells (latitude {south:g} to {north:g}, longitude {west:g} to "
            f"{east:g}). Give a file that covers them."
        )
    found = names.listing([label for label in block.geometry.ids if label] or ["one without a name"])
    raise InputError(f"None of its stations ({found}) is the product's. Give them the product's ids or positions.")


def _slots(block: Block, settings: ProductSettings, request: ReadRequest) -> Slots:
    periods = periods_of(block, request)
    if request.is_truth or block.leads is None:
        ends = _counted_times(block, periods, request)
        runs = np.zeros_like(ends)
        usable = _stands_for_truth(block, request)
        if request.variable.statistic == "point":
            usable &= (ends % HOUR == 0) & np.isin(ends % DAY // HOUR, list(request.hours or ()))
    else:
        runs, ends = block.starts, block.leads
        usable = (runs % HOUR == 0) & np.isin(runs % DAY // HOUR, settings.useful_cycles(str(request.role)))
    columns = np.arange(len(ends)), runs, ends, periods, _ranks(block, runs + ends)
    return Slots(*(column[usable] for column in columns))


def _ranks(block: Block, counted: np.ndarray) -> np.ndarray:
    """Final data outrank preliminary ones, an analysis a forecast, and a nearer or else earlier reading another."""
    seconds_late = np.clip(block.valid_times - counted, -DAY // 2, DAY // 2)
    # Of two readings that are equally near, the later loses one point.
    ranks = -_PER_SECOND_OFF * np.abs(seconds_late) - (seconds_late > 0)
    if block.leads is not None:
        ranks -= _PER_SECOND_OF_LEAD * block.leads
    if block.preliminary is not None:
        ranks -= _IF_PRELIMINARY * block.preliminary.astype(np.int64)
    return ranks


def _counted_times(block: Block, periods: np.ndarray, request: ReadRequest) -> np.ndarray:
    """A station's reading counts for the nearest valid time, and a part of a period for the nearest hour."""
    times = period_ends(block, periods, request)
    window = request.table.window
    period = request.variable.period
    if not (request.hours and isinstance(block.geometry, Sites)):
        return times
    nearest = _nearest(times, request.hours, window)
    if period is None or request.variable.statistic == "point":
        return nearest
    on_the_hour = np.where(periods % HOUR == 0, _nearest(times, range(24), window), times)
    return np.where(periods == period.total_seconds(), nearest, on_the_hour)


def _nearest(times: np.ndarray, hours: Collection[int], window: timedelta) -> np.ndarray:
    """Halfway between two hours, a reading counts for the later. One outside every window keeps its time."""
    marks = np.array([(day * 24 + hour) * HOUR for day in (-1, 0, 1) for hour in sorted(hours)])
    clock = times % DAY
    halfway = (marks[:-1] + marks[1:]) / 2
    shifts = marks[halfway.searchsorted(clock, side="right")] - clock
    return times + np.where(np.abs(shifts) <= window.total_seconds(), shifts, 0)


def _stands_for_truth(block: Block, request: ReadRequest) -> np.ndarray:
    """Which slots are observations, analyses, or forecasts as short as `read.max_lead` allows."""
    if block.leads is None or request.variable.statistic != "point":
        return np.ones(len(block.valid_times), bool)
    early = block.leads <= request.options.max_lead.total_seconds()
    if not early.any():
        raise InputError(
            f"It is a forecast {block.leads.min() / HOUR:g} h ahead, not an observation or an analysis. "
            "Ingest it as a forecast, or let it stand in for the truth with read.max_lead."
        )
    return early
