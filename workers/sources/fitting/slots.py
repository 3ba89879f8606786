"""Whether a block is what a product forecasts, and which of its slots the product can use."""

from collections.abc import Collection, Sequence
from datetime import timedelta

import numpy as np

from adaweather import units
from adaweather.config.product import ProductSettings
from adaweather.errors import InputError
from adaweather.times import format_duration, format_time
from adaweather.variable import Variable
from workers.formats import names
from workers.formats.block import HOUR, Block, Request, to_time
from workers.formats.geometry.sites import Sites
from workers.product import Product
from workers.sources.fitting.regridding import reaches
from workers.sources.fitting.steps import DAY, Slots


def usable_slots(blocks: Sequence[Block], product: Product, request: Request) -> list[Slots]:
    """For each block of one file. Refuses a file that does not fit."""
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
            "Set read.variable if it is the wrong variable, or read.units if its label is wrong."
        )
    if block.statistic is None and (block.in_archive or variable.standard_name in names.AMOUNTS):
        return
    if (block.statistic or "point") != variable.statistic:
        found = _describe(block.statistic or "point", None if block.periods is None else block.periods.max())
        wanted = _describe(variable.statistic, variable.period.total_seconds() if variable.period else None)
        raise InputError(
            f"{block.name!r} holds {found}, not {wanted}. Use a product whose variable has that statistic and "
            "period, or set read.statistic if the file does not say what it holds."
        )


def _describe(statistic: str, seconds: float | None) -> str:
    if statistic == "point":
        return "instants"
    plural = {"mean": "means", "sum": "totals", "maximum": "maxima", "minimum": "minima"}[statistic]
    return f"{plural} over {seconds / HOUR:g} h" if seconds else f"{plural} over a period"


def _check_role(blocks: Sequence[Block], request: Request) -> None:
    if not request.is_truth:
        if any(block.leads is None for block in blocks):
            raise InputError(
                "It has valid times but does not say when its run started. If it holds observations, ingest it "
                "as truth. Otherwise set read.init_time, read.lead_time or read.lead."
            )
    elif len({m for block in blocks for m in block.members}) > 1 or {b.holds for b in blocks} - {"values", "mean"}:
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


def _slots(block: Block, settings: ProductSettings, request: Request) -> Slots:
    periods = _periods(block, request)
    if request.is_truth or block.leads is None:
        ends = _counted_times(block, periods, request)
        runs, usable = np.zeros_like(ends), _stands_for_truth(block, request)
        if request.variable.statistic == "point":
            usable &= (ends % HOUR == 0) & np.isin(ends % DAY // HOUR, list(request.hours or ()))
    else:
        runs, ends = block.starts, block.leads
        usable = (runs % HOUR == 0) & np.isin(runs % DAY // HOUR, settings.useful_cycles(str(request.role)))
    columns = np.arange(len(ends)), runs, ends, periods, _ranks(block, runs + ends)
    return Slots(*(column[usable] for column in columns))


def _ranks(block: Block, counted: np.ndarray) -> np.ndarray:
    """Final data outrank preliminary ones, an analysis a forecast, and a nearer or else earlier reading another."""
    late = block.valid_times - counted
    ranks = -2 * np.abs(late) - (late > 0) - (0 if block.leads is None else block.leads << 17)
    return ranks if block.preliminary is None else ranks - (block.preliminary.astype(np.int64) << 50)


def _periods(block: Block, request: Request) -> np.ndarray:
    """The seconds that each slot's statistic covers, or 0 where there is no period to match."""
    variable, stated = request.variable, request.options.period
    none = np.zeros(len(block.valid_times), np.int64)
    if variable.statistic == "point":
        return none
    if stated == "run" and block.leads is not None:
        return block.leads if variable.period else none
    found = none + round(stated.total_seconds()) if isinstance(stated, timedelta) else block.periods
    if variable.period is None:
        if found is not None and not block.in_archive:
            raise InputError(
                f"It holds {_describe(variable.statistic, found.max())}, and the product does not say over what "
                "period it forecasts. Set variable.period."
            )
        return none
    if found is None and not block.in_archive:
        raise InputError(
            f"It does not say over what period {block.name!r} is taken. State it in read.period: "
            f'"{format_duration(variable.period)}", or "run" for totals since the start of the run.'
        )
    return none + round(variable.period.total_seconds()) if found is None else found


def _counted_times(block: Block, periods: np.ndarray, request: Request) -> np.ndarray:
    """A station's reading counts for the nearest valid time, and a part of a period for the nearest hour."""
    times, window, period = block.valid_times, request.table.window, request.variable.period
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
    shifts = marks[((marks[:-1] + marks[1:]) / 2).searchsorted(clock, side="right")] - clock
    return times + np.where(np.abs(shifts) <= window.total_seconds(), shifts, 0)


def _stands_for_truth(block: Block, request: Request) -> np.ndarray:
    if block.leads is None or request.variable.statistic != "point":
        return np.ones(len(block.valid_times), bool)
    early = block.leads <= request.options.max_lead.total_seconds()
    if not early.any():
        raise InputError(
            f"It is a forecast {block.leads.min() / HOUR:g} h ahead, not an observation or an analysis. "
            "Ingest it as a forecast, or let it stand in for the truth with read.max_lead."
        )
    return early


def why_unused(block: Block, settings: ProductSettings, request: Request) -> str:
    """For a block that fits, and yet makes none of the product's fields."""
    variable, periods = request.variable, _periods(block, request)
    if variable.period and periods.any() and (periods != variable.period.total_seconds()).all():
        wanted = _describe(variable.statistic, variable.period.total_seconds())
        return (
            f"{block.name!r} holds {_describe(variable.statistic, periods.max())}, not {wanted}, and the steps at hand "
            "do not make these up. Add the steps that are missing, or change the variable's period."
        )
    found = "no time" if not len(block.valid_times) else format_time(to_time(block.valid_times[0]))
    if request.is_truth:
        return f"It holds {found}, and forecasts are valid at the hours {sorted(request.hours or ())} UTC."
    lead = f" at a lead of {block.leads[0] / HOUR:g} h" if block.leads is not None and len(block.leads) else ""
    return (
        f"It holds {found}{lead}, and the product has the cycles {list(settings.cycles)} UTC and the "
        f"leads {list(settings.leads)}. Change cycles or leads to use it."
    )
