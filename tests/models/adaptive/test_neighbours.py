"""Cells without truth, on a simulated map whose biases follow position and height."""

from functools import cache

import numpy as np
import pytest

from models.crps import quantile_crps
from models.learner import Learner
from models.method import Case, Cells, Setup
from tests.guards import regression_guard
from tests.models.rounds import TEMPERATURE, long_case

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
COUNT, DAYS = 120, 25
HIDDEN = np.arange(COUNT) % 3 > 0


def play(size=COUNT, tiles=(slice(0, COUNT),), heights=True, hidden=HIDDEN):
    """The last day's table and truth. `size` is that of the domain which the method is told of."""
    generator = np.random.default_rng(0)
    latitude, longitude, height = generator.uniform(0, [[3], [3], [1500]], (3, COUNT))
    bias = 3 * np.sin(1.5 * longitude) + height / 400 + 0.5 * generator.normal(size=COUNT)
    places = latitude, longitude, height if heights else np.full(COUNT, np.nan)
    learner = Learner("adaptive", {"temperature": Setup(("a",), TEMPERATURE, cells=size)})
    method = learner.methods["temperature"]
    parts = [
        (tile, Cells(tile.start, *(each[tile] for each in places)), method.start(len(bias[tile]))) for tile in tiles
    ]
    for day in range(DAYS):
        truth, tables = 280 + 3 * generator.normal(size=COUNT), []
        forecast = np.float32(truth + bias + generator.normal(size=COUNT))[:, None]
        pooled = {"temperature": method.join([method.pool(state, cells) for _, cells, state in parts])}
        for tile, cells, state in parts:
            case = Case((forecast[tile],), np.full(len(cells.latitude), day + 1.0))
            issued = learner.issue({"temperature": state}, {"temperature": case}, pooled, cells, day)["temperature"]
            learner.learn("temperature", state, case, issued, np.where(hidden, np.nan, truth)[tile])
            tables.append(issued.quantiles)
    return np.concatenate(tables), truth


@cache
def play_untiled(size):
    return play(size)


def hidden_score(**settings):
    return quantile_crps(*play(**settings))[HIDDEN].mean()


@pytest.mark.parametrize("size", [COUNT, 5000], ids=["stations", "grid"])
def test_a_cell_without_truth_learns_from_those_around_it_and_is_wider(size):
    tables, truth = play_untiled(size)
    low, high = tables[:, 13], tables[:, 92]
    score = quantile_crps(tables, truth)[HIDDEN].mean()
    assert score < regression_guard(0.279, margin=0.121) * hidden_score(hidden=True)
    assert 0.7 < ((low < truth) & (truth < high))[HIDDEN].mean() < 0.95  # one day at 80 cells
    assert (high - low)[HIDDEN].mean() > 1.15 * (high - low)[~HIDDEN].mean()


def test_heights_help():
    score = quantile_crps(*play_untiled(COUNT))[HIDDEN].mean()
    assert score < regression_guard(0.767, margin=0.133) * hidden_score(heights=False)


@pytest.mark.parametrize("size", [COUNT, long_case(40_000)], ids=["stations", "thinned grid"])
def test_tiles_change_nothing(size):
    tiled = play(size, (slice(0, 2), slice(2, 53), slice(53, COUNT)))[0]
    np.testing.assert_allclose(tiled, play_untiled(size)[0], atol=1e-3)


def test_one_station_teaches_a_place_that_has_none():
    tables, _ = play(hidden=np.arange(COUNT) > 0)
    assert np.isfinite(tables).all()
    assert np.ptp(tables[1:, [13, 92]], axis=1).min() > np.ptp(tables[0, [13, 92]])
