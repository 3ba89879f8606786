"""Scenarios, days, chances and the weather of variables that the user declares."""

from functools import partial

import jsonschema
import numpy as np
import pytest

from adaweather.variable import CORE_VARIABLES, Variable
from app.api.v1.outlook.fields import WeatherFields
from tests.app.api.serving import api
from tests.app.dashboard.farm import ODD_CAPACITY, POWER, deploy_farm, farm_site

DAY = "2026-05-04"
"""The last run covers this day whole. It has the leads 22 to 45 as instants, and 23 to 46 as periods."""
LEVELS = ".5,.1,.9"


@pytest.fixture(scope="module")
def farm(tmp_path_factory):
    with api(farm_site(tmp_path_factory.getbasetemp())) as client:
        client.read = partial(client.read, place="Alpha")
        client.table = partial(client.table, place="Alpha")
        yield client


@pytest.fixture(scope="module")
def weather(farm):
    return farm.read("/v1/weather")


def drawn(farm, variable, **parameters):
    answer = farm.read("/v1/scenarios", variables=variable, count=1000, **parameters)
    return np.array(answer["scenarios"][variable], float)


def day_of(days):
    (day,) = [day for day in days if day["date"] == DAY]
    return day


@pytest.mark.parametrize(("variable", "capacity"), [("power", 20), ("time", ODD_CAPACITY), ("summary", 1)])
def test_scenarios_keep_within_the_bounds_and_have_a_mass_exactly_on_them(farm, variable, capacity):
    scenarios = drawn(farm, variable)
    assert (scenarios.min(), scenarios.max()) == (0, capacity)
    assert (scenarios == 0).mean() > 0.1 < (scenarios == capacity).mean()
    for observed in ("true", "false"):
        asked = {"variable": variable, "observed": observed}
        assert farm.read("/v1/chance", above=capacity, **asked)["probability"] == 0
        assert farm.read("/v1/chance", below=0, **asked)["probability"] == 0
    step = np.abs((scenarios == capacity).mean(axis=0) - 0.5).argmin()
    time = farm.read("/v1/scenarios?count=1")["valid_times"][step]
    not_full = farm.read("/v1/chance", variable=variable, below=capacity, time=time)["probability"]
    assert 0.1 < not_full == (scenarios[:, step] < capacity).mean() < 0.9
    day = day_of(farm.read("/v1/days", variable=variable, quantiles="0.001,0.999")["days"])
    assert (day["minimum"]["quantiles"]["0.001"], day["maximum"]["quantiles"]["0.999"]) == (0, capacity)


def test_a_bound_holds_in_any_unit(farm):
    assert drawn(farm, "power", units="kW").max() == 20_000
    assert farm.read("/v1/chance", variable="time", above=1000 * ODD_CAPACITY, units="kW")["probability"] == 0


def test_no_scenario_passes_the_variable_that_limits_it(farm):
    assert (drawn(farm, "time") <= drawn(farm, "power")).all()
    low, high = (drawn(farm, name)[:, [23, 47]] for name in ("minimum_temperature", "maximum_temperature"))
    assert (low <= high).all()


@pytest.mark.parametrize(
    ("system", "variable", "units", "tolerance"),
    [
        ("metric", "power", "MW", 0.051),
        ("metric", "waves", "m", 0.0051),
        ("us", "waves", "ft", 0.0051),
        ("metric", "wind_speed", "km/h", 0.051),
        ("us", "wind_speed_100m", "mph", 0.051),
        ("metric", "summary", "1", 0.00051),
        ("metric", "swell", "degree", 0.51),
    ],
)
def test_the_weather_has_each_variable_in_its_unit_and_as_fine_as_its_size_needs(
    farm, system, variable, units, tolerance
):
    answer = farm.read("/v1/weather", units=system)
    fields = answer["fields"][variable]
    assert answer["units"][fields["hourly"]] == units
    shown = np.array([[*step[fields["hourly"]].values()] for step in answer["hourly"]])
    if variable != "swell":
        quantiles = np.quantile(drawn(farm, variable, units=units), [0.5, 0.1, 0.9], axis=0, method="hazen").T
        np.testing.assert_allclose(shown, quantiles[-len(shown) :], atol=tolerance)
    np.testing.assert_array_equal(shown, shown.round(3))
    day = day_of(farm.read("/v1/days", variable=variable, units=units, quantiles=LEVELS)["days"])
    assert fields["daily"]
    for statistic, field in fields["daily"].items():
        expected = [*day[statistic]["quantiles"].values()]
        assert [*day_of(answer["daily"])[field].values()] == pytest.approx(expected, abs=tolerance)


def test_the_core_fields_are_always_there_and_a_variable_without_forecasts_is_null(farm, weather):
    now, day = weather["now"], day_of(weather["daily"])
    assert {name for name in CORE_VARIABLES if now[name] is not None} == {"temperature", "precipitation", "wind_speed"}
    assert now["unmade"] is day["unmade_max"] is day["wind_gust_max"] is None
    assert "unmade" not in weather["units"]
    assert day["complete"]
    assert "unmade" not in farm.read("/v1/scenarios?count=1")["scenarios"]
    for path in ("/v1/days?variable=unmade", "/v1/chance?variable=unmade&above=1", "/v1/scenarios?variables=unmade"):
        assert "has no forecast of unmade" in farm.refusal(404, path, place="Alpha")


def test_now_is_not_before_the_first_step_that_has_a_forecast_at_the_place(farm, weather):
    late = farm.read("/v1/weather", place="Charlie")
    assert late["now"]["valid_time"] == weather["hourly"][2]["valid_time"] == "2026-05-03T05:00:00+02:00"
    assert late["now"]["power"] is not None


