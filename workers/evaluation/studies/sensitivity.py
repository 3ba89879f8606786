"""How far Algorithm 1 with M samples, and the moment solver, lie from Algorithm 1 with very many.

The solvers are called directly, since the rounding of a stored forecast would hide their differences.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from adaweather.progress import Report
from adaweather.times import valid_time
from models.crps import quantile_crps
from models.learner import Learner
from models.method import LEVELS, Case, Cells, Issued, make_case, sort_members
from workers.evaluation.scoring.results import Results
from workers.evaluation.scoring.sums import CrpsSums
from workers.evaluation.timeline import Timeline, read_truth
from workers.product import Product
from workers.sources import open_source

SAMPLES = (100, 250, 1000, 4000)
REFERENCE_SAMPLES = 32_000
SEEDS = 4
ROUNDS = 90
CELLS = 3

Sample = tuple[datetime, Case, np.ndarray]
"""A run's init time, its members and its observations."""


def sensitivity(timeline: Timeline, results: Results, report: Report) -> pd.DataFrame:
    """On a few cells, over the first scored rounds of the lead nearest to a day, learning from nothing."""
    lead = int(results.scored_leads[np.abs(results.scored_leads - 24).argmin()])
    cases = CrpsSums.of(results.by_cell).cases[:, -1]
    busy = np.flatnonzero(cases >= 0.9 * cases.max())
    cells = np.unique(busy[(2 * np.arange(CELLS) + 1) * len(busy) // (2 * CELLS)])
    scored = CrpsSums.of(results.sums.by_run).cases[:, results.scope.leads.searchsorted(lead), -1]
    runs = timeline.runs[np.flatnonzero(scored)[0] :][:ROUNDS]
    product = replace(results.product, settings=results.product.settings.model_copy(update={"leads": (lead,)}))
    samples, squares, scores = _read(timeline, product, runs, cells), [], []
    for done, (tables, observation) in enumerate(_forecast(product, samples, cells), 1):
        for cell in np.flatnonzero(~np.isnan(observation + tables[:, 0, 0])):
            squares.append(_square_errors(tables[cell]))
            repeated = np.full(tables.shape[1], observation[cell])
            scores.append(quantile_crps(tables[cell], repeated, circle=product.settings.variable.circle))
        report(done, len(samples))
    if not scores:
        return pd.DataFrame()
    return _table(squares, scores).assign(cases=len(scores), cells=len(cells), lead_hours=lead)


def _read(timeline: Timeline, product: Product, runs: Sequence[datetime], cells: np.ndarray) -> list[Sample]:
    """The runs that some expert has, for a product of one variable and one lead."""
    settings, members = product.settings, {}
    for expert in settings.experts:
        source = open_source(product, expert)
        for fields in source.read(sorted(source.available(runs[0], runs[-1]).keys() & runs)):
            members[fields.time, expert] = sort_members(fields.values[0][:, cells])
    valid = {time: valid_time(time, settings.leads[0]) for time, _ in sorted(members)}
    times = sorted(set(valid.values()).intersection(timeline.truth_times))
    observed = dict(zip(times, read_truth(timeline.truth, times, cells)[settings.variable.name], strict=True))
    return [
        (
            time,
            make_case([members.get((time, name)) for name in settings.experts], np.full(len(cells), _day(target))),
            observed.get(target, np.full(len(cells), np.nan, np.float32)),
        )
        for time, target in valid.items()
    ]


def _forecast(product: Product, samples: list[Sample], cells: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each run's `(cell, learner, level)`, and its observations."""
    settings, name, learners = product.settings, product.settings.variable.name, _learners(product)
    place = Cells(0, product.domain.latitude[cells], product.domain.longitude[cells], np.full(len(cells), np.nan))
    states = {(time.hour, each): each.methods[name].start(len(cells)) for time, _, _ in samples for each in learners}
    waiting: deque[tuple[Sample, list[Issued]]] = deque()
    for time, case, observation in samples:
        while waiting and valid_time(waiting[0][0][0], settings.leads[0]) + settings.variable.delay <= time:
            (then, old, observed), issued = waiting.popleft()
            for each, made in zip(learners, issued, strict=True):
                each.learn(name, states[then.hour, each], old, made, observed)
        issued = [
            each.issue({name: states[time.hour, each]}, {name: case}, {}, place, _day(time))[name] for each in learners
        ]
        waiting.append(((time, case, observation), issued))
        yield np.stack([each.quantiles for each in issued], axis=1), observation


def _learners(product: Product) -> list[Learner]:
    """The reference first, then the moment solver. Algorithm 1 seeds its draws by name, so each seed has aliases."""
    setup = product.setup(product.settings.variable.name, tuple(product.settings.experts))
    trials = [("vtmos-sampled", replace(setup, samples=REFERENCE_SAMPLES)), ("vtmos", setup)] + [
        ("vtmos-sampled", replace(setup, samples=samples, experts=tuple(f"{name} {seed}" for name in setup.experts)))
        for samples in SAMPLES
        for seed in range(SEEDS)
    ]
    return [Learner(method, {setup.variable: each}) for method, each in trials]


def _day(time: datetime) -> float:
    return time.timestamp() / 86400


def _table(squares: list[np.ndarray], scores: list[np.ndarray]) -> pd.DataFrame:
    """From each case's `(learner,)`."""
    samples = [REFERENCE_SAMPLES, pd.NA, *np.repeat(SAMPLES, SEEDS)]
    trials = pd.DataFrame({"samples": pd.array(samples, "Int64"), "crps": np.mean(scores, axis=0)})
    trials["error"] = np.sqrt(np.mean(squares, axis=0))
    table = trials.groupby("samples", dropna=False, as_index=False).agg(
        cdf_rmse=("error", "mean"), cdf_rmse_sd=("error", "std"), crps=("crps", "mean")
    )
    table.insert(0, "method", np.where(table.samples.isna(), "vtmos", "vtmos-sampled"))
    return table


def _square_errors(tables: np.ndarray) -> np.ndarray:
    """The mean square by which each of `(learner, level)` differs in its CDF from the first, over the first's range."""
    thresholds = np.linspace(tables[0, 0], tables[0, -1], 130)[1:-1]
    cdfs = np.array([np.interp(thresholds, table, LEVELS) for table in tables])
    return np.mean((cdfs - cdfs[0]) ** 2, axis=1)
