"""Drawing and learning, on simulated normal scores whose correlations are known."""

import numpy as np
import pytest
from scipy.special import ndtri

from adaweather.variable import CORE_VARIABLES, Variable
from models.humidity import vapour_pressure
from models.method import LEVELS
from models.scenarios import scores
from models.scenarios.conditions import apparent_temperature, weather_code
from models.scenarios.dependence import Dependence, prior
from models.scenarios.drawing import draw_ranks
from models.scenarios.learning import NormalScores, RankSums
from models.scenarios.physics import Consistent, keep_under

LEADS = tuple(range(1, 25))
BRIEF = Dependence([[0, 1, 0, 0, 0, 0]], {"b": -0.6})
LASTING = Dependence([[0, 0, 1, 0, 0, 0]], {})


def declared(**tables):
    return {name: Variable(name=name, **table) for name, table in tables.items()}


def normal(dependence, count=4000, hour=0):
    return {name: ndtri((each + 0.5) / count) for name, each in draw_ranks(dependence, hour, LEADS, count).items()}


def learn(observed, tables):
    sums = RankSums()
    shaped = {name: np.broadcast_to(tables, (*each.shape, len(LEVELS))) for name, each in observed.items()}
    sums.learn(0, LEADS, {name: NormalScores.of(shaped[name], LEVELS, each, None) for name, each in observed.items()})
    return RankSums.unpack(sums.pack()).fit(declared(**{name: {} for name in observed}), LEADS)


def test_draws_have_the_correlations_that_were_asked_for():
    drawn = normal({"a": BRIEF, "b": LASTING})
    assert np.mean(drawn["a"][2:] * drawn["a"][:-2]) == pytest.approx(np.exp(-1), abs=0.02)
    assert np.mean(drawn["b"][2:] * drawn["b"][:-2]) == pytest.approx(np.exp(-1 / 4), abs=0.02)
    assert np.mean(drawn["a"] * drawn["b"]) == pytest.approx(-0.6, abs=0.02)


def test_the_draws_of_stored_revisions_never_change():
    ranks = draw_ranks(
        {name: prior(name, CORE_VARIABLES) for name in ("temperature", "humidity")}, 480_000, (1, 2, 30), 6
    )
    assert ranks["temperature"].tolist() == [[2, 0, 5, 1, 4, 3], [3, 4, 2, 0, 5, 1], [1, 4, 5, 0, 2, 3]]


def test_links_that_cannot_all_hold_still_give_draws():
    against = {name: Dependence(BRIEF.shares, dict.fromkeys("abc", -0.9)) for name in "abc"}
    drawn = normal(against)
    assert np.mean(drawn["a"] * drawn["c"]) == pytest.approx(-0.5, abs=0.03)


def test_the_prior_goes_by_the_declaration_and_not_by_the_name():
    variables = declared(
        hub={"standard_name": "wind_speed", "height": 100},
        level={"persistence": "smooth", "correlations": {"hub": 0.2}},
        power={"correlations": {"hub": 0.9, "wind_speed": 0.5}},
        wind_speed={"persistence": "steady", "correlations": {"power": 0.7}},
    )
    priors = {name: prior(name, variables) for name in variables}
    for name, like in {"hub": "wind_speed", "level": "pressure", "wind_speed": "temperature"}.items():
        assert priors[name].shares == prior(like, CORE_VARIABLES).shares
    assert priors["hub"].links == {"level": 0.2, "power": 0.9, "wind_speed": 0}
    assert priors["power"].links == pytest.approx({"wind_speed": 0.6})


def test_the_core_variables_keep_the_links_that_stored_revisions_were_drawn_with():
    pairs = {(name, *link) for name in CORE_VARIABLES for link in prior(name, CORE_VARIABLES).links.items() if link[1]}
    assert pairs == {
        ("dew_point", "temperature", 0.2),
        ("humidity", "temperature", -0.5),
        ("dew_point", "humidity", 0.6),
        ("wind_gust", "wind_speed", 0.85),
        ("cloud_cover", "precipitation", 0.4),
        ("cloud_cover", "humidity", 0.2),
        ("humidity", "precipitation", 0.2),
    }


def test_declared_correlations_that_contradict_each_other_still_give_draws():
    variables = declared(a={"correlations": {"b": 0.999, "c": 0.999}}, b={"correlations": {"c": -0.999}}, c={})
    drawn = normal(RankSums().fit(variables, LEADS))
    assert np.mean(drawn["a"] * drawn["b"]) == pytest.approx(0.5, abs=0.03)
    assert np.mean(drawn["b"] * drawn["c"]) == pytest.approx(-0.5, abs=0.03)


def test_learning_finds_the_correlations():
    fitted = learn(normal({"a": BRIEF, "b": LASTING}), ndtri(LEVELS))
    for name, truth in {"a": BRIEF, "b": LASTING}.items():
        assert fitted[name].over(LEADS) == pytest.approx(truth.over(LEADS), abs=0.05)
    assert fitted["a"].links == pytest.approx({"b": -0.6}, abs=0.03)


