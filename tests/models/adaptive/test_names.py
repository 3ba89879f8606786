"""Stored states and waiting forecasts are read by the names of their predictors."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from models.adaptive import priors
from models.adaptive.storage import memo
from models.learner import Learner
from models.method import Case, Issued, Origin
from tests.models.adaptive.feeds import bounded, temperatures
from tests.models.rounds import assert_same_state, cells_of, product_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DAYS = 30
FEEDS = {
    "temperature": temperatures(DAYS, 3),
    "any other": temperatures(DAYS, 3, seed=1),
    "wind_direction": temperatures(DAYS, 3, seed=2),
    "wind_speed": bounded(np.full((DAYS, 3), 2), np.sqrt, seed=3),
    "precipitation": bounded(np.ones((DAYS, 3)), np.square, seed=4),
}
VARIABLES = {
    "temperature": {},
    "mine": {"usual_change": 2},
    "wind_direction": {},
    "wind_speed": {},
    "precipitation": {},
}


class Site:
    """A product of several variables at three stations, whose names pass through JSON as a store's do."""

    def __init__(self, variables=VARIABLES, names=None, experts=("a", "b", "c")):
        product = product_of(variables)
        self.learner = Learner("adaptive", {name: product.setup(name, experts, variables=names) for name in variables})
        self.states = {name: method.start(3) for name, method in self.learner.methods.items()}

    def take_over(self, other):
        for name in self.states.keys() & other.states.keys():
            before = other.learner.methods[name]
            origin = Origin(3, before.setup.experts, before.setup.variables, 3, through_json(before.predictors))
            self.states[name] = self.learner.methods[name].carry(other.states[name], origin)
        return self

    def issue(self, day):
        cases = {name: feed_of(name).case(day) for name in self.states}
        forecasts = self.learner.issue(self.states, cases, {}, cells_of(3), 20_000 + day - 1)
        return {name: replace(issued, predictors=through_json(issued.predictors)) for name, issued in forecasts.items()}

    def learn(self, day, forecasts):
        for name in self.states.keys() & forecasts.keys():
            feed = feed_of(name)
            self.learner.learn(name, self.states[name], feed.case(day), forecasts[name], feed.truth[day])

    def teach(self, days):
        for day in range(days):
            self.learn(day, self.issue(day))
        return self


def feed_of(name):
    return FEEDS.get(name, FEEDS["any other"])


def through_json(value):
    return json.loads(json.dumps(value))


def shuffled(items):
    items = list(items)
    return [items[index] for index in np.random.default_rng(0).permutation(len(items))]


def shuffle_every_table(monkeypatch):
    def choose_priors(setup):
        return priors.Priors(*(dict(shuffled(table.items())) for table in priors.choose_priors(setup)))

    names = priors.cross_variable_names
    monkeypatch.setattr("models.adaptive.method.choose_priors", choose_priors)
    monkeypatch.setattr("models.adaptive.method.cross_variable_names", lambda setup: names(setup)[::-1])
    monkeypatch.setattr(memo, "NUMBERS", shuffled(memo.NUMBERS))


def assert_same_forecasts(forecasts, expected, tolerance=1e-3):
    for name, issued in forecasts.items():
        np.testing.assert_allclose(issued.quantiles, expected[name].quantiles, atol=tolerance, err_msg=name)


@pytest.fixture(scope="module")
def taught():
    return Site().teach(20)


@pytest.fixture
def site(taught):
    """A copy, since `carry` returns new arrays."""
    return Site().take_over(taught)


def test_shuffling_the_priors_between_two_runs_changes_no_forecast(site, monkeypatch):
    waiting = site.issue(20)
    shuffle_every_table(monkeypatch)
    later = Site().take_over(site)
    for name, method in later.learner.methods.items():
        moved = {table for table, names in method.predictors.items() if names != waiting[name].predictors[table]}
        assert moved == {"scales", "shift", "stretch", "levels", "numbers"}
    for day, forecasts in (20, waiting), (21, later.issue(21)):
        site.learn(day, forecasts)
        later.learn(day, forecasts)
    assert_same_forecasts(later.issue(22), site.issue(22))


def test_a_new_prior_starts_at_its_mean_and_then_learns(monkeypatch):
    def without_the_anomaly(setup):
        chosen = priors.choose_priors(setup)
        del chosen.shift["anomaly"]
        return chosen

    with monkeypatch.context() as patch:
        patch.setattr("models.adaptive.method.choose_priors", without_the_anomaly)
        earlier = Site({"temperature": {}}).teach(20)
    waiting, later = earlier.issue(20), Site({"temperature": {}}).take_over(earlier)
    assert "anomaly" not in waiting["temperature"].predictors["shift"]
    for site in earlier, later:
        site.learn(20, waiting)
    assert_same_forecasts(later.issue(21), earlier.issue(21))
    for site in earlier, later:
        site.learn(21, site.issue(21))
    moved = later.issue(22)["temperature"].quantiles - earlier.issue(22)["temperature"].quantiles
    assert abs(moved).max() > 0.002


