"""What real feeds do, each beside the same simulated weather without it."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtri

from tests.guards import regression_guard
from tests.models.adaptive.feeds import temperatures
from tests.models.rounds import long_case

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FEED = temperatures()
LATER = slice(70, None)


@pytest.fixture(scope="module")
def usual():
    return FEED.play()


@pytest.fixture(scope="module")
def without_good():
    return FEED.only("fair", "poor").play()


def assert_calibrated(played, first=40, last=None):
    assert 0.76 < played.coverage(0.1, first, last) < 0.84
    assert 0.96 < played.coverage(0.01, first, last) < 0.995


def test_it_is_calibrated_and_beats_the_baselines(usual):
    assert_calibrated(usual)
    assert usual.crps() < FEED.play("emos").crps() < regression_guard(0.787, margin=0.063) * FEED.play("vtmos").crps()
    assert not usual.outliers.any()


def test_the_better_expert_weighs_more(usual):
    good, fair, poor = (usual.weights[name][-1].mean() for name in FEED.experts)
    assert good > fair > poor


def test_it_is_wider_when_the_ensembles_are(usual):
    spread, width = FEED.experts["good"].std(axis=1)[40:], (usual.at(0.9) - usual.at(0.1))[40:]
    assert np.corrcoef(spread.ravel(), width.ravel())[0, 1] > 0.6


@pytest.mark.long
def test_single_runs(usual):
    means = {name: members.mean(axis=1, keepdims=True) for name, members in FEED.experts.items()}
    played = replace(FEED, experts=means).play()
    assert_calibrated(played)
    assert played.crps() < 1.04 * usual.crps()


def from_mean_and_spread(members):
    scores = ndtri((np.arange(50) + 0.5) / 50)[:, None]
    return members.mean(axis=1, keepdims=True) + members.std(axis=1, keepdims=True) * scores


def from_quantiles(members):
    return np.quantile(members, [0.1, 0.25, 0.5, 0.75, 0.9], axis=1).swapaxes(0, 1)


@pytest.mark.long
@pytest.mark.parametrize("rebuild", [from_mean_and_spread, from_quantiles])
def test_members_rebuilt_from_a_summary(usual, rebuild):
    played = replace(FEED, experts={name: rebuild(members) for name, members in FEED.experts.items()}).play()
    assert_calibrated(played)
    assert played.crps() == pytest.approx(usual.crps(), rel=0.01)


@pytest.mark.long
@pytest.mark.parametrize("biased", [["good"], ["poor"], ["good", "fair", "poor"]], ids="+".join)
def test_a_bias_of_9_kelvins_is_gone_within_days(usual, biased):
    feed = FEED
    for name in biased:
        feed = feed.change(name, 9)
    played = feed.play()
    assert played.crps(5, 40) < 1.1 * usual.crps(5, 40)
    assert played.crps() < 1.02 * usual.crps()
    assert not played.outliers.any()


@pytest.mark.long
@pytest.mark.parametrize("members", [1, 12])
def test_a_lone_expert_is_calibrated(members):
    feed = replace(FEED, experts={"good": FEED.experts["good"][:, :members]})
    played = feed.play()
    assert_calibrated(played)
    assert played.crps() < 0.7 * feed.play("equal").crps()


@pytest.mark.long
def test_an_expert_that_never_covers_this_lead_does_no_harm(without_good):
    played = FEED.change("good", np.nan).play()
    assert not played.weights["good"].any()
    assert played.crps() == pytest.approx(without_good.crps(), rel=0.01)


@pytest.mark.long
def test_an_expert_that_covers_some_cells_helps_there(usual, without_good):
    played = FEED.change("good", np.nan, cells=slice(12)).play()
    assert played.crps(cells=slice(12)) < 1.03 * without_good.crps(cells=slice(12))
    assert played.crps(cells=slice(12, None)) < 1.02 * usual.crps(cells=slice(12, None))


@pytest.mark.long
def test_a_biased_expert_that_comes_and_goes_never_hurts(without_good):
    played = FEED.change("good", 9).change("good", np.nan, slice(None, None, 2)).play()
    assert_calibrated(played)
    assert played.crps() < without_good.crps()


@pytest.mark.long
@pytest.mark.parametrize("bias", [0, 9])
def test_an_expert_that_joins_does_no_harm_and_soon_helps(usual, without_good, bias):
    played = FEED.change("good", bias).change("good", np.nan, slice(70)).play()
    assert played.crps(70, 80) < 1.02 * without_good.crps(70, 80)
    assert played.crps(100) < 1.03 * usual.crps(100) < without_good.crps(100)


@pytest.mark.long
def test_the_best_expert_leaves(without_good):
    played = FEED.change("good", np.nan, LATER).play()
    assert not played.weights["good"][LATER].any()
    assert played.crps(70) < 1.03 * without_good.crps(70)
    assert_calibrated(played, 70)


@pytest.mark.parametrize("jump", [long_case(2), -9])
def test_an_upgrade_that_moves_a_bias_is_followed(usual, jump):
    """The guards were measured on the larger jump."""
    played = FEED.change("good", jump, LATER).play()
    assert played.crps(84, 105) < regression_guard(1.138, margin=0.012) * usual.crps(84, 105)
    assert played.crps(105) < regression_guard(1.078, margin=0.002) * usual.crps(105)


@pytest.mark.long
@pytest.mark.parametrize("jump", [3, 15])
def test_a_lasting_change_of_the_truth_is_followed(usual, jump):
    played = FEED.change_truth(jump, LATER).play()
    assert abs((played.at(0.5) - played.truth)[90:].mean()) < 0.15 * jump
    assert not played.outliers[85:].any()


@pytest.mark.long
def test_an_upgrade_that_makes_the_worst_expert_the_best_is_noticed(usual):
    members = FEED.experts["poor"].copy()
    members[LATER] += FEED.truth[LATER, None] - members[LATER, :1]
    played = replace(FEED, experts=FEED.experts | {"poor": members}).play()
    assert played.crps(110) < 0.8 * usual.crps(110)
    assert played.weights["poor"][-1].mean() > 2 * usual.weights["poor"][-1].mean()


def test_one_broken_run_is_outvoted_and_forgotten(usual):
    broken = FEED.change("fair", 40, slice(70, 71))
    played = broken.play()
    assert played.crps(70, 71) < regression_guard(0.052, margin=0.148) * broken.play("emos").crps(70, 71)
    assert played.crps(71, 100) < 1.03 * usual.crps(71, 100)


@pytest.mark.long
def test_five_weeks_without_truth(usual):
    feed = FEED.change_truth(np.nan, slice(60, 95))
    played, emos = (replace(feed.play(name), truth=FEED.truth) for name in ("adaptive", "emos"))
    assert played.crps(60, 95) < min(1.03 * emos.crps(60, 95), 1.15 * usual.crps(60, 95))
    assert played.crps(95) < 1.02 * usual.crps(95)
    assert_calibrated(played, 60)


@pytest.mark.long
def test_truth_six_days_late(usual):
    played = FEED.play(delay=6)
    assert_calibrated(played)
    assert played.crps() < min(1.03 * FEED.play("emos", delay=6).crps(), 1.15 * usual.crps())


@pytest.mark.parametrize("cells", [1, 24], ids=["alone", "in a domain"])
@pytest.mark.parametrize(("day", "error"), [long_case(70, 30), long_case(70, -1000), (8, 30)])
def test_an_outlier_is_flagged_and_harmless(cells, day, error):
    feed = temperatures(day + 30, cells)
    clean, played = feed.play(), feed.change_truth(error, day, 0).play()
    assert np.argwhere(played.outliers).tolist() == [[day, 0]]
    assert played.crps(day + 1, cells=[0]) < 1.05 * clean.crps(day + 1, cells=[0])


@pytest.mark.parametrize("error", [15, long_case(30), long_case(-1000)])
def test_an_outlier_as_the_first_observation_spoils_nothing(error):
    feed = temperatures(30, 1)
    played, without = feed.change_truth(error, 0).play(), feed.change_truth(np.nan, 0).play()
    assert played.crps(1) < 1.05 * without.crps(1)
