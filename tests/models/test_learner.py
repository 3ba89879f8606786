"""What the learner promises whatever the method: bounds, the circle, and variables that agree."""

import pickle

import numpy as np
import pytest

from models.crps import median, quantile_crps, unwrap
from models.learner import Learner
from models.method import Case, Setup, make_case
from tests.models.rounds import NAMES, TEMPERATURE, Stream, cells_of, declare, make_rounds, product_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
each_method = pytest.mark.parametrize("name", ["adaptive", "vtmos", "equal", "emos", "boa"])


def tables_of(name, rounds, change, declaration=TEMPERATURE, **settings):
    """The issued tables `(round, cell, level)` and the observations, with all values changed alike."""
    cells = rounds[0][0].rows
    stream, tables = Stream.start(name, Setup(NAMES, declaration, cells=cells, **settings), cells), []
    for case, observation in rounds:
        changed = Case(tuple(np.sort(change(each)) for each in case.members), case.valid_day)
        tables.append((issued := stream.issue(changed)).quantiles)
        stream.learn(changed, issued, change(observation))
    return np.array(tables), np.array([change(observation) for _, observation in rounds])


@each_method
def test_both_bounds_hold_and_have_mass(name):
    bounds = {"declaration": declare("cloud_cover")}
    tables, truth = tables_of(name, make_rounds(80, 8), lambda each: (20 * each - 150).clip(0, 100), **bounds)
    assert (tables.min(), tables.max()) == (0, 100)
    for bound in 0, 100:
        mass, frequency = (tables[20:, :, 3:-3] == bound).mean(), (truth[20:] == bound).mean()
        assert mass == pytest.approx(frequency, rel=0.2 if name == "adaptive" else 0.7)


@each_method
def test_north_is_a_direction_like_any_other(name):
    circle = {"declaration": declare("wind_direction")}
    scores = []
    for heading in 0, 180:
        tables, truth = tables_of(
            name, make_rounds(40), lambda each, to=heading: (10 * each - 100 + to) % 360, **circle
        )
        tables, truth = tables.reshape(truth.size, -1), truth.ravel()
        assert ((median(tables) >= 0) & (median(tables) < 360)).all()
        assert (np.diff(tables) >= 0).all()
        assert abs(unwrap(truth, tables, 360) - median(tables)).mean() < 10
        scores.append(quantile_crps(tables, truth, circle=360).mean())
    assert scores[0] == pytest.approx(scores[1], rel=0.02)


@each_method
@pytest.mark.parametrize(
    ("lower", "upper", "units", "unit", "zero"),
    [("dew_point", "temperature", "degF", 5 / 9, 459.67 * 5 / 9), ("wind_speed", "wind_gust", "km/h", 1 / 3.6, 0)],
)
def test_medians_agree_whatever_their_units(name, lower, upper, units, unit, zero):
    product = product_of({lower: {}, upper: {"units": units}})
    setups = {variable: product.setup(variable, ("a",)) for variable in (lower, upper)}
    learner = pickle.loads(pickle.dumps(Learner(name, setups)))
    states = {variable: method.start(3) for variable, method in learner.methods.items()}
    members = np.float32([[19, 20, 21]] * 3)
    above = (members + np.float32([[-4], [4], [np.nan]]) - zero) / unit
    cases = {lower: make_case([members], np.ones(3)), upper: make_case([above], np.ones(3))}
    issued = learner.issue(states, cases, {}, cells_of(3), 0)
    low, high = median(issued[lower].quantiles), median(issued[upper].quantiles) * unit + zero
    assert low[0] == pytest.approx(high[0], abs=0.05)
    assert low[0] <= high[0] + 1e-4
    np.testing.assert_allclose([*low[1:], high[1]], [20, 20, 24], atol=0.05)
    assert all((np.diff(each.quantiles[:2]) >= 0).all() for each in issued.values())