@pytest.mark.parametrize("removed", ["mine", "wind_direction"])
def test_a_removed_variable_keeps_its_predictors(site, removed):
    waiting = site.issue(20)
    fewer = Site({name: table for name, table in VARIABLES.items() if name != removed}, tuple(VARIABLES))
    fewer.take_over(site).learn(20, waiting)
    site.learn(20, waiting)
    for name, state in fewer.states.items():
        assert_same_state(state, site.states[name], 0)
    assert all(np.isfinite(issued.quantiles).all() for issued in fewer.issue(21).values())


def test_any_direction_tells_its_sine_and_cosine_and_no_name_is_taken_for_a_predictor():
    variables = {"spread": {"usual_change": 1}, "swell": {"units": "degree", "family": "direction"}}
    site = Site(variables).teach(2)
    of_direction = ["sine of forecast of swell", "cosine of forecast of swell"]
    assert site.learner.methods["spread"].predictors["levels"] == of_direction
    assert site.learner.methods["swell"].predictors["levels"] == ["forecast of spread", *of_direction]
    assert (site.states["swell"]["levels"][:, 0, 1] > 0).all()


def test_a_variable_that_gains_bounds_keeps_its_state(site):
    with_bounds = Site(VARIABLES | {"mine": {"usual_change": 2, "minimum": 0}}).take_over(site)
    assert_same_forecasts(with_bounds.issue(20), site.issue(20), 0)


@pytest.mark.parametrize("has_names", [True, False], ids=["format 3", "format 2"])
def test_a_new_usual_change_does_not_pass_for_an_anomaly(site, has_names):
    waiting = site.issue(20)
    rescaled = Site(VARIABLES | {"mine": {"usual_change": 1}}).take_over(site)
    if not has_names:
        origin = Origin(3, ("a", "b", "c"), tuple(VARIABLES), 3)
        method = rescaled.learner.methods["temperature"]
        rescaled.states["temperature"] = method.carry(site.states["temperature"], origin)
        waiting["temperature"] = replace(waiting["temperature"], predictors=None)
    rescaled.learn(20, waiting)
    site.learn(20, waiting)
    sums, before = rescaled.states["temperature"]["levels"], site.states["temperature"]["levels"]
    assert not sums[..., 0].any()
    np.testing.assert_array_equal(sums[..., 1:], before[..., 1:])


def test_a_variable_whose_errors_are_declared_to_grow_starts_afresh(site):
    variables = VARIABLES | {"mine": {"family": "magnitude"}}
    redeclared = Site(variables).take_over(site)
    redeclared.learn(20, site.issue(20))
    assert_same_state(redeclared.states["mine"], Site(variables).states["mine"], 0)
    assert (redeclared.states["temperature"]["clock"] == 20_020).all()


@pytest.mark.parametrize("joined", [{}, {"pressure": {}}], ids=["the same variables", "one more"])
def test_states_and_forecasts_without_names_carry_on_as_in_the_second_release(joined, monkeypatch):
    """The file holds that release's states after 40 rounds, a waiting forecast, and its forecast after learning it.

    It had no bounds for the sea's height. A retuning of the method moves today's forecast away from the stored one.
    """
    variables = {name: {} for name in ("temperature", "wind_direction", "wind_speed", "precipitation")}
    variables["sea_surface_height"] = {"units": "m", "minimum": 0}
    stored = dict(np.load(Path(__file__).with_name("version_3.npz")))

    def part(variable, group):
        prefix = f"{variable}/{group}/"
        return {name.removeprefix(prefix): values for name, values in stored.items() if name.startswith(prefix)}

    shuffle_every_table(monkeypatch)
    site = Site(variables | joined, experts=("a", "b"))
    for name in variables:
        state = site.learner.methods[name].carry(part(name, "state"), Origin(3, ("a", "b"), tuple(variables), 3))
        waiting = part(name, "waiting")
        issued = Issued(waiting["quantiles"], waiting["weights"], part(name, "memo"))
        site.learner.learn(name, state, Case(tuple(waiting["members"]), np.full(3, 41.0)), issued, waiting["truth"])
        site.states[name] = state
    cases = {name: Case(tuple(part(name, "next")["members"]), np.full(3, 42.0)) for name in variables}
    for name, issued in site.learner.issue(site.states, cases, {}, cells_of(3), 41).items():
        np.testing.assert_allclose(issued.quantiles, part(name, "next")["quantiles"], atol=2e-4, err_msg=name)


def test_rounding_to_bits_takes_the_nearest_value():
    values = np.float32([1, 1.12, 1.125, 1.13, -1.13, 1.99, 0, np.inf])
    np.testing.assert_array_equal(memo.round_to_bits(values, 2), [1, 1, 1, 1.25, -1.25, 2, 0, np.inf])
