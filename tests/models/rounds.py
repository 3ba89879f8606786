"""Small made-up rounds for testing methods."""

from dataclasses import dataclass

import numpy as np
import pytest
from hypothesis import strategies as st

from adaweather.config.product import ProductSettings
from adaweather.domain import Grid
from adaweather.variable import USUAL_VARIABLES, Variable
from models.learner import Learner
from models.method import Case, Cells, Origin, sort_members
from workers.product import Product

NAMES = ("a", "b", "c")
TEMPERATURE = USUAL_VARIABLES["temperature"]


def long_case(*values):
    """A case of a parametrised test that only the long suite runs, because a quick one covers the same code."""
    return pytest.param(*values, marks=pytest.mark.long)


def declare(name, **keys):
    """A variable as a configuration would declare it."""
    return Variable.model_validate({"name": name, **keys})


def product_of(variables):
    """A product of three cells."""
    tables = {"variables": variables, "domain": {"bbox": [0, 0, 1, 0]}, "experts": {"a": {"path": "a.nc"}}}
    settings = ProductSettings.model_validate(tables | {"leads": [24]})
    return Product("test", settings, Grid(np.zeros(1), np.arange(3) / 2))


def cells_of(count, first=0):
    """Stations along the equator, half a degree apart."""
    return Cells(first, np.zeros(count), (first + np.arange(count)) / 2, np.full(count, np.nan))


def dated(members, day):
    return Case(tuple(members), np.full(len(members[0]), day, float))


@dataclass
class Stream:
    """A learner of one variable with its state, on a whole domain."""

    learner: Learner
    state: dict

    @classmethod
    def start(cls, name, setup, rows):
        learner = Learner(name, {setup.variable: setup})
        return cls(learner, learner.methods[setup.variable].start(rows))

    @property
    def method(self):
        return next(iter(self.learner.methods.values()))

    def carried(self, setup):
        wider, before = Stream.start(self.learner.method, setup, 0), self.method.setup
        origin = Origin(self.method.version, before.experts, before.variables, before.cells, self.method.predictors)
        wider.state = wider.method.carry(self.state, origin)
        return wider

    def issue(self, case, as_of_day=None):
        name, leads = self.method.setup.variable, self.method.setup.leads
        as_of_day = case.valid_day[0] - leads[0] / 24 if as_of_day is None else as_of_day
        cells = cells_of(case.rows // len(leads))
        return self.learner.issue({name: self.state}, {name: case}, {}, cells, as_of_day)[name]

    def learn(self, case, issued, observation, previous=None):
        return self.learner.learn(self.method.setup.variable, self.state, case, issued, observation, previous)


def case_of(*experts, day=0.0):
    """A case of one cell, from each expert's list of members."""
    return dated([sort_members(np.array(members, float).reshape(-1, 1)) for members in experts], day)


def make_rounds(count, cells=4, sizes=(7, 1, 12), gaps=0.0, seed=0):
    """Daily cases with their observations. Later experts are worse, and `gaps` is the share of absences."""
    generator = np.random.default_rng(seed)
    biases = generator.normal(0.5, 0.3, (len(sizes), cells)) * np.arange(len(sizes))[:, None]
    rounds = []
    for day in range(count):
        truth = 10 + 3 * generator.normal(size=cells)
        members = []
        for bias, size in zip(biases, sizes, strict=True):
            values = truth + bias + generator.normal(size=cells) + 0.8 * generator.normal(size=(size, cells))
            values[:, generator.random(cells) < gaps] = np.nan
            values[generator.random(values.shape) < gaps] = np.nan
            members.append(sort_members(values))
        rounds.append((dated(members, 20_000 + day), truth.astype(np.float32)))
    return rounds


def play(method, rounds, state=None):
    """Issue and learn each round in turn. Returns the state and the forecasts."""
    state = method.start(rounds[0][0].rows) if state is None else state
    forecasts = []
    for case, observation in rounds:
        forecasts.append(method.issue(state, case, method.join([method.pool(state, cells_of(case.rows))])))
        method.learn(state, case, forecasts[-1], observation)
    return state, forecasts


def forecast(method, rounds):
    """The last round's forecast, having learned the others."""
    return play(method, rounds)[1][-1]


def change_members(rounds, change):
    return [(Case(tuple(change(case.members)), case.valid_day), observation) for case, observation in rounds]


def assert_same_state(state, expected, tolerance=1e-9):
    assert state.keys() == expected.keys()
    for name in state:
        np.testing.assert_allclose(state[name], expected[name], rtol=tolerance, atol=tolerance, err_msg=name)


def cdfs_at(members, thresholds):
    """`(expert, threshold)` from each expert's members in one cell, and 0 for an absent expert."""
    known = [each[~np.isnan(each)] for each in members]
    return np.array([(each[:, None] <= thresholds).sum(axis=0) / max(len(each), 1) for each in known])


def mixture_crps(members, weights, observation):
    """∫ (F - 1[y ≥ observation])² dy in one cell, from the definition, for weights `(..., expert)`."""
    steps = np.unique(np.concatenate([*members, [observation]], dtype=float))
    steps = steps[~np.isnan(steps)]
    return (weights @ cdfs_at(members, steps[:-1]) - (steps[:-1] >= observation)) ** 2 @ np.diff(steps)


values = st.sampled_from([np.nan, 0.0, -0.0, 1.0]) | st.floats(-400, 400, width=32)
awkward_cases = st.lists(st.lists(values, max_size=9), min_size=1, max_size=5).map(lambda experts: case_of(*experts))
"""One cell with ties, both signs, missing members and absent experts."""
