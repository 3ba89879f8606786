"""Every table against the same figure worked out directly, from the archive and the saved quantiles."""

from datetime import UTC, datetime

import numpy as np
import pytest
import scoringrules
import xarray as xr
from scipy.optimize import minimize

from models.method import BODY_LEVELS
from tests.workers.engine.weather import EXPERTS, invent
from tests.workers.evaluation.trials import observed, trial

FIRST_RUN, THRESHOLD = 10, 292
METHODS = ("adaptive", "vtmos", "equal", "hindsight")


@pytest.fixture(scope="module")
def archive():
    archive = invent(50, shape=(2, 3))
    archive.observation[20] = archive.observation[25, 0, 0] = archive.forecast_warm[30, 1] = np.nan
    return archive


@pytest.fixture(scope="module")
def tested(archive, tmp_path_factory):
    options = {"score_from": datetime(2024, 1, 1 + FIRST_RUN, tzinfo=UTC), "thresholds": [THRESHOLD]}
    return trial(tmp_path_factory.mktemp("scores"), archive, *METHODS, **options)


@pytest.fixture(scope="module")
def truth(archive):
    """NaN where a case is not compared on."""
    return observed(archive).where(archive.forecast_warm.notnull().all("member_warm"))[FIRST_RUN:].astype(float)


@pytest.fixture(scope="module")
def ensembles(archive, tested):
    raw = {name: archive[f"forecast_{name}"].rename({f"member_{name}": "level"}) for name in EXPERTS}
    served = {name: tested[1].sel({"method": name}, drop=True) for name in METHODS}
    return {name: each[FIRST_RUN:].transpose(..., "level").astype(float) for name, each in (raw | served).items()}


@pytest.fixture(scope="module")
def crps(truth, ensembles):
    return xr.Dataset(
        {
            name: truth.copy(
                data=scoringrules.crps_ensemble(truth.values, each.values, estimator="qd", backend="numpy")
            )
            for name, each in ensembles.items()
        }
    )


def rows(tested, table, method):
    return tested[0].tables[table].query("method == @method")


@pytest.mark.parametrize("name", [*METHODS, *EXPERTS])
def test_scores_by_lead_run_and_cell(tested, crps, name):
    scores, others = rows(tested, "scores", name), ["init_time", "latitude", "longitude"]
    close = {"rtol": 1e-5 if name in EXPERTS else 0.01}
    assert scores.cases.tolist() == crps[name].count(others).values.tolist() == [233, 227]
    np.testing.assert_allclose(scores.crps, crps[name].mean(others), **close)
    np.testing.assert_allclose(rows(tested, "runs", name).crps, crps[name].mean([*others[1:], "lead_time"]), **close)
    by_cell = crps[name].mean(["init_time", "lead_time"]).values.ravel()
    np.testing.assert_allclose(tested[0].tables["cells"][f"crps_{name}"], by_cell, **close)


def test_the_summary_is_ranked_and_measured_from_the_best_expert(tested, crps, truth, ensembles):
    summary = tested[0].summary.set_index("method")
    assert summary.crps.is_monotonic_increasing
    assert set(summary.gain_over) == {"sharp"}
    np.testing.assert_allclose(summary.gain_percent, 100 * (1 - summary.crps / float(crps.sharp.mean())), atol=1e-3)
    assert (summary.gain_low <= summary.gain_percent).all()
    assert (summary.gain_percent <= summary.gain_high).all()
    fair = scoringrules.crps_ensemble(truth.values, ensembles["warm"].values, estimator="fair", backend="numpy")
    assert summary.fair_crps["warm"] == pytest.approx(np.nanmean(fair), rel=1e-5)


