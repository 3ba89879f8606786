"""What is stored: the state and the memo."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from tests.models.adaptive.feeds import bounded, temperatures
from tests.models.rounds import assert_same_state, dated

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


def test_the_memo_keeps_its_shape_and_both_stay_small():
    learner = FEED.learner()
    nobody = dated([members[:, :0] for members in FEED.case(0).members], 20_000)
    memos = [learner.issue(nobody).memo, teach(learner, FEED, range(5)).issue(FEED.case(5)).memo]
    assert [{name: each.shape for name, each in memo.items()} for memo in memos] == [{"parts": (24, 39)}] * 2
    assert sum(each[0].nbytes for each in learner.state.values()) < 1200


def test_a_network_can_be_appended_and_then_switched():
    noise = np.random.default_rng(1).normal(size=(2, 80, 4, 24))
    networks = {"unet": FEED.truth[:, None] + 1.2 * noise[0], "mowe": FEED.truth[:, None] + 0.6 * noise[1]}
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


def test_a_new_station_borrows_its_width_from_the_domain():
    tenfold = replace(FEED, experts={name: 10 * each[:, :1] for name, each in FEED.only("good").experts.items()})
    played = replace(tenfold, truth=10 * FEED.truth).change_truth(np.nan, cells=0).play()
    widths = (played.at(0.9) - played.at(0.1))[-20:].mean(axis=0)
    assert 0.7 < widths[0] / widths[1:].mean() < 1.5


def test_the_rate_and_the_half_life_can_be_set():
    def poor(**settings):
        return FEED.play(**settings).weights["poor"][-1].mean()

    assert poor(rate=1e-6) == pytest.approx(1 / 4, abs=0.01)
    assert poor(rate=20) < poor() < poor(half_life=3)
