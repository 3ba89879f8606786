"""The compiled parts, each against a plain reference."""

import numpy as np
import pytest
from scipy import stats

from models.adaptive.averages import Averages
from models.adaptive.blend import Components
from models.adaptive.ridge import Prior, Ridge
from models.adaptive.sharing.leads import LeadWeights
from models.adaptive.track_record import TrackRecord
from models.method import LEVELS
from models.space import Space

STUDENT = stats.t(8, scale=1 / stats.t(8).expect(abs))
"""Its mean absolute deviation is 1."""


def mixture_of(centres, weights, error_scale=2.0, skew=0.0, bound=None):
    return Components(
        Space(bound, floor=bound),
        np.array([centres]),
        np.array([weights]),
        np.array([[error_scale]]),
        np.array([[skew]]),
    )


def test_certain_weights_give_the_mixture_of_students():
    quantiles = mixture_of([10.0, 13.0], [0.7, 0.3]).quantiles(np.zeros((1, 2, 2)))[0]
    levels = 0.7 * STUDENT.cdf((quantiles - 10) / 2) + 0.3 * STUDENT.cdf((quantiles - 13) / 2)
    np.testing.assert_allclose(levels, LEVELS, atol=1e-3)


def test_doubt_about_the_weights_widens_the_blend():
    mixture, doubt = mixture_of([10.0, 16.0], [0.5, 0.5]), np.array([[[1, -1], [-1, 1]]]) / 12
    certain, doubtful = (np.ptp(mixture.quantiles(share * doubt)[0, 25:-25]) for share in (0, 1))
    assert doubtful > 1.02 * certain


def test_a_skew_lengthens_one_tail_and_keeps_the_mean():
    quantiles = mixture_of([10.0], [1.0], skew=0.2).quantiles(np.zeros((1, 1, 1)))[0]
    assert np.trapezoid(quantiles, LEVELS) / np.ptp(LEVELS) == pytest.approx(10, abs=0.03)
    assert quantiles[-1] - 10 > 1.2 * (10 - quantiles[0])


@pytest.mark.parametrize("bound", [None, 0.0])
def test_the_statistics_are_expected_distances(bound):
    centres, observation = [1.0, 3.5], 2.0
    errors, distances = mixture_of(centres, [0.5, 0.5], bound=bound).statistics(np.array([observation]))
    draws = [
        Space(bound, floor=bound).leave(centre + 2 * STUDENT.ppf((np.arange(500) + 0.5) / 500)) for centre in centres
    ]
    np.testing.assert_allclose(errors[0], [abs(each - observation).mean() for each in draws], rtol=0.02)
    expected = [[abs(first[:, None] - second).mean() for first in draws] for second in draws]
    np.testing.assert_allclose(distances[0], expected, rtol=0.02)


def test_averages_halve_a_round_for_each_half_life_of_age():
    averages = Averages("test", (2,))
    state = averages.start(1, 2)
    for values, advance in ([1, 1], np.inf), ([4, np.nan], 2), ([8, 8], -4):
        averages.add(state, np.array([values]), np.ones((1, 1)), np.array([advance]))
    np.testing.assert_allclose(averages.read(state)[0].mean(), [[6.5 / 1.75, 2.5 / 0.75]], rtol=1e-5)


def test_the_ridge_is_weighted_least_squares_around_its_prior():
    generator = np.random.default_rng(0)
    predictors, targets = generator.normal(size=(30, 3)), generator.normal(size=30)
    means, deviations = np.array([0.5, 0, -1]), np.array([0.2, 1, 3])
    ridge = Ridge("test", 10, dict(zip("abc", map(Prior, means, deviations), strict=True)))
    state = ridge.start(1)
    for row, target in zip(predictors, targets, strict=True):
        ridge.add(state, row[None], np.array([[target]]), np.array([[2.0]]), np.ones(1))
    weighted = predictors.T * 2 * 0.5 ** (np.arange(30)[::-1] / 10)
    expected = np.linalg.solve(
        weighted @ predictors + np.diag(deviations**-2), weighted @ targets + means / deviations**2
    )
    np.testing.assert_allclose(
        ridge.fit(TrackRecord(state, None, np.ones((1, 1)), 0), LeadWeights((24,)))[0], expected, rtol=1e-3
    )
