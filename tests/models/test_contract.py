"""What `models.method` promises, held against every method in the catalogue."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given

from models.catalogue import METHODS
from models.crps import quantile_crps
from models.method import LEVELS, Case, Issued, Setup
from tests.models.rounds import (
    NAMES,
    TEMPERATURE,
    Stream,
    assert_same_state,
    awkward_cases,
    cells_of,
    change_members,
    dated,
    declare,
    forecast,
    long_case,
    make_rounds,
    play,
)

OVER_RAW_EXPERTS = ["equal", "vovk", "vtmos", "vtmos-sampled"]

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
# These run the same classes as `unet`, `vtmos+unet` and `vovk`.
TWINS = {"mowe", "vtmos+mowe", "vovk+unet"}
each_method = pytest.mark.parametrize("name", [long_case(name) if name in TWINS else name for name in METHODS])


def build(name, experts=NAMES, cells=4, declaration=TEMPERATURE, **settings):
    network = "c" if METHODS[name].network in {"unet", "mowe"} and "c" in experts else None
    setup = Setup(tuple(experts), declaration, network=network, samples=200, cells=cells, **settings)
    return METHODS[name].build(setup)


def assert_sound(method, case, issued):
    covered = case.present.any(axis=1)
    assert (issued.quantiles.shape, issued.quantiles.dtype) == ((case.rows, len(LEVELS)), np.float32)
    assert (issued.weights.shape, issued.weights.dtype) == ((case.rows, len(method.components)), np.float32)
    assert np.isfinite(issued.quantiles[covered]).all()
    assert np.isnan(issued.quantiles[~covered]).all()
    assert (np.diff(issued.quantiles[covered]) >= 0).all()
    assert (issued.weights >= 0).all()
    np.testing.assert_allclose(issued.weights.sum(axis=1), covered, atol=1e-5)
    assert not issued.weights[:, -len(case.members) :][~case.present].any()


def assert_plays_soundly(method, rounds):
    for (case, _), issued in zip(rounds, play(method, rounds)[1], strict=True):
        assert_sound(method, case, issued)


@each_method
@pytest.mark.parametrize("variable", ["temperature", "wind_speed"])
def test_forecasts_are_sound_whoever_is_absent(name, variable):
    rounds = make_rounds(25, gaps=0.35)
    rounds[5:8] = change_members(rounds[5:8], lambda members: [members[0][:, :0], *members[1:]])
    rounds[9:10] = change_members(rounds[9:10], lambda members: [each[:, :0] for each in members])
    assert_plays_soundly(build(name, declaration=declare(variable)), rounds)


@pytest.mark.long
@each_method
@given(case=awkward_cases)
def test_forecasts_are_sound_on_awkward_members(name, case):
    rounds = [(dated(case.members, day), np.float32([day])) for day in range(3)]
    assert_plays_soundly(build(name, "abcde"[: len(case.members)]), rounds)


@each_method
@pytest.mark.parametrize("variable", ["temperature", "wind_speed"])
def test_experts_that_are_never_wrong_are_believed(name, variable):
    dry = np.zeros((1, 2), np.float32)
    rounds = [(dated((dry, dry, dry), day), dry[:, 0]) for day in range(60)]
    method = build(name, declaration=declare(variable))
    issued = forecast(method, rounds)
    assert_sound(method, rounds[-1][0], issued)
    assert quantile_crps(np.maximum(issued.quantiles, 0), dry[:, 0]) < 0.1


@each_method
@pytest.mark.parametrize("copies", [1, long_case(2), 3])
def test_one_expert_or_its_copies_give_its_own_forecast(name, copies):
    rounds, method = change_members(make_rounds(20), lambda members: members[:1] * copies), build(name, NAMES[:copies])
    case, issued = rounds[-1][0], forecast(method, rounds)
    assert_sound(method, case, issued)
    if name in OVER_RAW_EXPERTS:
        expected = np.quantile(case.members[0], LEVELS, axis=1, method="inverted_cdf").T
        np.testing.assert_array_equal(issued.quantiles, expected)
        np.testing.assert_allclose(issued.weights, 1 / copies, atol=0.05)


@each_method
def test_the_order_of_experts_does_not_matter(name):
    rounds = make_rounds(20, gaps=0.1)
    expected = forecast(build(name), rounds)
    issued = forecast(build(name, NAMES[::-1]), change_members(rounds, reversed))
    np.testing.assert_allclose(issued.quantiles, expected.quantiles, atol=2e-3)
    np.testing.assert_allclose(issued.weights[:, :-4:-1], expected.weights[:, -3:], atol=1e-3)


@each_method
@pytest.mark.parametrize(("units", "degree", "zero"), [("K", 1, 273.15), ("degF", 1.8, 32)])
def test_the_unit_does_not_matter(name, units, degree, zero):
    rounds = make_rounds(20, gaps=0.1)
    converted = change_members(rounds, lambda members: [each * degree + zero for each in members])
    issued = forecast(
        build(name, declaration=declare("temperature", units=units)),
        [(case, truth * degree + zero) for case, truth in converted],
    )
    expected = forecast(build(name), rounds)
    np.testing.assert_allclose((issued.quantiles - zero) / degree, expected.quantiles, atol=1e-2)
    np.testing.assert_allclose(issued.weights, expected.weights, atol=2e-3)


@each_method
def test_tiles_never_change_a_result(name):
    method, rounds, tiles = build(name, cells=70), make_rounds(6, cells=70, gaps=0.1), [slice(0, 1), slice(1, 70)]
    states = [method.start(1), method.start(69)]
    for (case, observation), expected in zip(rounds, play(method, rounds)[1], strict=True):
        pooled = method.join([method.pool(states[0], cells_of(1)), method.pool(states[1], cells_of(69, 1))])
        for tile, state in zip(tiles, states, strict=True):
            part = Case(tuple(each[tile] for each in case.members), case.valid_day[tile])
            issued = method.issue(state, part, pooled)
            method.learn(state, part, issued, observation[tile])
            np.testing.assert_allclose(issued.quantiles, expected.quantiles[tile], rtol=1e-6, atol=1e-6)


@pytest.fixture
def lesson(name):
    """A learner with some history, then a case, its forecast, and the observation that has yet to be learned."""
    *rounds, (case, observation) = make_rounds(15)
    learner = Stream.start(name, build(name).setup, 4)
    play(learner.method, rounds, learner.state)
    return learner, case, learner.issue(case), observation


@each_method
def test_issuing_changes_nothing(lesson):
    learner, case, issued, _ = lesson
    before = deepcopy(learner.state)
    np.testing.assert_array_equal(learner.issue(case).quantiles, issued.quantiles)
    assert_same_state(learner.state, before, 0)


@each_method
def test_a_cell_without_an_observation_waits_and_a_repeat_counts_once(lesson):
    learner, case, issued, observation = lesson
    before, at_once = deepcopy(learner.state), deepcopy(learner)
    at_once.learn(case, issued, observation)
    partial = np.where([True, False, True, False], observation, np.nan)
    learner.learn(case, issued, partial)
    assert_same_state(*({key: each[1::2] for key, each in state.items()} for state in (learner.state, before)), 0)
    learner.learn(case, issued, observation, previous=partial)
    learner.learn(case, issued, observation, previous=observation)
    assert_same_state(learner.state, at_once.state, 1e-6)


@each_method
def test_a_correction_touches_only_its_cell(lesson):
    learner, case, issued, observation = lesson
    wrong = observation + np.float32([3, 0, 0, 0])
    learner.learn(case, issued, wrong)
    before = deepcopy(learner.state)
    learner.learn(case, issued, observation, previous=wrong)
    assert_same_state(*({key: each[1:] for key, each in state.items()} for state in (learner.state, before)), 0)
    assert_sound(learner.method, case, learner.issue(case))


@each_method
def test_an_expert_can_join_while_a_forecast_waits_for_its_observation(name, lesson):
    learner, case, issued, observation = lesson
    wider = build(name, (*NAMES, "d"))
    assert wider.components == (*learner.method.components, "d")
    learner = learner.carried(wider.setup)
    assert {key: each.shape for key, each in learner.state.items()} == {
        key: each.shape for key, each in wider.start(4).items()
    }
    case = replace(case, members=(*case.members, case.members[0][:, :0]))
    learner.learn(case, issued, observation + 1)
    learner.learn(case, issued, observation, previous=observation + 1)
    joined = Case((*case.members[:3], case.members[0] + 0.5), case.valid_day + 1)
    assert_sound(wider, joined, learner.issue(joined))


@pytest.mark.parametrize("name", [name for name in METHODS if name not in {"equal", "unet", "mowe"}])
@pytest.mark.parametrize("order", [1, long_case(-1)], ids=["in order", "newest first"])
def test_learning_beats_equal_weights_beside_a_bad_expert(name, order):
    rounds = change_members(make_rounds(60), lambda members: [*members[:2], members[2] + 8])
    rounds[:30] = rounds[:30][::order]

    def score(name):
        later = zip(play(build(name), rounds)[1][30:], rounds[30:], strict=True)
        return np.mean([quantile_crps(issued.quantiles, observation) for issued, (_, observation) in later])

    assert score(name) < 0.8 * score("equal")


@each_method
def test_leads_of_different_runs_are_learned_together_and_change_no_other_row(name):
    stream = Stream.start(name, build(name, leads=(24, 48, 72), cells=2).setup, 6)
    ahead = np.repeat([0, 1, 2], 2)
    rounds = [(replace(case, valid_day=case.valid_day + ahead), truth) for case, truth in make_rounds(8, cells=6)]
    for case, truth in rounds[:6]:
        stream.learn(case, stream.issue(case), truth)
    (older, _), (newer, _) = rounds[6:]
    first, last, truth = stream.issue(older), stream.issue(newer), rounds[7][1]

    def gather(of_older, of_newer):
        return np.concatenate([of_newer[:2], of_older[2:4]])

    case = Case(tuple(map(gather, older.members, newer.members)), gather(older.valid_day, newer.valid_day))
    memo = {key: gather(first.memo[key], last.memo[key]) for key in first.memo}
    issued = Issued(gather(first.quantiles, last.quantiles), gather(first.weights, last.weights), memo, last.predictors)
    together = deepcopy(stream)
    part = {key: each[:4] for key, each in together.state.items()}
    together.learner.learn("temperature", part, case, issued, truth[:4])
    stream.learn(newer, last, np.where(ahead == 0, truth, np.nan))
    stream.learn(older, first, np.where(ahead == 1, truth, np.nan))
    assert_same_state(together.state, stream.state, 1e-6)
