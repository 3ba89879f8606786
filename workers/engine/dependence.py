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
from adaweather.times import from_hours, to_hours
from models.scenarios.learning import NormalScores, RankSums
from workers.engine.context import Context
from workers.product import Product

_CELLS = 16
_RUNS_BACK = 90
"""Of each cycle, where a history is there before anything has been learned from it."""


def sample_cells(product: Product) -> np.ndarray:
    """Rising: places where there are enough of them, and others spread over the domain."""
    places, size = np.unique([place.cell for place in product.places]).astype(int), product.domain.size
    if size <= _CELLS:
        return np.arange(size)
    # The golden ratio keeps them from lining up in one column of a grid.
    spread = (0.5 + 0.6180339887 * np.arange(_CELLS)) % 1
    if len(places) > _CELLS:
        return np.unique(places[(spread * len(places)).astype(int)])
    return np.union1d(places, (spread[len(places) :] * size).astype(int))


def add_dependence(context: Context, revisions: Sequence[Revision]) -> tuple[list[Revision], bytes | None]:
    """The revisions of a batch, whose arrays are written, and the product's sums after them."""
    name, settings = context.product.name, context.product.settings
    length = timedelta(hours=settings.leads[-1])
    with context.store.database.read() as connection:
        sums = RankSums.unpack(products.read_rank_sums(connection, name))
        newest = inputs.newest_time(connection, name, TRUTH) or revisions[0].init_time
        limits = [min(each.as_of - settings.truth.delay, newest) - length for each in revisions]
        since, until = limits[0] - _RUNS_BACK * settings.interval, max(limits)
        since = since if sums.until is None else max(since, from_hours(sums.until + 1))
        over = _first_revisions([*runs.read_revisions(connection, name, since, until), *revisions], since, until)
        variables = settings.variables if over else ()
        truth = {each: inputs.read_truth(connection, name, each, since, until + length) for each in variables}
    fitted, found = None, []
    for revision, limit in zip(revisions, limits, strict=True):
        for time in [time for time in over if time <= limit]:
            sums.learn(to_hours(time), settings.leads, _score_run(context, over.pop(time), truth))
            fitted = None
        fitted = fitted or sums.fit(list(settings.variables), settings.leads)
        found.append(replace(revision, dependence=list(fitted[revision.variable])))
    return found, sums.pack()


def _first_revisions(revisions: Sequence[Revision], since: datetime, until: datetime) -> dict[datetime, list[Revision]]:
    """Of each variable of the runs in a span, oldest first. A later one may have seen some of its truth."""
    by_run: dict[datetime, dict[str, Revision]] = defaultdict(dict)
    for each in revisions:
        if since <= each.init_time <= until and not (each.refreshed or each.withdrawn):
            by_run[each.init_time].setdefault(each.variable, each)
    return {time: [*by_run[time].values()] for time in sorted(by_run)}


def _score_run(context: Context, run: Sequence[Revision], truth: Mapping[str, Address]) -> dict[str, NormalScores]:
    """Arrays that have expired or are damaged teach nothing."""
    arrays, settings, cells = context.store.arrays, context.product.settings, sample_cells(context.product).tolist()
    parts = [slice(cell, cell + 1) for cell in cells] if cells[-1] >= len(cells) else [slice(0, len(cells))]
    hours, scores = [to_hours(run[0].init_time) + lead for lead in settings.leads], {}
    for revision in run:
        name = revision.variable
        given, known = revision.address.only(settings.leads), truth.get(name, Address()).only(hours)
        with suppress(DamagedObjectError):
            if given and known:
                tables = np.hstack([read_quantiles(arrays, given, part, settings.leads) for part in parts])
                observed = np.hstack([arrays.read(known, "observation", part, hours) for part in parts])
                levels = arrays.group(given.segments[0].path).attributes["levels"]
                scores[name] = NormalScores.of(tables, levels, observed, settings.variables[name].circle)
    return scores
