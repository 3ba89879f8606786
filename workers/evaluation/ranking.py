"""The tables of CRPS by method: by lead, and over all leads."""

from typing import Any

import numpy as np
import pandas as pd

from models.method import Arrays
from workers.evaluation.bootstrap import gain, gain_interval, runs_during
from workers.evaluation.plan import HINDSIGHT
from workers.evaluation.results import Results, Scores, ratio

METHOD, YARDSTICK, EXPERT = "method", "yardstick", "raw expert"
COMMON_CASES, OWN_CASES = "common cases", "own cases"
_ESTIMATORS = {METHOD: "served quantiles", YARDSTICK: "exact mixture", EXPERT: "plain ensemble"}


def scores_by_lead(results: Results) -> pd.DataFrame:
    tables = [_rank(results, sums, lead).assign(lead_hours=lead) for lead, sums in results.by_lead.items()]
    table = pd.concat(tables, ignore_index=True)
    return table[["method", "lead_hours", *table.columns[1:-1]]]


def summary(results: Results) -> pd.DataFrame:
    return _rank(results, results.overall, max(results.by_lead))


def interval(results: Results, sums: Arrays, reference: int, lead_hours: int) -> np.ndarray:
    """`(2, row)`: the 95% interval of each row's gain over the row `reference`."""
    by_run = Scores.of(sums["by_run"])
    scored = np.flatnonzero(by_run.cases[:, -1])
    overlap = runs_during([results.runs[run] for run in scored.tolist()], lead_hours)
    return gain_interval(by_run.crps[scored], by_run.crps[scored, reference], overlap)


def _rank(results: Results, sums: Arrays, lead_hours: int) -> pd.DataFrame:
    """Best first. An expert that lacks some of the cases comes last, and is compared with nobody."""
    totals = Scores.of(sums["by_run"].sum(axis=0))
    reference = int(results.best_expert(totals))
    gains = gain(totals.comparable, totals.mean[reference])
    low, high = np.where(np.isnan(gains), np.nan, interval(results, sums, reference, lead_hours))
    fair = dict(zip(results.layout.experts, ratio(sums["fair_crps"], totals.cases[results.expert_rows]), strict=True))

    def describe(name: str, row: int) -> dict[str, Any]:
        kind = EXPERT if name in fair else YARDSTICK if name == HINDSIGHT else METHOD
        inside = np.full(3, np.nan) if kind == YARDSTICK else sums["inside"][row] / totals.cases[row]
        return {
            "method": name,
            "cases": int(totals.cases[row]),
            "crps": totals.mean[row],
            "fair_crps": fair.get(name, np.nan),
            "gain_percent": gains[row],
            "gain_low": low[row],
            "gain_high": high[row],
            "gain_over": results.rows[reference],
            "coverage_80": inside[2],
            "coverage_98": inside[1] + inside[2],
            "kind": kind,
            "estimator": _ESTIMATORS[kind],
            "scored_on": COMMON_CASES if totals.cases[row] == totals.cases[-1] else OWN_CASES,
            "units": results.product.settings.variable.units,
        }

    names = (*results.methods, *results.layout.experts)
    rows = [describe(name, results.row(name)) for name in names if totals.cases[results.row(name)]]
    return pd.DataFrame(sorted(rows, key=lambda row: (row["scored_on"], row["crps"])))
