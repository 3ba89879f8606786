"""Scenarios, days, chances and the weather, on simulated hourly runs at Kathmandu and Denver."""

from datetime import UTC, datetime

import numpy as np
import pytest

from adaweather.store import schema
from adaweather.variable import CORE_VARIABLES
from app.api.v1.outlook import weather
from models.scenarios.dependence import Dependence, prior
from tests.app.api.serving import api
from tests.workers.engine.weather import Bench, invent, row_as_stations

STATIONS = {"Kathmandu": (27.7, 85.3, 1300), "Denver": (39.74, -104.99, 1609)}
SHAPES = {
    "temperature": lambda kelvin: kelvin,
    "dew_point": lambda kelvin: kelvin - 1,
    "wind_speed": lambda kelvin: (kelvin - 280).clip(0) / 2,
    "cloud_cover": lambda kelvin: 0 * kelvin + 65,
    "precipitation": lambda kelvin: (kelvin - 295).clip(0),
}
LAST = "2026-03-07"
DAYS, SCENARIOS, CHANCE, WEATHER = (f"/v1/{name}?place=Denver" for name in ("days", "scenarios", "chance", "weather"))


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """The errors of each hour are independent. Truth ends at 15 UTC on the last run's day, the eve of summer time."""
    folder = tmp_path_factory.mktemp("hourly")
    air = row_as_stations(invent(13, start="2026-02-23", leads=range(1, 61), shape=(1, 2)), STATIONS)
    air = air.sel(time=slice(f"{LAST}T15"))
    (folder / "all").mkdir()
    for name, shape in SHAPES.items():
        labels = CORE_VARIABLES[name].model_dump(include={"standard_name", "units"})
        air.assign({key: shape(each).assign_attrs(labels) for key, each in air.items()}).to_netcdf(
            folder / f"all/{name}.nc"
        )
    site = Bench.of(folder, air, method="equal")
    with site.editing() as document:
        (table,) = document["products"].values()
        table.pop("variable", None)
        table["variables"] = list(SHAPES)
        for source in (*table["experts"].values(), table["truth"]):
            source["path"] = str(folder / "all")
        table["experts"]["sharp"]["credit"] = table["experts"]["warm"]["credit"] = "Invented"
    site.run("replay")
    return site


@pytest.fixture(scope="module")
def client(site):
    with api(site) as client:
        yield client


def drawn(client, variable, **parameters):
    answer = client.read(SCENARIOS, **{"variables": variable, "count": 1000} | parameters)
    return np.array(answer["scenarios"][variable]), np.array(answer["valid_times"])


def test_the_margins_are_the_served_distributions_and_dew_stays_under_the_air(client):
    scenarios = client.read(SCENARIOS, count=5, units="degC")["scenarios"]
    assert scenarios.keys() == SHAPES.keys()
    for name, units in {"temperature": "degC", "dew_point": "degC", "precipitation": "mm"}.items():
        served = client.read("/v1/forecast?place=Denver&quantiles=.1,.3,.5,.7,.9", variable=name, units=units)
        quantiles = [[*step["quantiles"].values()] for step in served["steps"]]
        np.testing.assert_allclose(np.sort(scenarios[name], axis=0).T, quantiles, atol=1e-3)
    assert np.less_equal(scenarios["dew_point"], scenarios["temperature"]).all()
    assert client.read(SCENARIOS, count=5, units="degC", variables="dew_point")["scenarios"] == {
        "dew_point": scenarios["dew_point"]
    }


def test_the_dependence_is_learned_from_earlier_weeks_and_fixed_at_issue(site, client):
    def persistence(init):
        ranks = drawn(client, "temperature", init=init)[0].argsort(axis=0).argsort(axis=0)
        return np.corrcoef(ranks[:, 1:].ravel(), ranks[:, :-1].ravel())[0, 1]

    # The first week ends with the run of 25 February, whose last hour is on the 27th.
    by_day = {each.init_time.day: Dependence(*each.dependence) for each in site.revisions("temperature")}
    assert by_day[23] == by_day[28] != by_day[1] == by_day[7]
    assert by_day[23].over((1, 2)) == pytest.approx(prior("temperature", CORE_VARIABLES).over((1, 2)), abs=0.002)
    assert persistence(LAST) < 0.6 < persistence("2026-02-23")


def test_another_process_gives_the_same_numbers_and_a_released_revision_has_the_prior(site, client):
    before = drawn(client, "temperature", init="2026-02-24")[0]
    with site.store.database.write() as connection:
        of_run = schema.revisions.c.init_time == datetime(2026, 2, 24, tzinfo=UTC)
        stored = connection.execute(schema.revisions.select().where(of_run)).all()
        connection.execute(schema.revisions.update().where(of_run).values(dependence=None))
    with api(site) as other:
        assert other.read(SCENARIOS) == client.read(SCENARIOS)
        np.testing.assert_allclose(drawn(other, "temperature", init="2026-02-24")[0], before, atol=0.3)
    with site.store.database.write() as connection:
        for row in stored:
            own = schema.revisions.update().where(of_run).filter_by(variable=row.variable)
            connection.execute(own.values(dependence=row.dependence))


