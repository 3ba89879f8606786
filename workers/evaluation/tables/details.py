"""The tables beside the ranking, in long form: one row for each method and whatever else is named."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from adaweather.domain import Grid
from adaweather.variable import Variable
from workers.evaluation.scoring.ranks import PIT_BINS
from workers.evaluation.scoring.results import Results
from workers.evaluation.scoring.scope import HINDSIGHT, ONE_MIXTURE
from workers.evaluation.scoring.sums import CHANCE_BINS, CrpsSums, ratio
from workers.evaluation.tables.bootstrap import gain


def runs(results: Results) -> pd.DataFrame:
    """Each run's mean CRPS, and the regret summed up to it against four yardsticks, for the average cell and stream."""
    by_run, names = results.sums.by_run, _ranked(results)
    scored = CrpsSums.of(by_run).cases[..., -1].any(axis=1)
    by_lead, scores = CrpsSums.of(by_run[scored]), CrpsSums.of(by_run[scored].sum(axis=1))
    best_of_run = np.fmin.reduce(by_lead.comparable[..., results.expert_rows], axis=-1)
    yardsticks = {
        "best_expert": scores.mean[:, results.best_expert(results.total)],
        "best_expert_of_run": np.nansum(best_of_run * by_lead.cases[..., -1], axis=1) / scores.cases[:, -1],
        "hindsight": scores.mean[:, results.row(HINDSIGHT)],
        "one_mixture": scores.mean[:, results.row(ONE_MIXTURE)],
    }
    rows = [results.row(name) for name in names]
    cycles = results.init_times[scored].hour.nunique()
    regrets = {
        f"regret_{name}": np.cumsum(scores.comparable[:, rows] - yardstick[:, None], axis=0) / cycles
        for name, yardstick in yardsticks.items()
    }
    axes = {"init_time": results.init_times[scored], "method": names}
    return _long(axes, cases=scores.cases[:, rows].astype(int), crps=scores.mean[:, rows], **regrets)


def cells(results: Results) -> pd.DataFrame:
    """In wide form, with a row for every cell in the product's order. A row that lacks some cases is left empty."""
    domain, scores = results.product.domain, CrpsSums.of(results.by_cell)
    means, has_cases = scores.comparable, scores.cases[:, -1] > 0
    best, names = results.best_expert(scores), np.array(results.scope.rows)
    table: dict[str, Any] = {} if isinstance(domain, Grid) else {"station": domain.ids, "name": domain.names}
    table |= {"latitude": domain.latitude, "longitude": domain.longitude, "cases": scores.cases[:, -1].astype(int)}
    table["best_expert"] = np.where(has_cases, names[best], None)
    table["best_expert_crps"] = means[np.arange(domain.size), best]
    contenders = np.array([results.row(name) for name in _ranked(results) if name != HINDSIGHT])
    winners = contenders[np.nan_to_num(means[:, contenders], nan=np.inf).argmin(axis=1)]
    table["best_method"] = np.where(has_cases, names[winners], None)
    return pd.DataFrame(table | {f"crps_{name}": means[:, results.row(name)] for name in _ranked(results)})


def places(results: Results) -> pd.DataFrame:
    """Each city and station, at its cell and over the 5x5 cells around it."""
    product, names = results.product, _ranked(results)
    if not product.places:
        return pd.DataFrame()
    rows = [results.row(name) for name in names]
    cell = CrpsSums.of(results.by_cell[[place.cell for place in product.places]])
    patch = CrpsSums.of(np.stack([results.by_cell[product.domain.patch(each.cell)].sum(0) for each in product.places]))
    table = _long(
        {"place": [place.id for place in product.places], "method": names},
        cases=cell.cases[:, rows].astype(int),
        crps=cell.mean[:, rows],
        patch_cases=patch.cases[:, rows].astype(int),
        patch_crps=patch.mean[:, rows],
    )
    return table[table.patch_cases > 0]


def bucket_names(variable: Variable) -> tuple[str, str, str]:
    if variable.is_temperature:
        return "cold", "normal", "hot"
    if "precipitation" in variable.standard_name:
        return "dry", "normal", "wet"
    return ("calm", "normal", "windy") if "wind" in variable.standard_name else ("low", "normal", "high")


def buckets(results: Results) -> pd.DataFrame:
    """By whether the observation lay below the first or above the ninth decile of its cell and stream."""
    if results.scope.variable.circle:  # no direction is extreme
        return pd.DataFrame()
    names, scores = _ranked(results), CrpsSums.of(results.sums.by_bucket)
    rows = [results.row(name) for name in names]
    axes = {"bucket": bucket_names(results.scope.variable), "method": names}
    return _long(axes, cases=scores.cases[:, rows].astype(int), crps=scores.mean[:, rows])


def pit(results: Results) -> pd.DataFrame:
    names, rows = _forecasters(results)
    counts = results.sums.bins.sum(axis=(0, 3))[rows]
    axes = {"method": names, "bin_from": np.arange(PIT_BINS) / PIT_BINS}
    return _long(axes, cases=counts.astype(int), share=counts / counts.sum(axis=1, keepdims=True))


def reliability(results: Results) -> pd.DataFrame:
    """For the event that the observation exceeds a threshold."""
    names, rows = _forecasters(results)
    cases, chance, events, _ = results.sums.chances[:, rows]
    axes = {
        "method": names,
        "threshold": results.scope.thresholds,
        "bin_from": np.arange(CHANCE_BINS) / CHANCE_BINS,
    }
    return _long(axes, cases=cases.astype(int), forecast=ratio(chance, cases), observed=ratio(events, cases))


def brier(results: Results) -> pd.DataFrame:
    """The skill is over always forecasting the event's frequency in all the cases."""
    names, rows = _forecasters(results)
    cases, _, events, errors = results.sums.chances[:, rows].sum(axis=-1)
    frequency, score = events / cases, errors / cases
    skill = 1 - ratio(score, frequency * (1 - frequency))
    axes = {"method": names, "threshold": results.scope.thresholds}
    return _long(axes, cases=cases.astype(int), events=events.astype(int), brier=score, brier_skill=skill)


def part_timers(results: Results) -> pd.DataFrame:
    """Each expert that lacks some of the common cases, beside each method on the expert's own."""
    cases, paired = results.total.cases, results.sums.paired
    return pd.DataFrame(
        {
            "expert": results.scope.rows[expert],
            "method": method,
            "cases": int(cases[expert]),
            "expert_crps": paired[expert, expert] / cases[expert],
            "crps": paired[expert, results.row(method)] / cases[expert],
            "gain_percent": float(gain(paired[expert, results.row(method)], paired[expert, expert])),
        }
        for expert in results.expert_rows
        for method in results.methods
        if 0 < cases[expert] < cases[-1]
    )


def _ranked(results: Results) -> list[str]:
    return [name for name in (*results.methods, *results.scope.experts) if results.total.cases[results.row(name)]]


def _forecasters(results: Results) -> tuple[list[str], list[int]]:
    names = [name for name in _ranked(results) if name != HINDSIGHT]
    return names, [results.row(name) for name in names]


def _long(axes: Mapping[str, object], **columns: np.ndarray) -> pd.DataFrame:
    """From arrays over `axes`."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()
