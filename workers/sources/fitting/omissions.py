"""Says what a source holds and the product does not use."""

from collections.abc import Sequence

import numpy as np

from adaweather.config.leads import format_leads
from adaweather.config.product import ProductSettings
from adaweather.domain import Domain, Stations
from adaweather.times import format_time
from adaweather.words import count
from workers.formats import names
from workers.formats.block import HOUR, Block, ReadRequest, to_time
from workers.formats.geometry import cut
from workers.formats.geometry.sites import Sites
from workers.sources.fitting.derived import ingredients_of
from workers.sources.fitting.periods import describe_statistic, periods_of
from workers.sources.fitting.regridding import weights_for
from workers.sources.fitting.steps import DAY, SourceSteps


def between_hours(blocks: Sequence[Block], request: ReadRequest) -> str | None:
    """Stations report at any minute, and parts of a period are put together. Other steps must be on the hour."""
    blocks = [block for block in blocks if not (request.is_truth and isinstance(block.geometry, Sites))]
    if not blocks:
        return None
    valid, starts = np.concatenate([(block.valid_times, block.starts) for block in blocks], axis=1)
    is_off = np.zeros(len(valid), bool)
    if not request.is_truth:
        is_off |= starts % HOUR != 0
    if request.variable.statistic == "point":
        is_off |= valid % HOUR != 0
    if not is_off.any():
        return None
    times = np.unique(valid[is_off])
    first = format_time(to_time(times[0]))
    return f"Left out {count(len(times), 'step')} whose run or valid time is not on the hour, the first at {first}."


def other_stations(block: Block, domain: Domain) -> str | None:
    """Names the stations of a file that no cell takes."""
    sites = block.geometry
    if not isinstance(sites, Sites) or sites.size == 1:
        return None
    weights = weights_for(sites, domain)
    used = weights.gather(cut(np.arange(sites.size).reshape(sites.shape), weights.window))
    others = [sites.ids[at] or f"number {at + 1}" for at in np.setdiff1d(range(sites.size), used)]
    if not others:
        return None
    cause = "not the product's" if isinstance(domain, Stations) else "not the nearest to the centre of any cell"
    return f"Left out {count(len(others), 'station')}, {cause}: {names.listing(others)}."


def incomplete_periods(steps: SourceSteps, settings: ProductSettings) -> str | None:
    """Counts the product's periods that end with a step and begin after the first, and yet lack a part."""
    variable = steps.request.variable
    if variable.statistic == "point" or not variable.period or not len(steps.times):
        return None
    period = variable.period.total_seconds()
    ends = _lacking_truth(steps, period) if steps.request.is_truth else _lacking_leads(steps, period, settings)
    if not len(ends):
        return None
    return (
        f"Left out {count(len(ends), 'period')} of {variable.name} for which some steps are missing, "
        f"the first ending at {format_time(to_time(ends[0]))}."
    )


def _lacking_truth(steps: SourceSteps, period: float) -> np.ndarray:
    """The ends of the incomplete periods, in order."""
    first_start = (steps.end - steps.period).min()
    is_wanted = (steps.end % HOUR == 0) & np.isin(steps.end // HOUR % 24, list(steps.request.hours or ()))
    is_wanted &= (steps.end - period >= first_start) & (steps.end >= steps.offered_times[0])
    return np.setdiff1d(steps.end[is_wanted], steps.offered_times)


def _lacking_leads(steps: SourceSteps, period: float, settings: ProductSettings) -> np.ndarray:
    """The ends of the incomplete periods, by run and lead."""
    hours = steps.end // HOUR
    is_wanted = (steps.end % HOUR == 0) & np.isin(hours, settings.leads) & (steps.end >= period)
    is_wanted &= (steps.run >= steps.times[0]) & np.isin(steps.run % DAY // HOUR, settings.cycles)
    # One number for each run and lead lets the two be compared as sets.
    span = max(settings.leads[-1], steps.leads.max()) + 1
    lacking = np.setdiff1d((steps.run * span + hours)[is_wanted], steps.times * span + steps.leads)
    runs, leads = np.divmod(lacking, span)
    return runs + leads * HOUR


def unused_ingredient(block: Block, name: str, requests: list[ReadRequest]) -> str:
    """Why a file is of no use that has only the variable `name`, from which one of the requests could be derived."""
    request = next(request for request in requests if name in ingredients_of(request))
    wanted = request.variable.name
    first, second = ingredients_of(request)
    return (
        f"It has no {wanted}, only {block.name!r}. A {wanted} that no file has is derived from the members of "
        f"{first} and {second} at the same cells and times. Give the files of both together."
    )


def unused_block(block: Block, settings: ProductSettings, request: ReadRequest) -> str:
    """Why a block that fits makes none of the product's fields."""
    variable = request.variable
    periods = periods_of(block, request)
    if variable.period and periods.any() and (periods != variable.period.total_seconds()).all():
        wanted = describe_statistic(variable.statistic, variable.period.total_seconds())
        return (
            f"{block.name!r} holds {describe_statistic(variable.statistic, periods.max())}, not {wanted}, and the "
            "steps at hand do not make these up. Add the steps that are missing, or change the variable's period."
        )
    found = "no time" if not len(block.valid_times) else format_time(to_time(block.valid_times[0]))
    if request.is_truth:
        return f"It holds {found}, and forecasts are valid at the hours {sorted(request.hours or ())} UTC."
    lead = f" at a lead of {block.leads[0] / HOUR:g} h" if block.leads is not None and len(block.leads) else ""
    return (
        f"It holds {found}{lead}, and the product has the cycles {list(settings.cycles)} UTC and the "
        f"leads {format_leads(settings.leads)}. Change cycles or leads, or set max_age, to use it."
    )