@pytest.mark.parametrize("bounded", [lambda z: np.maximum(z - 0.8, 0), lambda z: np.minimum(z, 0)])
def test_ties_at_a_bound_do_not_weaken_what_is_learned(bounded):
    fitted = learn({"b": bounded(normal({"b": LASTING})["b"])}, bounded(ndtri(LEVELS)))
    assert fitted["b"].over(LEADS)[5, 6:14] == pytest.approx(LASTING.over(LEADS)[5, 6:14], abs=0.05)


def test_without_observations_the_prior_stays_and_one_run_moves_it_little():
    assumed = prior("temperature", CORE_VARIABLES).over(LEADS)
    nothing = learn({"temperature": np.full((24, 3), np.nan)}, ndtri(LEVELS))["temperature"]
    assert nothing.over(LEADS) == pytest.approx(assumed, abs=0.002)
    one = learn({"temperature": np.ones((24, 1))}, ndtri(LEVELS))["temperature"]
    assert 0.01 < np.abs(one.over(LEADS) - assumed).max() < 0.15


def test_values_change_places_to_stay_under_their_limits():
    assert keep_under(np.array([[5.0, 1, 3, 2]]), np.array([[4.0, 9, 6, 2]])).tolist() == [[3, 1, 5, 2]]
    assert keep_under(np.array([[5.0, 7]]), np.array([[6.0, 4]])).tolist() == [[6, 4]]


def test_variables_agree_with_each_other_and_keep_their_margins():
    random, even = np.random.default_rng(0), ndtri((np.arange(200) + 0.5) / 200)
    centres = {"temperature": 290, "dew_point": 289.5, "humidity": 90, "wind_speed": 5, "wind_gust": 5.5}
    drawn = {name: random.permuted(np.tile(centre + even, (3, 1)), axis=1) for name, centre in centres.items()}
    made = Consistent({name: CORE_VARIABLES[name] for name in drawn}, drawn.get, {})
    assert (made["dew_point"] <= made["temperature"]).all()
    assert (made["wind_gust"] >= made["wind_speed"]).all()
    implied = vapour_pressure(made["dew_point"][0]) / vapour_pressure(made["temperature"][0])
    assert (np.diff(made["humidity"][0, implied.argsort(kind="stable")]) > 0).all()
    for name, values in drawn.items():
        np.testing.assert_array_equal(np.sort(made[name]), np.sort(values))


def test_any_variable_stays_between_those_that_it_declares_as_its_limits():
    random, even = np.random.default_rng(0), ndtri((np.arange(200) + 0.5) / 200)
    variables = declared(low={}, high={}, mean={"at_least": "low", "at_most": "high"}, free={"at_most": "absent"})
    drawn = {name: random.permuted(np.tile(even, (3, 1)), axis=1) for name in variables}
    drawn |= {"low": drawn["mean"][::-1] - 1, "high": drawn["mean"][::-1] + 1}
    drawn["low"][0] = np.nan
    made = Consistent(variables, drawn.get, {})
    assert (made["mean"] <= made["high"]).all()
    assert (made["mean"][1:] >= made["low"][1:]).all()
    np.testing.assert_allclose(np.quantile(made["mean"], [0.1, 0.5, 0.9]), ndtri([0.1, 0.5, 0.9]), atol=0.15)
    np.testing.assert_array_equal(made["free"], drawn["free"])


def test_scores_by_hand():
    crps, inside = scores.crps_and_coverage(np.array([[3.0, 0, 1, 2]] * 2), np.array([1.5, 9]))
    assert crps == pytest.approx([1 - 0.625, 7.5 - 0.625])
    assert inside == pytest.approx([1, 0.5])
    assert scores.variogram(np.array([[0.0, 0], [1, 9]]), np.array([0.0, 16])) == pytest.approx([4])


@pytest.mark.parametrize(
    ("wet", "rate", "kelvins", "cloud", "humidity", "code"),
    [
        (0.1, 0, 290, 5, 50, 0),
        (np.nan, np.nan, 290, 60, np.nan, 2),
        (0.4, 0, 290, 95, 90, 3),
        (0.0, 0, 280, 95, 100, 45),
        (0.6, 0.5, np.nan, np.nan, np.nan, 61),
        (0.9, 9, 290, 100, 100, 65),
        (0.9, 1.5, 270, 100, 90, 73),
        (0.1, 0, 290, np.nan, 50, None),
    ],
)
def test_weather_codes(wet, rate, kelvins, cloud, humidity, code):
    assert weather_code(wet, rate, kelvins, cloud, humidity, 1) == code


def test_the_felt_temperature():
    """Saturated air of 30 °C holds 42.4 hPa."""
    assert apparent_temperature(303.15, vapour_pressure(303.15) / 2, 5) - 273.15 == pytest.approx(29.5, abs=0.05)