@pytest.mark.parametrize(
    ("variable", "statistics"), [("temperature", "minimum maximum mean"), ("precipitation", "sum")]
)
def test_days_are_those_of_the_scenarios_in_the_place_s_own_zone(client, variable, statistics):
    answer, (scenarios, times) = client.read(DAYS, variable=variable, quantiles=0.5), drawn(client, variable)
    assert answer["timezone"] == "America/Denver"
    assert [(day["date"][-2:], day["complete"]) for day in answer["days"]] == [
        ("06", False),
        ("07", True),
        ("08", True),
        ("09", False),
    ]
    short = answer["days"][2]
    assert short.keys() == {"date", "complete", "steps", "observed_steps", *statistics.split()}
    assert (short["steps"], short["observed_steps"]) == (23, 0)
    values = scenarios[:, np.flatnonzero(np.char.startswith(times, "2026-03-08")) + (variable == "precipitation")]
    made = {"minimum": values.min(1), "maximum": values.max(1), "mean": values.mean(1), "sum": values.sum(1)}
    for name in statistics.split():
        assert short[name]["quantiles"]["0.5"] == pytest.approx(np.median(made[name]), abs=1e-3)


def test_a_day_that_has_begun_uses_what_was_observed(site, client):
    observed = site.archive.observation.sel(station="Kathmandu", time=slice("2026-03-06T19", None))
    today = client.read("/v1/days?place=Kathmandu&quantiles=0.001,0.999")["days"][0]
    assert (today["date"], today["steps"], today["observed_steps"], today["complete"]) == (LAST, 24, 21, False)
    assert today["maximum"]["quantiles"]["0.001"] >= observed.max() - 1e-3
    assert today["minimum"]["quantiles"]["0.999"] <= observed.min() + 1e-3
    for asked, steps in (("revision=1", 6), ("init=2026-03-05", 6), ("observed=false", 0)):
        assert client.read(f"/v1/days?place=Kathmandu&{asked}")["days"][0]["observed_steps"] == steps


def test_a_chance_is_the_share_of_scenarios(client):
    scenarios, times = drawn(client, "temperature", units="degC")
    night = scenarios[:, (times >= "2026-03-07T18") & (times < "2026-03-08T07")]
    limit = float(np.median(night.min(axis=1)).round(1)) + 0.0003
    for span in ("2026-03-07T18:00/2026-03-08T06:00", "2026-03-08T01:00Z/2026-03-08T12:00Z"):
        answer = client.read(CHANCE, below=limit, units="degC", time=span)
        assert (answer["steps"], answer["complete"], answer["last_step"]) == (12, True, "2026-03-08T06:00:00-06:00")
        assert 0.2 < answer["probability"] == pytest.approx((night < limit).any(axis=1).mean(), abs=0.002)
    assert client.read(CHANCE, above=limit, units="degC", time=span, of="all")["probability"] == pytest.approx(
        1 - answer["probability"]
    )
    assert not client.read(CHANCE, below=280, time="2026-03-09/2026-03-20")["complete"]


def test_chances_agree_with_the_cdf_and_with_days(client):
    step = client.read("/v1/forecast?place=Denver&lead=30&quantiles=0.3")["steps"][0]
    limit = step["quantiles"]["0.3"] + 0.001
    (cdf,) = client.read("/v1/cdf?place=Denver&lead=30", thresholds=limit)["steps"][0]["cdf"]
    assert client.read(CHANCE, below=limit, time=step["valid_time"])["probability"] == pytest.approx(cdf, abs=0.001)
    total = client.read(DAYS, variable="precipitation", quantiles=0.8)["days"][2]["sum"]["quantiles"]["0.8"]
    for span in ("2026-03-08", "2026-03-08T00:00/2026-03-09T00:00"):
        rain = client.read(CHANCE, variable="precipitation", above=total, of="sum", time=span)
        assert (rain["steps"], rain["probability"]) == (23, pytest.approx(0.2, abs=0.002))


def test_the_weather_starts_at_the_present(client, monkeypatch):
    monkeypatch.setattr(weather, "now", lambda: datetime(2026, 3, 7, 19, 10, tzinfo=UTC))
    answer, us = client.read(WEATHER), client.read(WEATHER, units="us", hours=3, days=1)
    now, day = answer["now"], answer["daily"][1]
    assert (now["valid_time"], now["is_day"], answer["outdated"]) == ("2026-03-07T12:00:00-07:00", True, False)
    assert (answer["hourly"][0], len(answer["hourly"]), len(us["hourly"]), len(us["daily"])) == (now, 42, 3, 1)
    served = client.read("/v1/forecast?place=Denver&lead=19&units=degC&quantiles=.5,.1,.9")["steps"][0]["quantiles"]
    assert [*now["temperature"].values()] == pytest.approx([*served.values()], abs=0.06)
    assert us["now"]["temperature"]["value"] == pytest.approx(32 + 1.8 * served["0.5"], abs=0.06)
    assert (answer["units"]["wind_speed"], us["units"]["wind_speed"], now["pressure"]) == ("km/h", "mph", None)
    assert now["apparent_temperature"]["low"] < now["apparent_temperature"]["high"]
    highs = client.read(DAYS, units="degC", quantiles=".5,.1,.9")["days"][2]["maximum"]["quantiles"]
    assert [*day["temperature_max"].values()] == pytest.approx([*highs.values()], abs=0.06)
    assert (day["sunrise"][:15], day["sunset"][:15]) == ("2026-03-08T07:2", "2026-03-08T18:5")
    wet = client.read(CHANCE, variable="precipitation", above=0.1, of="sum", time=day["date"])["probability"]
    assert day["precipitation_probability"] == round(wet, 2)
    codes = {(step["precipitation_probability"] > 0.5, step["weather_code"] > 60) for step in answer["hourly"]}
    assert codes >= {(False, False), (True, True)}
    assert (True, False) not in codes
    assert answer["credits"][0] == {"sources": ["sharp", "warm"], "credit": "Invented", "licence": None}


