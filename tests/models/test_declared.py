"""Methods read a variable's declaration, and conclude nothing from its name or its unit."""

from dataclasses import replace

import numpy as np
import pytest

from models.crps import median
from models.learner import Learner
from models.method import make_case
from tests.models.adaptive.feeds import Feed, bounded, temperatures
from tests.models.rounds import cells_of, long_case, product_of

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
calibrating_methods = pytest.mark.parametrize("method", ["adaptive", "emos"])
WEATHER = temperatures(70, 12)
WIND = bounded(np.full((70, 12), 1.5), lambda strength: strength**1.3, "wind_speed")


def transformed(feed, change):
    experts = {name: change(members) for name, members in feed.experts.items()}
    return Feed(experts, change(feed.truth).astype(np.float32), feed.variable)


def assert_has_mass_on(played, bound, method):
    mass = (played.quantiles[20:, :, 3:-3] == np.float32(bound)).mean()
    frequency = (played.truth[20:] == np.float32(bound)).mean()
    assert frequency > 0.05
    assert mass == pytest.approx(frequency, rel={"adaptive": 0.2, "emos": 0.35}.get(method, 0.7))


@pytest.mark.parametrize("method", ["adaptive", "emos", "vtmos", "boa"])
@pytest.mark.parametrize(("minimum", "maximum"), [long_case(282.3, None), long_case(None, 287.7), (282.3, 287.7)])
def test_a_symmetric_variable_has_mass_on_any_bound(method, minimum, maximum):
    feed = transformed(WEATHER, lambda values: values.clip(minimum, maximum))
    played = feed.declared("power", units="MW", minimum=minimum, maximum=maximum).play(method)
    np.testing.assert_array_equal(played.quantiles, played.quantiles.clip(minimum, maximum))
    for bound in {minimum, maximum} - {None}:
        assert_has_mass_on(played, bound, method)


@pytest.mark.long
@calibrating_methods
def test_a_bound_that_is_never_near_changes_nothing(method):
    plain = WEATHER.declared("height", units="m", likely_error=1).play(method)
    with_bound = WEATHER.declared("height", units="m", likely_error=1, minimum=0).play(method)
    np.testing.assert_allclose(with_bound.quantiles, plain.quantiles, atol=1e-3)


@calibrating_methods
@pytest.mark.parametrize("family", [long_case("magnitude"), "amount"])
def test_errors_can_grow_from_any_minimum_up_to_a_maximum(method, family):
    capped = transformed(WIND, lambda values: np.minimum(values, 4))
    from_zero = capped.declared("flow", family=family, maximum=4).play(method)
    lowered = transformed(capped, lambda values: values - 1.3)
    played = lowered.declared("flow", family=family, minimum=-1.3, maximum=2.7).play(method)
    assert (played.quantiles.min(), played.quantiles.max()) == (np.float32(-1.3), np.float32(2.7))
    assert_has_mass_on(played, -1.3, method)
    assert_has_mass_on(played, 2.7, method)
    assert played.crps() == pytest.approx(from_zero.crps(), rel=0.002)


def test_waves_in_metres_are_blended_as_wind_is_and_not_as_rain():
    waves = WIND.declared("wave_height", units="m", family="magnitude", likely_error=1)
    np.testing.assert_array_equal(waves.play().quantiles, WIND.play().quantiles)


@calibrating_methods
@pytest.mark.parametrize("size", [1e-5, long_case(1e4)])
@pytest.mark.parametrize("feed", [WEATHER, long_case(WIND)], ids=["symmetric", "magnitude"])
def test_a_variable_without_a_likely_error_starts_well_whatever_its_size(method, feed, size):
    usual = feed.play(method)
    played = transformed(feed, lambda values: values * size).declared("mine", family=feed.variable.family).play(method)
    assert played.crps(0, 14) / size < 1.06 * usual.crps(0, 14)
    assert played.crps(14) / size == pytest.approx(usual.crps(14), rel=0.01)
    assert not played.outliers.any()


@pytest.mark.long
@calibrating_methods
def test_a_lone_single_run_without_a_likely_error_is_sharp_once_it_has_erred(method):
    lone = replace(WEATHER, experts={"good": WEATHER.experts["good"][:, :1]})
    assert lone.declared("mine").play(method).crps(2, 14) < 1.1 * lone.play(method).crps(2, 14)


def issue_once(variables, members):
    product = product_of(variables)
    learner = Learner("equal", {name: product.setup(name, ("a",)) for name in variables})
    cases = {name: make_case([np.float32([values] * 3)], np.ones(3)) for name, values in members.items()}
    issued = learner.issue({name: {} for name in variables}, cases, {}, cells_of(3), 0)
    return {name: forecast.quantiles for name, forecast in issued.items()}


def test_any_variable_can_limit_another():
    variables = {"sold": {"units": "kW", "at_most": "made"}, "made": {"units": "MW"}}
    tables = issue_once(variables, {"sold": [2000, 3000, 4000], "made": [1, 2.5, 3]})
    np.testing.assert_allclose(median(tables["sold"]), 2500)
    np.testing.assert_allclose(tables["sold"][0, [0, -1]], [2000, 4000])


def test_a_limit_never_takes_a_variable_beyond_its_bounds():
    variables = {"sold": {"minimum": 0, "at_most": "balance"}, "balance": {"units": "1"}}
    assert issue_once(variables, {"sold": [1, 2, 3], "balance": [-5]})["sold"].min() == 0
