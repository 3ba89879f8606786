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

_TEMPERATURES = (
    "air_temperature",
    "dew_point_temperature",
    "sea_surface_temperature",
    "sea_water_temperature",
    "soil_temperature",
    "surface_temperature",
)
_PRECIPITATION = (
    "lwe_precipitation_rate",
    "lwe_thickness_of_precipitation_amount",
    "precipitation_amount",
    "precipitation_flux",
)
_EXTREMES = {
    **dict.fromkeys(_TEMPERATURES, ("cold", "hot")),
    **dict.fromkeys(_PRECIPITATION, ("dry", "wet")),
    **dict.fromkeys(("wind_speed", "wind_speed_of_gust"), ("calm", "windy")),
}
"""Everyday words for the low and the high values of some CF quantities. They label rows, and change no figure."""


def runs(results: Results) -> pd.DataFrame:
    """Each run's mean CRPS, and the regret summed up to it against four yardsticks, for the average cell and stream."""
    names, rows = _ranked(results)
    scored = CrpsSums.of(results.sums.by_run).compared_cases.any(axis=1)
    by_run = results.sums.by_run[scored]
    by_lead = CrpsSums.of(by_run)
    scores = CrpsSums.of(by_run.sum(axis=1))
    best_of_run = np.fmin.reduce(by_lead.comparable[..., results.expert_rows], axis=-1)
    yardsticks = {
        "best_expert": scores.mean[:, results.best_expert(results.total)],
        "best_expert_of_run": np.nansum(best_of_run * by_lead.compared_cases, axis=1) / scores.compared_cases,
        "hindsight": scores.mean[:, results.row(HINDSIGHT)],
        "one_mixture": scores.mean[:, results.row(ONE_MIXTURE)],
    }
    cycles = results.init_times[scored].hour.nunique()
    regrets = {
        f"regret_{name}": np.cumsum(scores.comparable[:, rows] - yardstick[:, None], axis=0) / cycles
        for name, yardstick in yardsticks.items()
    }
    axes = {"init_time": results.init_times[scored], "method": names}
    return _long(axes, cases=scores.cases[:, rows].astype(int), crps=scores.mean[:, rows], **regrets)


def cells(results: Results) -> pd.DataFrame:
    """A row for every cell in the product's order, and a column for each method. One that lacks cases is empty."""
    domain = results.product.domain
    scores = CrpsSums.of(results.by_cell)
    means = scores.comparable
    has_cases = scores.compared_cases > 0
    row_names = np.array(results.scope.rows)
    best_experts = results.best_expert(scores)
    _, contenders = _forecasters(results)
    winners = np.array(contenders)[np.nan_to_num(means[:, contenders], nan=np.inf).argmin(axis=1)]

    table: dict[str, Any] = {} if isinstance(domain, Grid) else {"station": domain.ids, "name": domain.names}
    table |= {
        "latitude": domain.latitude,
        "longitude": domain.longitude,
        "cases": scores.compared_cases.astype(int),
        "best_expert": np.where(has_cases, row_names[best_experts], None),
        "best_expert_crps": means[np.arange(domain.size), best_experts],
        "best_method": np.where(has_cases, row_names[winners], None),
    }
    for name, row in zip(*_ranked(results), strict=True):
        table[f"crps_{name}"] = means[:, row]
    return pd.DataFrame(table)


def places(results: Results) -> pd.DataFrame:
    """Each city and station, at its cell and over the 5x5 cells around it."""
    product = results.product
    if not product.places:
        return pd.DataFrame()
    names, rows = _ranked(results)
    cell = CrpsSums.of(results.by_cell[[place.cell for place in product.places]])
    patches = [results.by_cell[product.domain.patch(place.cell)].sum(axis=0) for place in product.places]
    patch = CrpsSums.of(np.stack(patches))
    table = _long(
        {"place": [place.id for place in product.places], "method": names},
        cases=cell.cases[:, rows].astype(int),
        crps=cell.mean[:, rows],
        patch_cases=patch.cases[:, rows].astype(int),
        patch_crps=patch.mean[:, rows],
    )
    return table[table.patch_cases > 0]


def bucket_names(variable: Variable) -> tuple[str, str, str]:
    low, high = _EXTREMES.get(variable.standard_name or "", ("low", "high"))
    return low, "normal", high


def buckets(results: Results) -> pd.DataFrame:
    """The CRPS by whether the observation lay below the first or above the ninth decile of its cell and stream."""
    if results.scope.variable.circle:
        # No direction is extreme.
        return pd.DataFrame()
    names, rows = _ranked(results)
    scores = CrpsSums.of(results.sums.by_bucket)
    axes = {"bucket": bucket_names(results.scope.variable), "method": names}
    return _long(axes, cases=scores.cases[:, rows].astype(int), crps=scores.mean[:, rows])


def pit(results: Results) -> pd.DataFrame:
    names, rows = _forecasters(results)
    counts = results.sums.bins.sum(axis=(0, 3))[rows]
    axes = {"method": names, "bin_from": np.arange(PIT_BINS) / PIT_BINS}
    return _long(axes, cases=counts.astype(int), share=counts / counts.sum(axis=1, keepdims=True))


def reliability(results: Results) -> pd.DataFrame:
    """How often each chance came true, for the event that the observation exceeds a threshold."""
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
    frequency = events / cases
    score = errors / cases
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


def _ranked(results: Results) -> tuple[list[str], list[int]]:
    """The names and the rows of the methods and the experts that have any cases."""
    names = [name for name in (*results.methods, *results.scope.experts) if results.total.cases[results.row(name)]]
    return names, [results.row(name) for name in names]


def _forecasters(results: Results) -> tuple[list[str], list[int]]:
    """The same without `hindsight`, which has only a CRPS."""
    ranked_names, _ = _ranked(results)
    names = [name for name in ranked_names if name != HINDSIGHT]
    return names, [results.row(name) for name in names]


def _long(axes: Mapping[str, object], **columns: np.ndarray) -> pd.DataFrame:
    """A table with a row for each element of the arrays, whose axes are labelled by `axes`."""
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()}, index).reset_index()
