"""Fixes, for each new revision, how its scenarios move together.

That is learned from the runs that were over by then, at a few cells, and so costs a globe no more than a town.
"""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from adaweather.config.product import ProductSettings
from adaweather.config.source import TRUTH
from adaweather.store import inputs, products, runs
from adaweather.store.addresses import Address
from adaweather.store.forecast_arrays import read_quantiles
from adaweather.store.objects import DamagedObjectError
from adaweather.store.runs import Revision
from adaweather.times import from_hours, to_hours, valid_time
from models.method import LEVELS
from models.scenarios.learning import NormalScores, RankSums, by_week, last_whole_week
from workers.engine.compute.tiles import place_cells, rows_per_cell
from workers.engine.context import Context
from workers.product import Product

_FEWEST_CELLS = 4
_MOST_CELLS = 16
_SAMPLE_ROWS = 4096
"""Leads times variables times cells that are sampled of each run. Long runs say as much at fewer cells."""
_RUNS_BACK = 90
"""Where a history is there before anything has been learned from it, this many runs of each cycle are read."""
_GOLDEN_RATIO = 0.6180339887
"""Steps of this share of the domain spread evenly, and do not line up in one column of a grid."""

_Runs = Mapping[int, Mapping[str, Revision]]
"""Revisions by their init time in hours since 1970, and by variable."""


def sample_cells(product: Product) -> np.ndarray:
    """The cells to learn from, in rising order: the places, and others spread over the domain if those are too few."""
    size = product.domain.size
    rows = rows_per_cell(product)
    if rows == 1:
        return np.arange(0)  # One lead of one variable has nothing to move together with.
    count = min(max(_SAMPLE_ROWS // rows, _FEWEST_CELLS), _MOST_CELLS)
    if size <= count:
        return np.arange(size)
    places = place_cells(product)
    spread = (0.5 + _GOLDEN_RATIO * np.arange(count)) % 1
    if len(places) > count:
        return np.unique(places[(spread * len(places)).astype(int)])
    return np.union1d(places, (spread[len(places) :] * size).astype(int))


def add_dependence(context: Context, revisions: Sequence[Revision]) -> tuple[list[Revision], bytes | None]:
    """Returns the revisions of a batch with their dependence, and the product's rank sums after them.

    The batch's arrays must be written, since its own early runs may teach its later ones.
    """
    name = context.product.name
    settings = context.product.settings
    with context.store.database.read() as connection:
        sums = RankSums.unpack(products.read_rank_sums(connection, name))
        newest_truth = inputs.newest_time(connection, name, TRUTH) or revisions[0].init_time
        limits = [_last_teaching_hour(revision, settings, newest_truth) for revision in revisions]
        first_hour = limits[0] - _RUNS_BACK * settings.interval // timedelta(hours=1)
        if sums.until is not None:
            first_hour = max(first_hour, sums.until + 1)
        since = from_hours(first_hour)
        until = from_hours(max(limits))
        teaching = _first_revisions([*runs.read_revisions(connection, name, since, until), *revisions], since, until)
        truth = {}
        if teaching:
            end = valid_time(until, settings.leads[-1])
            truth = {each: inputs.read_truth(connection, name, each, since, end) for each in settings.variables}

    weeks = by_week(teaching)
    fitted = None
    with_dependence = []
    for revision, limit in zip(revisions, limits, strict=True):
        while weeks and weeks[0][-1] <= limit:
            init_hours = weeks.pop(0)
            week = {hour: teaching[hour] for hour in init_hours}
            sums.learn(init_hours[-1], settings.leads, _score_week(context, week, truth))
            fitted = None
        if fitted is None:
            fitted = sums.fit(settings.variables, settings.leads)
        with_dependence.append(replace(revision, dependence=list(fitted[revision.variable])))
    return with_dependence, sums.pack()


def _last_teaching_hour(revision: Revision, settings: ProductSettings, newest_truth: datetime) -> int:
    """The last init time, in hours since 1970, that a revision may have learned its dependence from.

    A week is learned once and for all variables, so it waits for the truth of the slowest one's last lead.
    """
    observed_until = min(revision.as_of - settings.longest_delay, newest_truth)
    return last_whole_week(to_hours(observed_until) - settings.leads[-1])


def _first_revisions(revisions: Sequence[Revision], since: datetime, until: datetime) -> _Runs:
    """Only a run's first revision teaches, since a later one may have seen some of its own truth."""
    by_run: dict[int, dict[str, Revision]] = defaultdict(dict)
    for revision in revisions:
        if since <= revision.init_time <= until and not (revision.refreshed or revision.withdrawn):
            by_run[to_hours(revision.init_time)].setdefault(revision.variable, revision)
    return by_run


def _score_week(context: Context, week: _Runs, truth: Mapping[str, Address]) -> dict[str, NormalScores]:
    """The normal scores of each variable. One whose arrays have expired or are damaged teaches nothing."""
    settings = context.product.settings
    arrays = context.store.arrays
    slices = _as_slices(sample_cells(context.product).tolist())
    if not slices:
        return {}
    distinct_hours, hour_rows = np.unique(np.add.outer([*week], settings.leads), return_inverse=True)
    valid_hours = distinct_hours.tolist()
    scores = {}
    for name, variable in settings.variables.items():
        addresses = [run[name].address.only(settings.leads) if name in run else Address() for run in week.values()]
        observed_at = truth[name].only(valid_hours)
        if not (any(addresses) and observed_at):
            continue
        with suppress(DamagedObjectError):
            observed = np.hstack([arrays.read(observed_at, "observation", cells, valid_hours) for cells in slices])
            tables = []
            observations = []
            for address, rows in zip(addresses, hour_rows, strict=True):
                if address:
                    tables += [read_quantiles(arrays, address, cells, settings.leads) for cells in slices]
                    observations.append(observed[rows])
            scores[name] = NormalScores.of(np.hstack(tables), LEVELS, np.hstack(observations), variable.circle)
    return scores


def _as_slices(cells: list[int]) -> list[slice]:
    """A small domain is sampled whole, and is then read in one go."""
    if cells and cells == list(range(len(cells))):
        return [slice(0, len(cells))]
    return [slice(cell, cell + 1) for cell in cells]
