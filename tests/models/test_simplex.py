import numpy as np
import pytest

from models import ensembles, simplex
from models.hindsight import best_mixture
from tests.models.hindsight import mixture_loss
from tests.models.rounds import cdfs_at, long_case, make_rounds


def totals_of(rounds, cells, size):
    errors, distances = np.zeros((cells, size)), np.zeros((cells, size, size))
    for case, observation in rounds:
        errors += ensembles.absolute_errors(case.members, observation)
        distances += ensembles.distances(case.members)
    return errors, distances


def integrate(errors, distances, cdfs, seen):
    """The paper's formula at η = 2, by importance sampling around the best mixture."""
    shape = 1 + seen**0.5 * best_mixture(errors[None], distances[None])[0]
    mixtures = np.random.default_rng(0).dirichlet(shape, 100_000)
    losses = mixtures @ errors - np.sum(mixtures @ distances * mixtures, axis=1) / 2
    masses = np.exp(-2 * (losses - losses.min()) - np.log(mixtures) @ (shape - 1))
    assert masses.sum() ** 2 / (masses @ masses) > 200
    below, above = (masses @ np.exp(-2 * each**2) for each in (mixtures @ cdfs, 1 - mixtures @ cdfs))
    return 0.5 - np.log(below / above) / 4


@pytest.mark.parametrize("size", [2, long_case(3), long_case(6)])
@pytest.mark.parametrize(("seen", "tolerance"), [(0, 0.02), (1, 0.02), (5, 0.02), (30, 0.005), (100, 0.005)])
def test_the_moments_give_the_integral(size, seen, tolerance):
    *rounds, (case, _) = make_rounds(seen + 1, cells=3, sizes=(20,) * size)
    errors, distances = totals_of(rounds, 3, size)
    means, covariances = simplex.moments(errors, distances, 2)
    for cell in range(3):
        members = [each[cell] for each in case.members]
        cdfs = cdfs_at(members, np.quantile(members, np.linspace(0, 1, 15)))
        variance = np.einsum("iy,ij,jy->y", cdfs, covariances[cell], cdfs)
        blend = 0.5 + (means[cell] @ cdfs - 0.5) / (1 + 4 * variance)
        np.testing.assert_allclose(blend, integrate(errors[cell], distances[cell], cdfs, seen), atol=tolerance)


@pytest.mark.parametrize("size", [2, 5, 30])
@pytest.mark.parametrize("rate", [1e-6, 2, 1e3, 1e6])
def test_the_moments_are_those_of_a_distribution_on_the_simplex(size, rate):
    mean, covariance = simplex.moments(*totals_of(make_rounds(3, 70, (3,) * size), 70, size), rate)
    np.testing.assert_allclose(mean.sum(axis=1), 1)
    np.testing.assert_allclose(covariance.sum(axis=1), 0, atol=1e-9)
    assert np.linalg.eigvalsh(covariance).min() > -1e-9
    assert (covariance.diagonal(axis1=1, axis2=2) <= 1.01 * mean**2).all()  # which makes the blend monotone


def test_long_experience_ends_at_the_best_mixture():
    errors, distances = totals_of(make_rounds(40, 20, (5,) * 5), 20, 5)
    np.testing.assert_allclose(simplex.moments(errors, distances, 1e5)[0], best_mixture(errors, distances), atol=2e-3)


@pytest.mark.parametrize("device", [None, "cpu"])
@pytest.mark.parametrize("rounds", [1e3, 1e7])
def test_approximate_distances_of_alike_experts_do_no_harm(device, rounds):
    alike = [0, 0, 0, 0, 1, 2]
    errors, distances = totals_of(make_rounds(10, cells=50), 50, 3)
    errors, distances = errors[:, alike] / 10, distances[:, alike][:, :, alike] / 10
    noise = np.random.default_rng(0).normal(0, 0.002, distances.shape)
    mean, _ = simplex.moments(rounds * errors, rounds * distances * (1 + noise + noise.swapaxes(1, 2)), 2, device)
    best = best_mixture(errors, distances)
    np.testing.assert_allclose(mixture_loss(errors, distances, mean), mixture_loss(errors, distances, best), atol=5e-3)


def test_a_huge_error_that_all_share_changes_nothing():
    errors, distances = totals_of(make_rounds(10), 4, 3)
    expected, _ = simplex.moments(errors, distances, 2)
    np.testing.assert_allclose(simplex.moments(errors + 1e10, distances, 2)[0], expected, atol=1e-5)


def test_a_cell_without_numbers_spoils_no_other():
    errors, distances = totals_of(make_rounds(10, cells=130), 130, 3)
    expected, _ = simplex.moments(errors, distances, 2)
    errors[0], distances[1] = np.nan, np.inf
    np.testing.assert_array_equal(simplex.moments(errors, distances, 2)[0][2:], expected[2:])
