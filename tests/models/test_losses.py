from copy import deepcopy

import numpy as np
import pytest

from models.method import Case, Origin, Setup
from models.vtmos import Vtmos
from tests.models.hindsight import mixture_loss
from tests.models.rounds import NAMES, TEMPERATURE, assert_same_state, case_of, make_rounds, mixture_crps, play


@pytest.mark.parametrize(("half_life", "interval_days"), [(None, 1), (3, 1), (3, 365)])
def test_the_state_is_the_faded_crps_of_any_mixture_with_the_blend_for_absent_experts(half_life, interval_days):
    method = Vtmos(Setup(NAMES, TEMPERATURE, half_life=half_life, interval_days=interval_days))
    made = make_rounds(12, gaps=0.25)
    rounds = [(Case(case.members, case.valid_day * interval_days), observation) for case, observation in made]
    state, forecasts = play(method, rounds)
    mixture, expected = np.array([0.2, 0.5, 0.3]), np.zeros(4)
    for (case, observation), issued in zip(rounds, forecasts, strict=True):
        for cell in np.flatnonzero(case.present.any(axis=1)):
            present = case.present[cell]
            weights = mixture * present + mixture[~present].sum() * issued.weights[cell]
            age = (state["clock"][cell] - case.valid_day[cell]) / interval_days
            score = mixture_crps([each[cell] for each in case.members], weights, observation[cell])
            expected[cell] += 0.5 ** (age / (half_life or np.inf)) * score
    np.testing.assert_allclose(mixture_loss(*method.losses.totals(state), mixture), expected, rtol=1e-6)


@pytest.fixture(params=[None, 4.0], ids=["remembering", "forgetting"])
def history(request):
    method, rounds = Vtmos(Setup(NAMES, TEMPERATURE, half_life=request.param)), make_rounds(10, gaps=0.2)
    state, forecasts = play(method, rounds)
    return method, state, [(case, issued, truth) for (case, truth), issued in zip(rounds, forecasts, strict=True)]


def learn_all(method, lessons):
    state = method.start(4)
    for lesson in lessons:
        method.learn(state, *lesson)
    return state


def test_late_observations_add_in_any_order(history):
    method, state, lessons = history
    assert_same_state(learn_all(method, [lessons[i] for i in np.random.default_rng(0).permutation(10)]), state)


def test_a_correction_leaves_no_trace_of_the_wrong_value(history):
    method, expected, lessons = history
    case, issued, right = lessons[3]
    wrong = right + np.float32([30, 0, -2, 0])
    state = learn_all(method, [*lessons[:3], (case, issued, wrong), *lessons[4:]])
    assert not np.allclose(state["errors"], expected["errors"])
    method.correct(state, case, issued, *(np.where(wrong != right, each, np.nan) for each in (wrong, right)))
    assert_same_state(state, expected)


def test_a_new_expert_is_as_if_it_had_always_been_absent(history):
    method, state, lessons = history
    wider = Vtmos(Setup((*NAMES, "d", "e"), TEMPERATURE, half_life=method.setup.half_life))
    nobody = (np.empty((4, 0), np.float32),) * 2
    lessons = [(Case(case.members + nobody, case.valid_day), *rest) for case, *rest in lessons]
    assert_same_state(wider.carry(deepcopy(state), Origin(1, NAMES, ())), learn_all(wider, lessons))


def test_a_round_after_ages_replaces_all_others():
    method = Vtmos(Setup(("a", "b"), TEMPERATURE, half_life=1))
    state, _ = play(method, [(case_of([0], [9], day=-1e5), np.zeros(1)), (case_of([3], [1], day=1e5), np.zeros(1))])
    np.testing.assert_array_equal(method.losses.totals(state)[0], [[3, 1]])
