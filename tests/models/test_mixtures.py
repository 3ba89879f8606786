import numpy as np
import pytest

from models.catalogue import METHODS
from models.hindsight import best_mixture
from models.method import LEVELS, Setup
from models.simplex import gram
from tests.models.hindsight import Hindsight, mixture_loss
from tests.models.rounds import NAMES, TEMPERATURE, case_of, change_members, forecast, make_rounds, play


def test_equal_weighs_experts_and_not_members():
    issued = METHODS["equal"].build(Setup(("a", "b"), TEMPERATURE)).issue({}, case_of([0], [1] * 50), {})
    np.testing.assert_array_equal(issued.quantiles[0], LEVELS > 0.5)


def test_vovk_weighs_by_the_exponential_of_the_crps():
    rounds = [(case_of([0, 1, 2], [3]), np.ones(1))] * 3
    masses = np.exp(-2 * np.array([2 / 9, 2]))
    issued = forecast(METHODS["vovk"].build(Setup(("a", "b"), TEMPERATURE)), rounds)
    np.testing.assert_allclose(issued.weights[0], masses / masses.sum(), rtol=1e-6)


def test_vovk_still_ranks_the_others_when_a_far_better_expert_is_absent():
    rounds = [(case_of([0], [2000], [2001]), np.zeros(1)), (case_of([], [0], [1]), np.zeros(1))]
    issued = forecast(METHODS["vovk"].build(Setup(NAMES, TEMPERATURE)), rounds)
    np.testing.assert_allclose(issued.weights[0], np.array([0, np.e, 1]) / (np.e + 1), rtol=1e-6)


@pytest.mark.parametrize("name", ["unet", "mowe"])
@pytest.mark.parametrize(("network", "weights"), [([5], [0, 0, 1]), ([np.nan], [0.5, 0.5, 0]), ([], [0.5, 0.5, 0])])
def test_a_network_stands_alone_or_gives_way_to_equal_weights(name, network, weights):
    issued = METHODS[name].build(Setup(NAMES, TEMPERATURE, network="c")).issue({}, case_of([0], [1], network), {})
    np.testing.assert_array_equal(issued.weights[0], weights)
    assert set(issued.quantiles[0]) == ({5} if weights[2] else {0, 1})


def test_no_shift_of_weight_improves_on_hindsight():
    method = Hindsight(Setup(tuple("abcde"), TEMPERATURE))
    state, _ = play(method, make_rounds(30, cells=20, sizes=(4, 1, 9, 2, 6), gaps=0.1))
    best, totals = method.best_weights(state), method.losses.totals(state)
    assert best.min() == 0
    np.testing.assert_allclose(best.sum(axis=1), 1)
    slopes = np.einsum("cij,cj->ci", gram(*totals), best)
    np.testing.assert_allclose(slopes.min(axis=1), mixture_loss(*totals, best), rtol=1e-6)


def test_hindsight_over_several_states_counts_all_their_cells():
    method = Hindsight(Setup(("a", "b"), TEMPERATURE))
    states = [play(method, [(case_of([0], [1]), np.array([truth]))])[0] for truth in (0, 0, 0, 1)]
    np.testing.assert_allclose(method.best_shared_weights(states), [0.75, 0.25], atol=1e-6)


def test_hindsight_shares_evenly_where_it_cannot_tell():
    method = Hindsight(Setup(("a", "b"), TEMPERATURE))
    state, _ = play(method, change_members(make_rounds(5), lambda members: members[:1] * 2))
    np.testing.assert_allclose(method.best_weights(state), 0.5, atol=1e-3)
    np.testing.assert_allclose(best_mixture(np.zeros((1, 4)), np.zeros((1, 4, 4))), 0.25)
