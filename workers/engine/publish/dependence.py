"""Fixes, for each new revision, how its scenarios move together.

It is learned from the runs that were over by then, at a few cells, and so costs a globe no more than a town.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from adaweather.config.source import TRUTH
from adaweather.store import inputs, products, runs
from adaweather.store.addresses import Address
from adaweather.store.forecast_arrays import read_quantiles
from adaweather.store.objects import DamagedObjectError
from adaweather.store.runs import Revision
from adaweather.times import from_hours, to_hours, valid_time
from models.method import LEVELS
from models.scenarios.learning import NormalScores, RankSums, by_week, last_whole_week
from workers.engine.compute.tiles import rows_per_cell
from workers.engine.context import Context
from workers.product import Product

MOST_CELLS, _FEWEST_CELLS = 16, 4
_ROWS = 4096
"""Leads times variables times cells: long runs say as much at fewer cells."""
_RUNS_BACK = 90
"""Of each cycle, where a history is there before anything has been learned from it."""


def sample_cells(product: Product) -> np.ndarray:
    """Rising: places where there are enough of them, and others spread over the domain. None for a lone step."""
    size, rows = product.domain.size, rows_per_cell(product)
    count = 0 if rows == 1 else min(max(_ROWS // rows, _FEWEST_CELLS), MOST_CELLS)
    if size <= count:
        return np.arange(size)
    places = np.unique([place.cell for place in product.places]).astype(int)
    # The golden ratio keeps them from lining up in one column of a grid.
    spread = (0.5 + 0.6180339887 * np.arange(count)) % 1
    if len(places) > count:
        return np.unique(places[(spread * len(places)).astype(int)])
    return np.union1d(places, (spread[len(places) :] * size).astype(int))


def add_dependence(context: Context, revisions: Sequence[Revision]) -> tuple[list[Revision], bytes | None]:
    """The revisions of a batch, whose arrays are written, and the product's sums after them."""
    name, settings = context.product.name, context.product.settings
    with context.store.database.read() as connection:
        sums = RankSums.unpack(products.read_rank_sums(connection, name))
        newest = inputs.newest_time(connection, name, TRUTH) or revisions[0].init_time
        # A week is learned once and for all variables, so it waits for the truth of the slowest.
        known = [to_hours(min(each.as_of - settings.longest_delay, newest)) for each in revisions]
        limits = [last_whole_week(hour - settings.leads[-1]) for hour in known]
        first = limits[0] - _RUNS_BACK * settings.interval // timedelta(hours=1)
        since, until = from_hours(first if sums.until is None else max(first, sums.until + 1)), from_hours(max(limits))
        over = _first_revisions([*runs.read_revisions(connection, name, since, until), *revisions], since, until)
        end, variables = valid_time(until, settings.leads[-1]), settings.variables if over else ()
        truth = {each: inputs.read_truth(connection, name, each, since, end) for each in variables}
    fitted, found, weeks = None, [], by_week(over)
    for revision, limit in zip(revisions, limits, strict=True):
        while weeks and weeks[0][-1] <= limit:
            week, fitted = weeks.pop(0), None
            sums.learn(week[-1], settings.leads, _score_runs(context, {hour: over[hour] for hour in week}, truth))
        fitted = fitted or sums.fit(settings.variables, settings.leads)
        found.append(replace(revision, dependence=list(fitted[revision.variable])))
    return found, sums.pack()


def _first_revisions(revisions: Sequence[Revision], since: datetime, until: datetime) -> dict[int, dict[str, Revision]]:
    """By init hour and variable. A later one may have seen some of its truth."""
    by_run: dict[int, dict[str, Revision]] = defaultdict(dict)
    for each in revisions:
        if since <= each.init_time <= until and not (each.refreshed or each.withdrawn):
            by_run[to_hours(each.init_time)].setdefault(each.variable, each)
    return by_run


def _score_runs(
    context: Context, week: Mapping[int, Mapping[str, Revision]], truth: Mapping[str, Address]
) -> dict[str, NormalScores]:
    """A variable whose arrays have expired or are damaged teaches nothing."""
    settings, cells = context.product.settings, sample_cells(context.product).tolist()
    parts = [slice(0, len(cells))] if cells == [*range(len(cells))] else [slice(cell, cell + 1) for cell in cells]
    hours, rows = np.unique(np.add.outer([*week], settings.leads), return_inverse=True)
    arrays, leads, scores = context.store.arrays, settings.leads, {}
    for name, variable in settings.variables.items() if cells else ():
        given = [run[name].address.only(leads) if name in run else Address() for run in week.values()]
        with suppress(DamagedObjectError):
            if any(given) and (known := truth[name].only(hours.tolist())):
                observed = np.hstack([arrays.read(known, "observation", part, hours.tolist()) for part in parts])
                tables = [read_quantiles(arrays, each, part, leads) for each in given if each for part in parts]
                of_runs = [observed[own] for own, each in zip(rows, given, strict=True) if each]
                scores[name] = NormalScores.of(np.hstack(tables), LEVELS, np.hstack(of_runs), variable.circle)
    return scores
