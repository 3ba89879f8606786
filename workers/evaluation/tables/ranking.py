"""The tables of CRPS by method: by lead, and over all leads."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from workers.evaluation.scoring.ranks import INSIDE_80, INSIDE_98_ONLY
from workers.evaluation.scoring.results import Results
from workers.evaluation.scoring.scope import HINDSIGHT, YARDSTICKS
from workers.evaluation.scoring.sums import CrpsSums, ratio
from workers.evaluation.tables.bootstrap import gain, gain_intervals

METHOD, YARDSTICK, EXPERT = "method", "yardstick", "raw expert"
COMMON_CASES, OWN_CASES = "common cases", "own cases"
_ESTIMATORS = {METHOD: "served quantiles", YARDSTICK: "exact mixture", EXPERT: "plain ensemble"}


def scores_by_lead(results: Results) -> pd.DataFrame:
    return _rank(results, results.scope.leads, lambda sums, _: sums)


def summary(results: Results) -> pd.DataFrame:
    table = _rank(results, results.scored_leads[-1:], lambda sums, axis: sums.sum(axis, keepdims=True))
    return table.drop(columns="lead_hours")


def intervals(results: Results, by_run: np.ndarray, references: np.ndarray, leads: np.ndarray) -> np.ndarray:
    """`(2, lead, row)`: the 95% interval of each row's gain over its lead's row of `references`."""
    cases, crps = CrpsSums.of(by_run)
    reference = crps[:, np.arange(len(leads)), references]
    return gain_intervals(crps, reference, cases[..., -1] > 0, results.scope.run_hours, leads)


def _rank(results: Results, leads: np.ndarray, group: Callable[[np.ndarray, int], np.ndarray]) -> pd.DataFrame:
    """Ranks each lead's rows, the best first. An expert that lacks cases comes last, and is compared with nobody.

    `group` takes sums and their axis of leads, and leaves an entry for each of `leads`.
    """
    sums, scope = results.sums, results.scope
    by_run = group(sums.by_run, 1)
    totals = CrpsSums.of(by_run.sum(axis=0))
    references = results.best_expert(totals)
    gains = gain(totals.comparable, np.take_along_axis(totals.mean, references[:, None], axis=1))
    low, high = np.where(np.isnan(gains), np.nan, intervals(results, by_run, references, leads))
    fair_crps = np.full(gains.shape, np.nan)
    fair_crps[:, results.expert_rows] = group(sums.fair_crps, 0)
    by_interval = _no_yardsticks(group(sums.bins, 0).sum(axis=2))
    all_by_interval = by_interval + _no_yardsticks(group(sums.other_bins, 0).sum(axis=2))
    all_cases = all_by_interval.sum(axis=-1)
    kinds = [_kind(name, scope.experts) for name in scope.rows]
    columns = {
        "method": scope.rows,
        "lead_hours": leads[:, None],
        "cases": totals.cases.astype(int),
        "crps": totals.mean,
        "fair_crps": ratio(fair_crps, totals.cases),
        "gain_percent": gains,
        "gain_low": low,
        "gain_high": high,
        "gain_over": np.array(scope.rows)[references, None],
        "coverage_80": ratio(by_interval[..., INSIDE_80], totals.cases),
        "coverage_98": ratio(by_interval[..., INSIDE_98_ONLY] + by_interval[..., INSIDE_80], totals.cases),
        "kind": kinds,
        "estimator": [_ESTIMATORS[kind] for kind in kinds],
        "scored_on": np.where(totals.cases == totals.cases[:, -1:], COMMON_CASES, OWN_CASES),
        "units": scope.variable.units,
        "all_cases": all_cases,
        "all_crps": ratio(totals.crps + _no_yardsticks(group(sums.other_crps, 0)), all_cases),
        "all_coverage_80": ratio(all_by_interval[..., INSIDE_80], all_cases),
    }
    rows = [results.row(name) for name in (*results.methods, *scope.experts)]
    table = pd.DataFrame(
        {name: np.broadcast_to(values, gains.shape)[:, rows].ravel() for name, values in columns.items()}
    )
    table = table[table.cases > 0].astype({"all_cases": "Int64"})
    return table.sort_values(["lead_hours", "scored_on", "crps"], ignore_index=True)


def _kind(name: str, experts: tuple[str, ...]) -> str:
    if name in experts:
        return EXPERT
    return YARDSTICK if name == HINDSIGHT else METHOD


def _no_yardsticks(sums: np.ndarray) -> np.ndarray:
    """From `(lead, forecaster, ...)` to `(lead, row, ...)`, with NaN for those that are no forecasters."""
    return np.concatenate([sums, np.full((len(sums), len(YARDSTICKS), *sums.shape[2:]), np.nan)], axis=1)
