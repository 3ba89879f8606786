"""How far Algorithm 1 with M samples, and the moment solver, lie from Algorithm 1 with very many.

The solvers are called directly, since the rounding of a stored forecast would hide their differences.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import NamedTuple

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


class _Round(NamedTuple):
    init_time: datetime
    case: Case
    observation: np.ndarray


def sensitivity(timeline: Timeline, results: Results, report: Report) -> pd.DataFrame:
    """The study takes a few cells, and the first scored rounds of the lead nearest to a day. It learns from nothing."""
    lead = int(results.scored_leads[np.abs(results.scored_leads - 24).argmin()])
    cells = _choose_cells(results)
    run_cases = CrpsSums.of(results.sums.by_run).compared_cases[:, results.scope.leads.searchsorted(lead)]
    first_run = np.flatnonzero(run_cases)[0]
    product = replace(results.product, settings=results.product.settings.model_copy(update={"leads": (lead,)}))
    rounds = _read(timeline, product, timeline.runs[first_run : first_run + ROUNDS], cells)

    squares, scores = [], []
    for done, (tables, observation) in enumerate(_forecast(product, rounds, cells), 1):
        is_case = ~np.isnan(observation) & ~np.isnan(tables[:, 0, 0])
        for cell in np.flatnonzero(is_case):
            squares.append(_square_errors(tables[cell]))
            repeated = np.full(tables.shape[1], observation[cell])
            scores.append(quantile_crps(tables[cell], repeated, circle=product.settings.variable.circle))
        report(done, len(rounds))
    if not scores:
        return pd.DataFrame()
    return _table(squares, scores).assign(cases=len(scores), cells=len(cells), lead_hours=lead)


def _choose_cells(results: Results) -> np.ndarray:
    """The cells that have nearly the most cases are cut into equal stretches, and each gives its middle one."""
    cases = CrpsSums.of(results.by_cell).compared_cases
    busy = np.flatnonzero(cases >= 0.9 * cases.max())
    middles = (2 * np.arange(CELLS) + 1) * len(busy) // (2 * CELLS)
    return np.unique(busy[middles])


def _read(timeline: Timeline, product: Product, runs: Sequence[datetime], cells: np.ndarray) -> list[_Round]:
    """Reads the runs that some expert has, for a product of one variable and one lead."""
    settings = product.settings
    members = {}
    for expert in settings.experts:
        source = open_source(product, expert)
        for fields in source.read(sorted(source.available(runs[0], runs[-1]).keys() & runs)):
            members[fields.time, expert] = sort_members(fields.values[0][:, cells])
    valid_times = {init_time: valid_time(init_time, settings.leads[0]) for init_time, _ in sorted(members)}
    times = sorted(set(valid_times.values()).intersection(timeline.truth_times))
    observed = dict(zip(times, read_truth(timeline.truth, times, cells)[settings.variable.name], strict=True))

    rounds = []
    for init_time, time in valid_times.items():
        ensembles = [members.get((init_time, expert)) for expert in settings.experts]
        case = make_case(ensembles, np.full(len(cells), _day(time)))
        rounds.append(_Round(init_time, case, observed.get(time, np.full(len(cells), np.nan, np.float32))))
    return rounds


def _forecast(product: Product, rounds: list[_Round], cells: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yields each round's quantiles `(cell, learner, level)`, and its observations."""
    variable = product.settings.variable
    name = variable.name
    known_after = timedelta(hours=product.settings.leads[0]) + variable.delay
    place = Cells(0, product.domain.latitude[cells], product.domain.longitude[cells], np.full(len(cells), np.nan))
    learners = _learners(product)
    cycles = {init_time.hour for init_time, _, _ in rounds}
    states = {(cycle, learner): learner.methods[name].start(len(cells)) for cycle in cycles for learner in learners}

    unverified: deque[tuple[_Round, list[Issued]]] = deque()
    for current in rounds:
        while unverified:
            past, forecasts = unverified[0]
            if past.init_time + known_after > current.init_time:
                break
            unverified.popleft()
            for learner, forecast in zip(learners, forecasts, strict=True):
                learner.learn(name, states[past.init_time.hour, learner], past.case, forecast, past.observation)
        forecasts = []
        for learner in learners:
            state = states[current.init_time.hour, learner]
            issued = learner.issue({name: state}, {name: current.case}, {}, place, _day(current.init_time))
            forecasts.append(issued[name])
        unverified.append((current, forecasts))
        yield np.stack([forecast.quantiles for forecast in forecasts], axis=1), current.observation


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
    """Averages each case's `(learner,)` over the cases, and then over the seeds."""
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
