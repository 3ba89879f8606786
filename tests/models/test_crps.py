import tracemalloc

import numpy as np
import pytest
import scoringrules
from scipy.stats import norm

from models import ensembles
from models.crps import ensemble_crps, quantile_crps, unwrap
from models.method import LEVELS, sort_members


def test_a_case_worked_by_hand():
    plain, fair = ensemble_crps(np.array([[0, 1, 2]]), np.array([1]))
    assert plain == pytest.approx(2 / 9)
    assert fair == pytest.approx(0)


@pytest.mark.parametrize("size", [2, 3, 16, 51])
def test_both_estimators_agree_with_scoringrules(size):
    generator = np.random.default_rng(size)
    members, observation = sort_members(generator.normal(300, 2, (size, 20))), generator.normal(300, 2, 20)
    for score, estimator in zip(ensemble_crps(members, observation), ["nrg", "fair"], strict=True):
        expected = scoringrules.crps_ensemble(observation, members.astype(float), estimator=estimator, backend="numpy")
        np.testing.assert_allclose(score, expected, atol=1e-10)


def test_missing_members_are_left_out_and_one_member_scores_its_error():
    members = np.array([[0, 1, 2, np.nan], [4, np.nan, np.nan, np.nan], [np.nan] * 4, [0, 1, 2, 3]])
    plain, fair = ensemble_crps(members, np.array([1, 1, 1, np.nan]))
    np.testing.assert_allclose(plain, [2 / 9, 3, np.nan, np.nan])
    np.testing.assert_allclose(fair, [0, 3, np.nan, np.nan])


def test_an_ensemble_without_members_has_no_score():
    assert np.isnan(ensemble_crps(np.empty((2, 0)), np.zeros(2))).all()


def test_large_ensembles_take_less_memory_than_their_members():
    members = np.tile(np.linspace(0, 1, 1000, dtype=np.float32), (10_000, 1))
    ensemble_crps(members[:1], np.zeros(1)), ensembles.distances((members[:1],))  # compiling takes memory too
    tracemalloc.start()
    try:
        (_, fair), distances = ensemble_crps(members, np.zeros(10_000)), ensembles.distances((members,))
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < members.nbytes / 10
    np.testing.assert_allclose([fair, distances[:, 0, 0]], 1 / 3, atol=1e-3)


@pytest.mark.parametrize("observation", [-50, -1, 0, 0.3, 2.5, 50])
def test_a_table_scores_the_integral_of_its_pinball_loss(observation):
    table = np.maximum(np.sort(np.random.default_rng(0).normal(size=len(LEVELS))), 0).astype(np.float32)
    levels = (np.arange(200_000) + 0.5) / 200_000
    departures = np.interp(levels, LEVELS, table) - observation
    expected = 2 * np.mean(((departures > 0) - levels) * departures)
    assert quantile_crps(table[None], np.array([observation])) == pytest.approx(expected, abs=1e-7)


def test_the_table_of_a_gaussian_scores_as_the_gaussian():
    observation = np.linspace(-3, 3, 13)
    scores = quantile_crps(np.tile(norm.ppf(LEVELS), (13, 1)), observation)
    np.testing.assert_allclose(scores, scoringrules.crps_normal(observation, 0, 1, backend="numpy"), atol=1e-3)


def test_a_table_or_an_observation_that_is_missing_has_no_score():
    tables = np.array([np.full(len(LEVELS), np.nan), LEVELS])
    assert np.isnan(quantile_crps(tables, np.array([0, np.nan]))).all()


def test_shapes_that_do_not_fit_are_refused():
    with pytest.raises(ValueError, match="one observation for each of 3 cells"):
        ensemble_crps(np.zeros((3, 2)), np.zeros(2))
    with pytest.raises(ValueError, match="quantiles of shape"):
        quantile_crps(np.zeros((3, 100)), np.zeros(3))


def test_directions_are_scored_the_shorter_way_round():
    plain, fair = ensemble_crps(np.float32([[10, 350], [170, np.nan]]), np.array([0, 200]), circle=360)
    np.testing.assert_allclose([plain, fair], [[5, 30], [0, 30]], atol=1e-9)
    uniform, narrow = 360 * LEVELS[None], 340 + 40 * LEVELS[None]
    assert quantile_crps(uniform, np.array([77]), circle=360) == pytest.approx(45, abs=0.01)
    assert quantile_crps(narrow, np.array([5]), circle=360) == pytest.approx(
        quantile_crps(narrow, unwrap(np.array([5]), narrow, 360)), rel=1e-3
    )
