"""Which cases are compared on, and how sure a gain is."""

import numpy as np
import pytest
from scipy.signal import lfilter

from tests.guards import regression_guard
from tests.workers.engine.weather import invent
from tests.workers.evaluation.trials import observed, trial
from workers.evaluation.tables.bootstrap import gain_intervals


def test_an_expert_that_joins_late_does_not_cost_the_others_their_cases(tmp_path):
    archive = invent(12, leads=(24,))
    archive.forecast_single[:9] = np.nan
    findings, _ = trial(tmp_path, archive, "equal")
    summary = findings.summary.set_index("method")
    assert summary.cases.to_dict() == {"sharp": 144, "equal": 144, "warm": 144, "single": 36}
    assert summary.scored_on["single"] == "own cases"
    assert np.isnan(summary.gain_percent["single"])
    own = findings.tables["own_cases"].iloc[0]
    assert own.expert_crps == pytest.approx(float(abs(archive.forecast_single - observed(archive)).mean()), rel=1e-5)
    assert own.crps == pytest.approx(findings.tables["runs"].query("method == 'equal'").crps[-3:].mean())


def test_a_model_and_its_successor_are_both_scored(tmp_path):
    archive = invent(12, leads=(24,))
    archive.forecast_warm[8:] = archive.forecast_single[:8] = np.nan
    cases = trial(tmp_path, archive, "equal")[0].summary.set_index("method").cases
    assert cases.to_dict() == {"sharp": 144, "equal": 144, "warm": 96, "single": 48}


def test_an_expert_without_a_lead_is_ranked_at_the_others(tmp_path):
    archive = invent(6)
    archive.forecast_sharp[:, 1] = np.nan
    scores = trial(tmp_path, archive, "equal")[0].scores
    assert scores.groupby("lead_hours").gain_over.first().to_dict() == {24: "sharp", 48: "single"}
    assert set(scores.cases) == {72}


def test_a_city_is_scored_at_its_cell_and_over_the_patch_around_it(tmp_path):
    archive = invent(3, shape=(7, 7)).assign_coords(latitude=28 + np.arange(7) / 4, longitude=77 + np.arange(7) / 4)
    delhi = trial(tmp_path, archive, "equal")[0].tables["places"].query("place == 'Delhi' and method == 'single'")
    errors = abs(archive.forecast_single - observed(archive))
    assert delhi.crps.item() == pytest.approx(float(errors.sel(latitude=28.5, longitude=77.25).mean()), rel=1e-5)
    assert delhi.patch_crps.item() == pytest.approx(float(errors[..., :5, :4].mean()), rel=1e-5)


def test_an_outlier_is_listed(tmp_path):
    archive = invent(40, leads=(24,), shape=(1, 2))
    archive.observation[35, 0, 1] = 335
    flagged = trial(tmp_path, archive, "adaptive")[0].tables["flagged"]
    assert [335, 70.25] in flagged[["observation", "longitude"]].to_numpy().tolist()


def test_the_cases_that_lack_an_expert_count_in_the_scores_over_all_cases(tmp_path):
    archive = invent(12, leads=(24,))
    archive.forecast_warm[:3] = np.nan
    summary = trial(tmp_path, archive, "equal", "hindsight")[0].summary.set_index("method")
    errors = abs(archive.forecast_single - observed(archive))
    assert set(summary.cases) == {108}
    assert summary.all_cases.dropna().to_dict() == {"sharp": 144, "equal": 144, "single": 144, "warm": 108}
    assert summary.crps["single"] == pytest.approx(float(errors[3:].mean()), rel=1e-5)
    assert summary.all_crps["single"] == pytest.approx(float(errors.mean()), rel=1e-5)


def intervals(crps, scored=True):
    """Over a reference of 1, for daily runs `(run, lead, row)`."""
    reference, scored = np.ones(crps.shape[:2]), np.broadcast_to(scored, crps.shape[:2])
    return gain_intervals(
        crps * scored[..., None], reference * scored, scored, 24 * np.arange(len(crps)), np.full(crps.shape[1], 24)
    )


def test_intervals_hold_the_true_gain_although_runs_resemble_their_neighbours():
    low, high = intervals(0.9 + lfilter([1], [1, -0.6], np.random.default_rng(0).normal(0, 0.1, (200, 1, 300)), axis=0))
    assert regression_guard(0.923, margin=-0.043) < np.mean((low < 10) & (high > 10)) < 0.99


def test_each_lead_is_resampled_from_its_own_runs_and_a_few_give_no_interval():
    crps, runs = np.random.default_rng(0).uniform(size=(40, 3, 2)), np.arange(40)
    together = intervals(crps, np.column_stack([runs >= 0, runs % 3 > 0, runs < 7]))
    np.testing.assert_allclose(together[:, :1], intervals(crps[:, :1]))
    np.testing.assert_allclose(together[:, 1:2], intervals(crps[runs % 3 > 0, 1:2]))
    assert np.isnan(together[:, 2]).all()
