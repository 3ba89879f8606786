"""How far Algorithm 1 with M samples, and the moment solver, lie from Algorithm 1 with very many."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import islice

import numpy as np
import pandas as pd

from models.catalogue import METHODS
from models.crps import quantile_crps
from models.method import LEVELS
from workers.backtest.feed import Feed, Forecasts
from workers.backtest.plan import Entrant
from workers.backtest.play import play
from workers.backtest.results import Results, Scores
from workers.backtest.tile import Tile

SAMPLES = (100, 250, 1000, 4000)
REFERENCE_SAMPLES = 32_000
SEEDS = 4
ROUNDS = 90
CELLS = 3


def sensitivity(feed: Feed, results: Results, report: Callable[[int, int], None]) -> pd.DataFrame:
    """On a few cells, over the first scored rounds of the lead nearest to a day, learning from nothing."""
    lead = min(results.by_lead, key=lambda lead: abs(lead - 24))
    cases = Scores.of(results.by_cell).cases[:, -1]
    busy = np.flatnonzero(cases >= 0.9 * cases.max())
    cells = np.unique(busy[(2 * np.arange(CELLS) + 1) * len(busy) // (2 * CELLS)])
    first_run = int(np.flatnonzero(Scores.of(results.by_lead[lead]["by_run"]).cases[:, -1])[0])
    entrants, truth = _entrants(feed), feed.truth()
    rounds = _with_aliases(islice(feed.forecasts(leads=[lead], first_run=first_run), ROUNDS))
    squares, scores = [], []
    for done, (forecasts, outcome) in enumerate(play(feed, rounds, [Tile(cells, entrants)], keep_quantiles=True), 1):
        tables = np.stack(list(outcome.quantiles.values()), axis=1)
        observed = truth.at(forecasts.round.valid_time)
        for table, observation in zip(tables, () if observed is None else observed[cells], strict=False):
            if not np.isnan([observation, table[0, 0]]).any():
                squares.append(_square_errors(table))
                scores.append(quantile_crps(table, np.full(len(table), observation)))
        report(done, min(ROUNDS, len(feed.runs) - first_run))
    if not scores:
        return pd.DataFrame()
    samples = [REFERENCE_SAMPLES, pd.NA, *np.repeat(SAMPLES, SEEDS)]
    trials = pd.DataFrame({"samples": pd.array(samples, "Int64"), "crps": np.mean(scores, axis=0)})
    trials["error"] = np.sqrt(np.mean(squares, axis=0))
    table = trials.groupby("samples", dropna=False, as_index=False).agg(
        cdf_rmse=("error", "mean"), cdf_rmse_sd=("error", "std"), crps=("crps", "mean")
    )
    table.insert(0, "method", np.where(table.samples.isna(), "vtmos", "vtmos-sampled"))
    return table.assign(cases=len(scores), cells=len(cells), lead_hours=lead)


def _entrants(feed: Feed) -> list[Entrant]:
    """The reference first, then the moment solver. Algorithm 1 seeds its draws by name, so each seed has aliases."""
    setup, sampled = feed.product.setup(tuple(feed.product.settings.experts)), METHODS["vtmos-sampled"]
    methods = [sampled.build(replace(setup, samples=REFERENCE_SAMPLES)), METHODS["vtmos"].build(setup)]
    methods += [
        sampled.build(replace(setup, samples=samples, experts=tuple(f"{name} {seed}" for name in setup.experts)))
        for samples in SAMPLES
        for seed in range(SEEDS)
    ]
    return [Entrant(str(index), method, "variant") for index, method in enumerate(methods)]


def _with_aliases(rounds: Iterator[Forecasts]) -> Iterator[Forecasts]:
    for forecasts in rounds:
        aliases = {f"{name} {seed}": values for name, values in forecasts.members.items() for seed in range(SEEDS)}
        yield forecasts._replace(members=forecasts.members | aliases)


def _square_errors(tables: np.ndarray) -> np.ndarray:
    """The mean square by which each of `(entrant, level)` differs in its CDF from the first, over the first's range."""
    thresholds = np.linspace(tables[0, 0], tables[0, -1], 130)[1:-1]
    cdfs = np.array([np.interp(thresholds, table, LEVELS) for table in tables])
    return np.mean((cdfs - cdfs[0]) ** 2, axis=1)
