import re
from datetime import timedelta

import numpy as np
import pytest

from adaweather.times import now, parse_time
from adaweather.variable import CORE_VARIABLES
from app.commands import start
from tests.app.api.serving import api
from tests.app.place.places import GFS, ICON, PlaceSite, midnight
from tests.commands import invoke
from tests.providers import Providers
from tests.providers.weather import BudvaWeather, SimulatedWeather
from tests.services import Site, serving
from workers.engine.advance import advance
from workers.engine.ingest.offers import poll
from workers.engine.plan.clock import Clock
from workers.sources.feeds.points.cache import iso_day, today


def forecast(client, variable="temperature", **query):
    reply = client.get("/v1/forecast", params={"place": "Budva", "variable": variable, **query})
    return reply.raise_for_status().json()


def latest(site, *arguments, **query):
    with api(site) as client:
        return forecast(client, *arguments, **query)


def serve_once(site):
    """What the scheduler has the worker do."""
    with site.context() as context:
        for name in context.product.settings.sources:
            list(poll(context, name, site.source(name)))
        return advance(context, Clock(now()))


def test_start_sets_up_a_place_learns_its_history_and_hands_over_to_the_server(provide, tmp_path, clock, monkeypatch):
    weather = provide(SimulatedWeather([GFS, ICON])).weather
    monkeypatch.setenv("ADAWEATHER_PRODUCTS__BUDVA__START", iso_day(today() - 8))
    monkeypatch.setenv("ADAWEATHER_PRODUCTS__BUDVA__LEADS", "1..36")
    commands = []
    monkeypatch.setattr(start, "_become", lambda *arguments: commands.append(arguments))

    said = invoke("start", "Budva", "--dir", tmp_path, "--port", 0).stdout

    site = Site(tmp_path)
    assert list(site.settings.products["budva"].variables) == list(CORE_VARIABLES)
    assert "Learned from 8 past runs" in said
    assert "no forecasts" not in said
    assert commands[0][:4] == ("serve", "--checked", "--config", str(site.config))
    # The models are 2 K too warm, and a week of reports takes most of that away.
    means = [step["mean"] for step in latest(site, units="degC")["steps"]]
    assert abs(np.mean(means - weather.truth("temperature", 24 * today() + np.arange(1, 37)))) < 1


@pytest.mark.long
def test_start_learns_real_weather_at_budva_and_serves_it(real_data, tmp_path):
    with Providers(BudvaWeather(real_data / "archives" / "budva")) as providers:
        env = providers.env | {"ADAWEATHER_PRODUCTS__BUDVA__START": iso_day(today() - 40)}
        with serving("start", "Budva", cwd=tmp_path, env=env) as client:
            said, answer = client.process.output(), forecast(client)
            rain = forecast(client, "precipitation")
    assert (tmp_path / "adaweather-budva" / "adaweather.toml").exists()
    assert "Learned from 40 past runs" in said
    gains = {name: int(gain) for name, gain in re.findall(r"^(temperature|wind speed) .* (-?\d+)%", said, re.MULTILINE)}
    assert gains["temperature"] > 20
    assert gains["wind speed"] > 20
    assert answer["notes"] == ["Budva learns its temperature from the station Tivat (LYTV), 16 km away."]
    assert "ERA5" in rain["notes"][0]
    assert parse_time(answer["steps"][-1]["valid_time"]) >= now() + timedelta(7)
    assert answer["steps"][23]["rounds_learned"] > 30


@pytest.mark.long
def test_a_simulated_place_learns_revises_outlasts_an_outage_and_catches_up(provide, tmp_path, clock, capsys):
    providers = provide(SimulatedWeather([GFS, ICON]))
    site = PlaceSite(tmp_path, days=25, variables=["temperature", "precipitation"])
    site.catch_up()
    first = latest(site, units="degC")
    assert parse_time(first["init_time"]) == midnight()
    assert [step["lead_hours"] for step in first["steps"]] == list(range(1, 199))
    # The models are 2 K too warm. No history reaches the last leads, which go by what earlier ones have learned.
    errors = [step["mean"] for step in first["steps"]] - providers.weather.truth(
        "temperature", 24 * today() + np.arange(1, 199)
    )
    assert abs(errors[9:160].mean()) < 0.7
    # This is a regression guard for the fixed date alone. On most other dates the last leads err by more.
    assert abs(errors[162:].mean()) < 1.5
    # In the replay, ERA5's rain was known six days late.
    before = midnight(10).isoformat()
    rounds = [
        latest(site, name, init=before)["steps"][0]["rounds_learned"] for name in ("temperature", "precipitation")
    ]
    assert rounds == [15, 9]

    assert serve_once(site).runs == 0
    clock.skip(6)
    assert serve_once(site).runs == 1
    site.run("replay")
    revised = latest(site)
    assert revised["revision"] > first["revision"]

    clock.skip(24 * 7)
    providers.faults.append(lambda *_: (503, "Down"))
    site.catch_up()
    assert "Serving the last forecast" in capsys.readouterr().out
    assert serve_once(site).runs == 0
    assert latest(site) == revised

    providers.faults.clear()
    assert serve_once(site).runs == 7
    woken = latest(site)
    assert parse_time(woken["init_time"]) == midnight()
    assert woken["steps"][47]["rounds_learned"] == revised["steps"][47]["rounds_learned"] + 7