def test_a_day_s_total_is_free_of_a_step_s_bound(farm, weather):
    energy, day = drawn(farm, "name")[:, 22:46], day_of(weather["daily"])
    assert day["name"]["value"] == pytest.approx(np.median(energy.sum(axis=1)), abs=0.06)
    assert day["name"]["value"] > 100
    assert day["name_max"]["value"] == 20
    total = day_of(farm.read("/v1/days?variable=name")["days"])["sum"]["quantiles"]["0.5"]
    assert total == pytest.approx(day["name"]["value"], abs=0.06)


def test_the_low_and_the_high_of_24_hours_stand_in_the_day_that_they_cover(farm, weather):
    """Those of the lead 48 run from 02:00 on the day to 02:00 on the next."""
    day = day_of(weather["daily"])
    for name in ("minimum_temperature", "maximum_temperature"):
        scenarios = drawn(farm, name, units="degC")[:, 47]
        assert day[name]["value"] == pytest.approx(np.median(scenarios), abs=0.06)
        limit = np.quantile(scenarios, 0.3)
        chance = farm.read("/v1/chance", variable=name, units="degC", below=limit, time=DAY)
        assert (chance["steps"], chance["complete"]) == (1, True)
        assert chance["probability"] == pytest.approx((scenarios < limit).mean(), abs=0.01)


def test_a_total_that_comes_once_a_day_leaves_the_day_complete(tmp_path):
    variables = {"power": POWER, "daily_energy": {"units": "MWh", "statistic": "sum", "period": "24h"}}
    asked = {"place": "Alpha", "timezone": "UTC"}
    with api(deploy_farm(tmp_path, variables, method="equal")) as client:
        day = day_of(client.read("/v1/days", variable="daily_energy", **asked)["days"])
        assert (day["steps"], day["complete"]) == (1, True)
        assert day_of(client.read("/v1/weather", **asked)["daily"])["complete"]


def test_the_tables_lose_no_column_to_a_variable_s_name(farm, weather):
    first = farm.table("/v1/weather")[0]
    assert (first["name"], first["units_waves"], first["unmade_value"]) == ("Alpha", "m", "")
    assert first["summary"] == (weather["now"]["summary"] or "")
    assert float(first["summary__value"]) == weather["now"]["summary_"]["value"]
    assert float(first["name_high"]) == weather["now"]["name"]["high"]
    day = day_of(farm.table("/v1/weather", table="daily"))
    assert float(day["power_max_low"]) == day_of(weather["daily"])["power_max"]["low"]
    first = farm.table("/v1/scenarios", count=1)[0]
    assert first["name"] == "Alpha"
    assert float(first["name_"]) == farm.read("/v1/scenarios?count=1")["scenarios"]["name"][0][0]


def test_the_description_gives_the_further_fields_their_shape(farm, weather):
    schema = {"$ref": "#/components/schemas/Weather", "components": farm.read("/openapi.json")["components"]}
    validator = jsonschema.Draft202012Validator(schema)
    validator.validate(weather)
    assert not validator.is_valid(weather | {"now": weather["now"] | {"power": 3}})
    assert not validator.is_valid(weather | {"daily": [weather["daily"][0] | {"power_max": 3}]})


HIGH = {"standard_name": "air_temperature", "statistic": "maximum"}
FEELS = {"temperature": {}, "wind_speed": {}, "humidity": {}}


@pytest.mark.parametrize(
    ("tables", "hourly", "daily"),
    [
        ({"power": {}}, "power", {"minimum": "power_min", "maximum": "power_max", "mean": "power"}),
        ({"temperature": {}}, "temperature", {"minimum": "temperature_min", "maximum": "temperature_max"}),
        ({"wind_speed": {"daily": ["mean"]}}, "wind_speed", {"maximum": "wind_speed_max", "mean": "wind_speed"}),
        ({"peak": HIGH | {"daily": ["maximum", "mean"]}}, "peak", {"maximum": "peak", "mean": "peak_mean"}),
        ({"week": {"statistic": "sum", "period": "7d"}}, "week", {}),
        ({"temperature_max": HIGH}, "temperature_max", {"maximum": "temperature_max"}),
        ({"temperature_max": HIGH, "temperature": {}}, "temperature_max", {"maximum": "temperature_max_"}),
        ({"temperature_min": HIGH}, "temperature_min", {"maximum": "temperature_min_"}),
        ({"temperature_max": {"statistic": "maximum"}}, "temperature_max", {"maximum": "temperature_max_"}),
        ({"date": {"daily": ["mean"]}}, "date", {"mean": "date_"}),
        ({"summary": {"daily": ["mean"]}, "summary_": {}}, "summary__", {"mean": "summary__"}),
        ({"power": {"daily": ["maximum"]}, "power_max": {}}, "power", {"maximum": "power_max_"}),
        ({"apparent_temperature": {"units": "K", "daily": []}}, "apparent_temperature", {}),
        ({"apparent_temperature": {"units": "K", "daily": []}, **FEELS}, "apparent_temperature_", {}),
    ],
)
def test_the_fields_of_the_first_variable_and_that_no_two_share_one(tables, hourly, daily):
    fields = WeatherFields({name: Variable(name=name, **table) for name, table in tables.items()}).describe()
    assert fields[next(iter(tables))] == {"hourly": hourly, "daily": daily}
    for names in (
        [own["hourly"] for own in fields.values()],
        [n for own in fields.values() for n in own["daily"].values()],
    ):
        assert len(set(names)) == len(names)
