"""Whether a block is what a product forecasts, and which of its slots the product can use."""

from collections.abc import Sequence
from datetime import timedelta

import numpy as np

from adaweather import units
from adaweather.errors import InputError
from adaweather.times import format_duration
from adaweather.variable import Variable
from workers.formats import names
from workers.formats.block import HOUR, Block, Request, to_seconds
from workers.formats.geometry.sites import Sites
from workers.product import Product
from workers.sources.regridding import weights_for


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


def check_role(blocks: Sequence[Block], request: Request) -> None:
    if not request.is_truth:
        if any(block.leads is None for block in blocks):
            raise InputError(
                "It has valid times but does not say when its run started. If it holds observations, ingest it "
                "as truth. Otherwise set read.init_time, read.lead_time or read.lead."
            )
    elif len({m for block in blocks for m in block.members}) > 1 or {b.holds for b in blocks} - {"values", "mean"}:
        raise InputError("It holds an ensemble, and the truth has one value at each time. Ingest it as a forecast.")


def check_place(block: Block, product: Product) -> None:
    if weights_for(block.geometry, product.domain).covered:
        return
    if not isinstance(block.geometry, Sites):
        west, south, east, north = product.domain.bbox
        raise InputError(
            f"Its grid does not reach the product's cells (latitude {south:g} to {north:g}, longitude {west:g} to "
            f"{east:g}). Give a file that covers them."
        )
    found = names.listing([label for label in block.geometry.ids if label] or ["one without a name"])
    raise InputError(f"None of its stations ({found}) is the product's. Give them the product's ids or positions.")


def periods(block: Block, request: Request) -> np.ndarray | None:
    """The seconds that each slot's statistic covers, or None where there is no period to match."""
    variable, stated = request.variable, request.options.period
    if variable.statistic == "point":
        return None
    if stated == "run" and block.leads is not None:
        return block.leads
    found = np.full(len(block.valid_times), stated.total_seconds()) if isinstance(stated, timedelta) else block.periods
    if found is None and variable.period and not block.in_archive:
        raise InputError(
            f"It does not say over what period {block.name!r} is taken. State it in read.period: "
            f'"{format_duration(variable.period)}", or "run" for totals since the start of the run.'
        )
    if found is not None and variable.period is None and not block.in_archive:
        raise InputError(
            f"It holds {_describe(variable.statistic, found.max())}, and the product does not say over what period "
            "it forecasts. Set variable.period."
        )
    return found if variable.period else None


def period_mismatch(block: Block, seconds: np.ndarray, variable: Variable) -> InputError:
    wanted = _describe(variable.statistic, variable.period.total_seconds() if variable.period else None)
    return InputError(
        f"{block.name!r} holds {_describe(variable.statistic, seconds.max())}, not {wanted}. "
        "Give files with the product's period, or change variable.period."
    )


def times_and_leads(block: Block, request: Request) -> tuple[np.ndarray, np.ndarray]:
    """Each slot's init time and lead in seconds. For the truth, the valid time that it counts for, and 0."""
    if not request.is_truth and block.leads is not None:
        return block.starts, block.leads
    times = block.valid_times
    if request.is_truth and request.hours and isinstance(block.geometry, Sites):
        times = _nearest_valid_times(times, request.hours, request.table.window)
    return times, np.zeros_like(times)


def _nearest_valid_times(times: np.ndarray, hours: frozenset[int], window: timedelta) -> np.ndarray:
    """Halfway between two, a reading counts for the later. One outside every window keeps its time."""
    marks = np.array([(day * 24 + hour) * HOUR for day in (-1, 0, 1) for hour in sorted(hours)])
    clock = times % (24 * HOUR)
    shifts = marks[((marks[:-1] + marks[1:]) / 2).searchsorted(clock, side="right")] - clock
    return times + np.where(np.abs(shifts) <= window.total_seconds(), shifts, 0)


def on_schedule(block: Block, product: Product, request: Request) -> np.ndarray:
    """The slots at one of the product's cycles, or for the truth at an hour at which a forecast is valid."""
    times, leads = times_and_leads(block, request)
    hours = request.hours if request.is_truth else product.settings.cycles
    usable = (times % HOUR == 0) & (leads % HOUR == 0) & np.isin(times // HOUR % 24, list(hours or ()))
    if request.is_truth and block.leads is not None and request.variable.statistic == "point":
        early = block.leads <= request.options.max_lead.total_seconds()
        if not early.any():
            raise InputError(
                f"It is a forecast {block.leads.min() / HOUR:g} h ahead, not an observation or an analysis. "
                "Ingest it as a forecast, or let it stand in for the truth with read.max_lead."
            )
        usable &= early
    return usable


def earliest(product: Product) -> float:
    return to_seconds(product.settings.start) if product.settings.start else -np.inf
