"""What is stored: the state and the memo."""

from copy import deepcopy
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from models.method import Issued, Origin
from tests.guards import regression_guard
from tests.models.adaptive.feeds import bounded, temperatures
from tests.models.rounds import Stream, assert_same_state, dated

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FEED = temperatures(80)
each_method = pytest.mark.parametrize("name", ["adaptive", "emos"])
each_feed = pytest.mark.parametrize("feed", [FEED, bounded(np.zeros((40, 6)), np.square)], ids=["temperature", "rain"])


def teach(learner, feed, indices):
    for index in indices:
        learner.learn(case := feed.case(index), learner.issue(case), feed.truth[index])
    return learner


def issue_ahead(learner, feed, indices):
    return [(feed.case(index), learner.issue(feed.case(index)), feed.truth[index]) for index in indices]


@each_method
@each_feed
def test_observations_add_up_in_any_order(name, feed):
    learner = teach(feed.learner(name), feed, range(20))
    other, lessons = deepcopy(learner), issue_ahead(learner, feed, range(20, 26))
    for early, shuffled in zip(lessons, [lessons[index] for index in (5, 0, 3, 1, 4, 2)], strict=True):
        learner.learn(*early)
        other.learn(*shuffled)
    assert_same_state(other.state, learner.state, 1e-4)


@each_method
@each_feed
@pytest.mark.parametrize("error", [2, 60])
def test_a_correction_leaves_no_trace_of_the_wrong_value(name, feed, error):
    learner = teach(feed.learner(name), feed, range(20))
    other, ((case, issued, truth), *later) = deepcopy(learner), issue_ahead(learner, feed, range(20, 24))
    learner.learn(case, issued, truth)
    other.learn(case, issued, truth + error)
    for lesson in later:
        learner.learn(*lesson)
        other.learn(*lesson)
    other.learn(case, issued, truth, previous=truth + error)
    assert_same_state(other.state, learner.state, 1e-4)


def test_a_large_grid_keeps_little_for_each_row():
    learner = Stream.start("adaptive", replace(FEED.learner().method.setup, cells=10**6), 24)
    nobody = dated([members[:, :0] for members in FEED.case(0).members], 20_000)
    memos = [learner.issue(nobody).memo, teach(learner, FEED, range(30)).issue(FEED.case(30)).memo]
    assert [{name: each.shape for name, each in memo.items()} for memo in memos[1:]] == [
        {name: each.shape for name, each in memos[0].items()}
    ]
    assert sum(each[0].nbytes for each in memos[1].values()) < regression_guard(108, margin=12)
    assert sum(each[0].nbytes for each in learner.state.values()) < regression_guard(1040, margin=60)


def test_a_state_and_a_forecast_of_version_2_carry_on():
    """The file holds what that version had made of this simulated feed after 60 rounds, and its next forecast."""
    feed, stored = temperatures(80, 2), dict(np.load(Path(__file__).with_name("version_2.npz")))
    waiting = Issued(stored.pop("quantiles"), stored.pop("weights"), {"parts": stored.pop("parts")})
    learner, always = feed.learner(), teach(feed.learner(), feed, range(61))
    learner.state = learner.method.carry(stored, Origin(2, tuple(feed.experts), ("temperature",)))
    np.testing.assert_allclose(
        learner.issue(feed.case(60)).quantiles[:, 10:-10], waiting.quantiles[:, 10:-10], atol=0.25
    )
    learner.learn(feed.case(60), waiting, feed.truth[60])
    assert (learner.state["clock"] == 20_060).all()
    carried, expected = (teach(each, feed, range(61, 79)).issue(feed.case(79)) for each in (learner, always))
    np.testing.assert_allclose(carried.quantiles[:, 10:-10], expected.quantiles[:, 10:-10], atol=0.15)


def test_a_correction_to_an_absurd_value_is_an_outlier():
    learner = teach(FEED.learner(), FEED, range(20))
    ((case, issued, truth),) = issue_ahead(learner, FEED, [20])
    assert not learner.learn(case, issued, truth).any()
    assert np.flatnonzero(learner.learn(case, issued, truth + 60 * (np.arange(24) == 3), previous=truth)) == [3]


def test_pascals_are_hectopascals_from_the_first_round():
    feed = temperatures(12).declared("pressure")
    usual, played = feed.play(), feed.in_unit("Pa").play()
    np.testing.assert_allclose(played.quantiles / 100, usual.quantiles, atol=0.02)
    assert not played.outliers.any()


@pytest.mark.long
def test_a_network_can_be_appended_and_then_switched():
    noise = np.random.default_rng(1).normal(size=(2, 80, 4, 24))
    networks = {"unet": FEED.truth[:, None] + 1.0 * noise[0], "mowe": FEED.truth[:, None] + 0.6 * noise[1]}
    learner = teach(FEED.learner(), FEED, range(20))
    feed = FEED
    for start, name in (20, "unet"), (50, "mowe"):
        absent = {network: members * np.nan for network, members in networks.items() if network in feed.experts}
        feed = replace(feed, experts=feed.experts | absent | {name: networks[name]})
        method = feed.learner(network=name).method
        learner = teach(learner.carried(method.setup), feed, range(start, start + 29))
        weights = learner.issue(feed.case(start + 29)).weights.mean(axis=0)
        assert weights[-1] > weights[1:-1].max()
    assert weights[method.components.index("unet")] == 0


@pytest.mark.long
def test_the_rate_and_the_half_life_can_be_set():
    def poor(**settings):
        return FEED.play(**settings).weights["poor"][-1].mean()

    assert poor(rate=1e-6) == pytest.approx(1 / 4, abs=0.01)
    assert poor(rate=20) < poor() < poor(half_life=3)
