"""Rain and wind speed, on simulated weather."""

import numpy as np
import pytest

from tests.models.adaptive.feeds import CELLS, bounded
from tests.models.rounds import cells_of, long_case

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def rain(signal):
    return bounded(np.tile(np.array(signal, float)[:, None], CELLS), lambda wetness: 2.5 * wetness**1.7)


RAIN = rain([0] * 140)
WIND = bounded(np.full((140, CELLS), 3.5), lambda strength: strength**1.3, "wind_speed")


@pytest.mark.parametrize("feed", [RAIN, long_case(WIND)], ids=["rain", "wind"])
def test_it_beats_every_raw_expert_and_is_calibrated(feed):
    played = feed.play()
    assert played.crps() < feed.play("equal").crps()
    assert played.crps() < 0.95 * min(feed.only(name).play("equal").crps() for name in feed.experts)
    assert (played.truth > played.at(0.9))[40:].mean() == pytest.approx(0.1, abs=0.03)
    assert (played.truth < played.at(0.1))[40:].mean() < 0.13
    assert not played.outliers.any()


@pytest.mark.parametrize("name", ["adaptive", "emos"])
def test_no_quantile_is_negative_even_before_the_learner_cuts_it(name):
    learner = RAIN.learner(name)
    issued = learner.method.issue(
        learner.state, RAIN.case(0), learner.method.join([learner.method.pool(learner.state, cells_of(CELLS))])
    )
    assert issued.quantiles.min() == 0


def test_a_dry_day_has_its_own_probability():
    played = RAIN.play()
    chance, dry = (played.quantiles[40:, :, 3:-3] == 0).mean(axis=2), played.truth[40:] == 0
    for likely in chance > 0.5, chance <= 0.5:
        assert chance[likely].mean() == pytest.approx(dry[likely].mean(), abs=0.07)


@pytest.mark.long
@pytest.mark.parametrize("before", [0, 60], ids=["from a cold start", "after a wet season"])
def test_a_dry_season_does_not_unlearn_the_monsoon(before):
    feed = rain([0.5] * before + [-6] * 200 + [0.5] * 30)
    played = feed.play()
    assert played.at(0.9)[-100:-30].mean() < 0.1
    assert played.crps(-30) < feed.play("equal").crps(-30)
    assert not played.outliers.any()


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "units"),
    [("precipitation", "mm"), ("precipitation", "m"), ("precipitation_rate", "mm/s")],
)
def test_a_broken_gauge_is_flagged_and_harmless_in_any_unit(name, units):
    feed = rain([0] * 100).declared(name)
    clean, played = feed.in_unit(units).play(), feed.change_truth(999, 70, 0).in_unit(units).play()
    assert np.argwhere(played.outliers).tolist() == [[70, 0]]
    assert played.crps(71, 100, [0]) < 1.05 * clean.crps(71, 100, [0])


def test_rain_in_metres_is_rain_in_millimetres():
    feed = rain([0] * 30)
    metres = feed.in_unit("m")
    difference = abs(metres.play().quantiles * 1000 - feed.play().quantiles)
    assert difference[0].max() < 1e-4
    assert difference.mean() < 5e-3  # a stored predictor may be rounded the other way