def test_a_product_of_one_variable_and_few_steps_has_weather_too(india):
    answer = india.read("/v1/weather?place=Delhi")
    assert (answer["timezone"], answer["outdated"], answer["units"]) == ("Asia/Kolkata", True, {"temperature": "degC"})
    assert len(answer["hourly"]) == len(india.read("/v1/forecast?place=Delhi")["steps"])
    assert answer["now"]["weather_code"] is answer["now"]["apparent_temperature"] is None
    assert answer["daily"][0]["temperature_max"]["value"] > 0


def test_a_point_has_its_height_and_its_directions_stay_on_the_circle(coast):
    low, high = (
        coast.read(f"/v1/days?place=Port&elevation={height}&quantiles=0.5")["days"][0]["mean"]["quantiles"]["0.5"]
        for height in (0, 1000)
    )
    assert low - high == pytest.approx(6.5, abs=1e-3)
    (day,) = coast.read("/v1/days?place=Port&variable=wind_direction&observed=false&quantiles=.02,.5,.98")["days"]
    west, middle, east = day["mean"]["quantiles"].values()
    assert east < 20 < 330 < west < middle == pytest.approx(350, abs=2)
    assert "neither below nor above" in coast.refusal(422, "/v1/chance?place=Port&variable=wind_direction&below=9")
    assert "has no cloud_cover" in coast.refusal(404, "/v1/scenarios?place=Port&variables=cloud_cover")


def test_a_station_without_a_forecast_gets_no_numbers(rockies):
    assert rockies.read("/v1/days?place=Silent")["days"] == []
    assert rockies.read("/v1/scenarios?place=Silent&count=1")["scenarios"] == {"temperature": [[None, None]]}
    assert rockies.read("/v1/weather?place=Silent")["now"]["temperature"] is None
    assert "no forecast here" in rockies.refusal(404, "/v1/chance?place=Silent&below=280")


def test_each_answer_is_also_a_table(client):
    assert (
        float(client.table(DAYS)[2]["maximum_quantiles_0.5"])
        == client.read(DAYS)["days"][2]["maximum"]["quantiles"]["0.5"]
    )
    rows = client.table(SCENARIOS, count=2)
    assert (len(rows), float(rows[61]["wind_speed"])) == (
        120,
        client.read(SCENARIOS, count=2)["scenarios"]["wind_speed"][1][1],
    )
    assert client.table(CHANCE, above=0)[0]["probability"] == "1.0"
    assert len(client.table(WEATHER)) == 60
    assert client.table(WEATHER, table="daily")[0]["date"] == "2026-03-06"


@pytest.mark.parametrize(
    ("path", "cure"),
    [
        (f"{SCENARIOS}&count=1001", "1000"),
        (f"{SCENARIOS}&variables=temperature&units=mm", "Cannot convert"),
        (CHANCE, "either below or above"),
        (f"{CHANCE}&below=1&above=0", "either below or above"),
        (f"{CHANCE}&below=1&of=sum", "Only totals"),
        (f"{CHANCE}&below=1&time=2026-03-08/2026-03-07", "ends before it starts"),
        (f"{CHANCE}&below=1&time=2020-01-01", "This run has steps from"),
        (f"{CHANCE}&below=1&time=../9999-12-31", "Choose a year"),
        (f"{DAYS}&timezone=Asia/Katmandoo", "Did you mean"),
        (f"{WEATHER}&units=degC", "'metric' or 'us'"),
    ],
)
def test_a_bad_request_is_told_the_cure(client, path, cure):
    assert cure in client.refusal(422, path)


def test_too_many_values_are_refused(site):
    with api(site, max_values=1000) as client:
        assert "15,000 values" in client.refusal(422, SCENARIOS)


def test_a_product_of_one_place_need_not_be_told_which(tmp_path, client):
    site = Bench.of(tmp_path, row_as_stations(invent(1, shape=(1, 1)), {"Denver": STATIONS["Denver"]}))
    site.run("replay")
    with api(site) as lone:
        assert lone.read("/v1/days") == lone.read(DAYS)
    assert "by place" in client.refusal(422, "/v1/days")
