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
    timed = [starts] * (not request.is_truth) + [valid] * (request.variable.statistic == "point")
    if not len(times := np.unique(valid[(np.array(timed).reshape(-1, len(valid)) % HOUR).any(axis=0)])):
        return None
    first = format_time(to_time(times[0]))
    return f"Left out {count(len(times), 'step')} whose run or valid time is not on the hour, the first at {first}."


def other_stations(block: Block, domain: Domain) -> str | None:
    sites = block.geometry
    if not isinstance(sites, Sites) or sites.size == 1:
        return None
    weights = weights_for(sites, domain)
    used = weights.gather(cut(np.arange(sites.size).reshape(sites.shape), weights.window))
    if not (others := [sites.ids[at] or f"number {at + 1}" for at in np.setdiff1d(range(sites.size), used)]):
        return None
    cause = "not the product's" if isinstance(domain, Stations) else "not the nearest to the centre of any cell"
    return f"Left out {count(len(others), 'station')}, {cause}: {names.listing(others)}."


def incomplete_periods(steps: SourceSteps, settings: ProductSettings) -> str | None:
    """Those that end with a step and begin after the first, and yet lack a part."""
    request = steps.request
    if request.variable.statistic == "point" or not request.variable.period or not len(steps.times):
        return None
    hours, first = steps.end // HOUR, (steps.end - steps.period).min() if request.is_truth else 0
    wanted = np.isin(hours % 24, list(request.hours or ())) if request.is_truth else np.isin(hours, settings.leads)
    wanted &= (steps.end % HOUR == 0) & (steps.end - request.variable.period.total_seconds() >= first)
    times = steps.end if request.is_truth else steps.run
    wanted &= (times >= steps.offered_times[0]) & (request.is_truth or np.isin(times % DAY // HOUR, settings.cycles))
    keys = times + 1j * (0 if request.is_truth else hours)
    made = steps.offered_times + 1j * (0 if request.is_truth else steps.leads)
    if not len(lacking := np.setdiff1d(keys[wanted], made)):
        return None
    return (
        f"Left out {count(len(lacking), 'period')} of {request.variable.name} for which some steps are missing, "
        f"the first ending at {format_time(to_time(lacking[0].real + HOUR * lacking[0].imag))}."
    )


def unused_ingredient(block: Block, name: str, requests: list[ReadRequest]) -> str:
    request = next(request for request in requests if name in ingredients_of(request))
    wanted, (first, second) = request.variable.name, ingredients_of(request)
    return (
        f"It has no {wanted}, only {block.name!r}. A {wanted} that no file has is derived from the members of "
        f"{first} and {second} at the same cells and times. Give the files of both together."
    )


def unused_block(block: Block, settings: ProductSettings, request: ReadRequest) -> str:
    """For one that fits, and yet makes none of the product's fields."""
    variable, periods = request.variable, periods_of(block, request)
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
