"""How far Algorithm 1 with M samples, and the moment solver, lie from Algorithm 1 with very many."""

from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from adaweather.config.source import TRUTH
from adaweather.progress import Report
from models.catalogue import METHODS
from models.crps import quantile_crps
from models.method import LEVELS
from workers.evaluation.crew import Crew
from workers.evaluation.feed import History
from workers.evaluation.plan import Contest, Entrant
from workers.evaluation.results import Results, Scores
from workers.product import Product

SAMPLES = (100, 250, 1000, 4000)
REFERENCE_SAMPLES = 32_000
SEEDS = 4
ROUNDS = 90
CELLS = 3


def sensitivity(crew: Crew, history: History, results: Results, report: Report) -> pd.DataFrame:
    """On a few cells, over the first scored rounds of the lead nearest to a day, learning from nothing."""
    lead = min(results.by_lead, key=lambda lead: abs(lead - 24))
    cases = Scores.of(results.by_cell).cases[:, -1]
    busy = np.flatnonzero(cases >= 0.9 * cases.max())
    cells = np.unique(busy[(2 * np.arange(CELLS) + 1) * len(busy) // (2 * CELLS)])
    first_run = int(np.flatnonzero(Scores.of(results.by_lead[lead]["by_run"]).cases[:, -1])[0])
    rounds = list(islice(history.rounds([lead], first_run), ROUNDS))
    times = sorted({each.valid_time for each in rounds}.intersection(history.offered[TRUTH]))
    truth = dict(zip(times, crew.observe(times, cells), strict=True))
    contest = Contest(_entrants(history.product), None, cells, leads=[lead], first_run=first_run)
    squares, scores = [], []
    for round_, outcome in crew.play(contest, iter(rounds)):
        tables = np.stack(list(outcome.quantiles.values()), axis=1)
        for table, observation in zip(tables, truth.get(round_.valid_time, ()), strict=False):
            if not np.isnan([observation, table[0, 0]]).any():
                squares.append(_square_errors(table))
                scores.append(quantile_crps(table, np.full(len(table), observation)))
        report(round_.run - first_run + 1, len(rounds))
    return (
        _table(squares, scores).assign(cases=len(scores), cells=len(cells), lead_hours=lead)
        if scores
        else pd.DataFrame()
    )


def _table(squares: list[np.ndarray], scores: list[np.ndarray]) -> pd.DataFrame:
    """From each case's `(entrant,)`."""
    samples = [REFERENCE_SAMPLES, pd.NA, *np.repeat(SAMPLES, SEEDS)]
    trials = pd.DataFrame({"samples": pd.array(samples, "Int64"), "crps": np.mean(scores, axis=0)})
    trials["error"] = np.sqrt(np.mean(squares, axis=0))
    table = trials.groupby("samples", dropna=False, as_index=False).agg(
        cdf_rmse=("error", "mean"), cdf_rmse_sd=("error", "std"), crps=("crps", "mean")
    )
    table.insert(0, "method", np.where(table.samples.isna(), "vtmos", "vtmos-sampled"))
    return table


def _entrants(product: Product) -> list[Entrant]:
    """The reference first, then the moment solver. Algorithm 1 seeds its draws by name, so each seed has aliases."""
    setup, sampled = product.setup(tuple(product.settings.experts)), METHODS["vtmos-sampled"]
    methods = [sampled.build(replace(setup, samples=REFERENCE_SAMPLES)), METHODS["vtmos"].build(setup)]
    methods += [
        sampled.build(replace(setup, samples=samples, experts=tuple(f"{name} {seed}" for name in setup.experts)))
        for samples in SAMPLES
        for seed in range(SEEDS)
    ]
    return [Entrant(str(index), method, "variant", setup.experts) for index, method in enumerate(methods)]


def _square_errors(tables: np.ndarray) -> np.ndarray:
    """The mean square by which each of `(entrant, level)` differs in its CDF from the first, over the first's range."""
    thresholds = np.linspace(tables[0, 0], tables[0, -1], 130)[1:-1]
    cdfs = np.array([np.interp(thresholds, table, LEVELS) for table in tables])
    return np.mean((cdfs - cdfs[0]) ** 2, axis=1)