def best_loss(truth, ensembles):
    """The least summed CRPS of one mixture of the raw experts over these cases."""
    known = truth.notnull().values
    members = np.concatenate([ensembles[name].sel(truth.coords).values[known] for name in EXPERTS], axis=1)
    errors = np.abs(members - truth.values[known][:, None]).sum(axis=0)
    distances = np.abs(members[:, :, None] - members[:, None]).sum(axis=0)
    sizes = [size for _, _, size in EXPERTS.values()]

    def loss(mixture):
        weights = np.repeat(mixture / sizes, sizes)
        return errors @ weights - weights @ distances @ weights / 2

    whole = {"type": "eq", "fun": lambda mixture: mixture.sum() - 1}
    return minimize(loss, np.full(3, 1 / 3), bounds=[(0, 1)] * 3, constraints=whole).fun


def test_hindsight_is_the_best_mixture_of_each_cell_and_lead(tested, truth, ensembles):
    best = sum(best_loss(truth[:, lead, 1, 2], ensembles) for lead in range(2)) / int(truth[:, :, 1, 2].count())
    assert tested[0].tables["cells"].crps_hindsight.iloc[-1] == pytest.approx(best, rel=1e-4)


def test_regret_adds_up_each_runs_excess_over_a_yardstick(tested, crps, truth, ensembles):
    runs, cells = rows(tested, "runs", "warm"), ["latitude", "longitude"]
    own, best = (crps[name].mean(["lead_time", *cells]).values for name in ("warm", "sharp"))
    np.testing.assert_allclose(runs.regret_best_expert, np.cumsum(own - best), rtol=1e-4)
    best_of_run = crps[[*EXPERTS]].mean(cells).to_dataarray().min("variable")
    best_of_run = best_of_run.weighted(truth.count(cells)).mean("lead_time").values
    np.testing.assert_allclose(runs.regret_best_expert_of_run, np.cumsum(own - best_of_run), rtol=1e-4)
    np.testing.assert_allclose(runs.regret_hindsight, np.cumsum(own - rows(tested, "runs", "hindsight").crps))
    one_mixture = (runs.cases * (own - np.diff(runs.regret_one_mixture, prepend=0))).sum()
    assert one_mixture == pytest.approx(sum(best_loss(truth[:, lead], ensembles) for lead in range(2)), rel=1e-4)


def test_the_buckets_hold_each_cells_lowest_and_highest_tenth(tested, crps, truth):
    rank, count = truth.copy(data=truth.values.argsort(axis=0).argsort(axis=0)), truth.count("init_time")
    cold, hot = rank < count // 10, rank >= count - count // 10
    buckets = rows(tested, "buckets", "warm")
    assert buckets.bucket.tolist() == ["cold", "normal", "hot"]
    np.testing.assert_allclose(buckets.crps, [crps.warm.where(each).mean() for each in (cold, ~cold & ~hot, hot)], 1e-5)


def test_pit_coverage_and_brier_score(tested, truth, ensembles):
    known = truth.notnull().values
    tables = ensembles["adaptive"].values[known]
    pit = [np.interp(value, table, BODY_LEVELS) for value, table in zip(truth.values[known], tables, strict=True)]
    shares = np.histogram(pit, np.linspace(0, 1, 11))[0] / len(pit)
    np.testing.assert_allclose(rows(tested, "pit", "adaptive").share, shares)
    assert rows(tested, "summary", "adaptive").coverage_80.item() == pytest.approx(shares[1:-1].sum())

    chance, event = (ensembles["warm"] > THRESHOLD).mean("level").values[known], truth.values[known] > THRESHOLD
    assert rows(tested, "brier", "warm").brier.item() == pytest.approx(np.mean((chance - event) ** 2))
    bins = rows(tested, "reliability", "warm").dropna()
    np.testing.assert_allclose(bins.observed, [event[chance == each].mean() for each in np.unique(chance)])


def test_the_weights_sum_to_one_and_move_to_the_best_expert(tested):
    weights = rows(tested, "weights", "vtmos").pivot(index="init_time", columns="component", values="weight")
    np.testing.assert_allclose(weights.sum(axis=1), 1, rtol=1e-6)
    np.testing.assert_allclose(weights.iloc[0], 1 / 3, atol=1e-3)
    assert weights.sharp.iloc[-1] > 0.7
