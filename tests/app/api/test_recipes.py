"""The recipes give the right values, and a generated client reads every answer whole."""

import json
import os
import shlex
import subprocess
from datetime import datetime, timedelta
from functools import reduce
from importlib import import_module
from operator import getitem

import attrs
import jinja2
import numpy as np
import pandas as pd
import pytest
import yaml

from app.api.v1.outlook import weather
from tests.app.api import worlds
from tests.app.api.manual import GENERATED, PAGES, ROOT, SERVER, blocks, run_script
from tests.app.api.serving import api, strict_json
from tests.workers.engine.weather import Bench, invent

GENERATOR = ROOT / ".venv/generator/bin"
NOW = datetime.fromisoformat("2024-01-03T17:20:00.123456+05:30")
TOMORROW = "2024-01-04"
NIGHT = slice("2024-01-03T12", "2024-01-04T05")
"""The 18 hours from now, in UTC."""


def recipe(language, word=""):
    (block,) = [block for block in blocks(PAGES["recipes.md"], language) if word in block]
    return block


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    """Invented hourly runs, observed until now. At Delhi the coming night's coldest hour is just at freezing."""
    air = invent(3, leads=range(1, 73), shape=(2, 2)).assign_coords(latitude=[28.5, 28.75], longitude=[77.25, 77.5])
    excess = float(air.observation.sel(time=NIGHT)[:, 0, 0].min()) - 273.15
    air = air.map(lambda each: each - excess, keep_attrs=True).sel(time=slice("2024-01-03T11"))
    site = Bench.of(tmp_path_factory.mktemp("recipes"), air, method="equal", places={"Delhi": [28.6, 77.2]})
    site.run("replay")
    with api(site) as client:
        yield client


@pytest.fixture(autouse=True)
def _at_now_without_a_proxy(monkeypatch):
    monkeypatch.setattr(weather, "now", lambda: NOW)
    monkeypatch.setenv("no_proxy", "*")


@pytest.fixture(scope="module")
def scenarios(client):
    """Delhi's, in °C, by UTC time."""
    answer = client.read("/v1/scenarios?place=Delhi&count=1000&units=degC&timezone=UTC")
    return pd.DataFrame(answer["scenarios"]["temperature"], columns=pd.to_datetime(answer["valid_times"])).T


@pytest.fixture(scope="module")
def tomorrow(scenarios):
    return scenarios.tz_convert("Asia/Kolkata").loc[TOMORROW]


def sensor_states(client):
    templates = jinja2.Environment(undefined=jinja2.StrictUndefined)
    templates.globals |= {"now": lambda: NOW, "timedelta": timedelta}

    def render(template, **variables):
        return templates.from_string(str(template)).render(variables)

    for resource in yaml.safe_load(SERVER.sub("", recipe("yaml")))["rest"]:
        parameters = {name: render(value) for name, value in resource.get("params", {}).items()}
        answer = client.read(resource["resource"], **parameters)
        for sensor in resource["sensor"]:
            if render(sensor.get("availability", True), value_json=answer) == "True":
                yield sensor["name"], float(render(sensor["value_template"], value_json=answer))


def test_home_assistant_shows_the_temperature_the_high_and_the_chance_of_frost(client, scenarios, tomorrow):
    frost = 100 * (scenarios.loc[NIGHT].min() < 0).mean()
    assert 5 < frost < 95
    assert dict(sensor_states(client)) == {
        "Temperature": pytest.approx(scenarios.loc[NIGHT].iloc[0].median(), abs=0.051),
        "High tomorrow": pytest.approx(tomorrow.max().median(), abs=0.051),
        "Frost within 18 hours": pytest.approx(frost, abs=0.51),
    }


def test_home_assistant_shows_no_temperature_from_a_run_that_has_ended(client, monkeypatch):
    monkeypatch.setattr(weather, "now", lambda: NOW + timedelta(days=3))
    assert not dict(sensor_states(client)).keys() & {"Temperature", "High tomorrow"}


def test_grafana_draws_the_median_and_its_range_from_now_on(client, scenarios):
    query = json.loads(SERVER.sub("", recipe("json")))
    rows = strict_json(client.request(query["url_options"]["method"], query["url"]))[query["root_selector"]]
    readers, drawn = {"timestamp": datetime.fromisoformat, "number": float}, {}
    for column in query["columns"]:
        path = column["selector"].split(".")
        drawn[column["text"]] = [readers[column["type"]](reduce(getitem, path, row)) for row in rows]
    ahead = scenarios.loc[NIGHT.start :]
    assert drawn["Time"] == list(ahead.index)
    for name, level in {"10%": 0.1, "Median": 0.5, "90%": 0.9}.items():
        np.testing.assert_allclose(drawn[name], np.quantile(ahead, level, axis=1, method="hazen"), atol=0.051)


def test_pandas_has_the_low_and_high_of_whole_days(client, tomorrow):
    days = run_script(recipe("python", "pandas"), client)["days"]
    assert days.index[-1] == pd.Timestamp("2024-01-05")
    found = days.loc[TOMORROW, ["minimum_quantiles_0.5", "maximum_quantiles_0.5"]]
    assert list(found) == pytest.approx([tomorrow.min().median(), tomorrow.max().median()], abs=1e-3)


def test_xarray_has_the_served_quantile_in_each_cell(client):
    field = run_script(recipe("python", "xarray"), client)["field"].forecast
    assert (field.units, field.shape) == ("degC", (1, 2, 2))
    for (_, lat, lon), value in field.to_series().items():
        (step,) = client.read("/v1/forecast?lead=24&units=degC", lat=lat, lon=lon)["steps"]
        assert value == pytest.approx(step["quantiles"]["0.9"], abs=1e-3)


@pytest.fixture(scope="module")
def generated(client, tmp_path_factory):
    """Calls an operation of the client, which is generated by the recipe's command. A warning fails it."""
    if not (GENERATOR / "openapi-python-client").exists():
        pytest.skip("openapi-python-client is not installed: run `make generator`.")
    folder, command = tmp_path_factory.mktemp("generated"), recipe("sh").splitlines()[-1]
    words = [*shlex.split(SERVER.sub(client.address, command)), "--fail-on-warning"]
    environment = os.environ | {"PATH": str(GENERATOR), "no_proxy": "*"}
    result = subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True, check=False)
    assert result.returncode == 0, result.stdout + result.stderr

    def call(server, operation, **parameters):
        with import_module(GENERATED).Client(server.address, raise_on_unexpected_status=True) as caller:
            return import_module(f"{GENERATED}.api.{operation}").sync_detailed(client=caller, **parameters)

    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(folder)
        yield call


@pytest.mark.long
def test_the_generated_client_prints_the_high_of_tomorrow(client, generated, tomorrow, capsys):
    run_script(recipe("python", GENERATED), client)
    assert capsys.readouterr().out == f"{TOMORROW} {tomorrow.max().median():.1f}\n"


def undeclared(model):
    """The fields that came and that the description lacks. A mapping declares none, and may have any."""
    if isinstance(model, list):
        return {name for each in model for name in undeclared(each)}
    if not attrs.has(type(model)):
        return set()
    fields = attrs.asdict(model, recurse=False)
    others = fields.pop("additional_properties", {})
    return undeclared([*fields.values(), *others.values()]) | (set(others) if fields else set())


@pytest.fixture(scope="module")
def stations(tmp_path_factory):
    site = Bench.of(tmp_path_factory.mktemp("stations"), worlds.rockies(), method="equal")
    site.run("replay")
    with api(site) as client:
        yield client


@pytest.mark.long
@pytest.mark.parametrize(
    ("world", "place"), [("client", "Delhi"), ("coast", "Port"), ("stations", worlds.HALF), ("stations", worlds.SILENT)]
)
def test_the_generated_client_reads_each_answer_whole(generated, world, place, request):
    server, at, models = request.getfixturevalue(world), {"place": place}, import_module(f"{GENERATED}.models")
    for operation, parameters in {
        "forecasts.get_weather": at,
        "forecasts.days": at | {"quantiles": [0.25, 0.75]},
        "forecasts.chance": at | {"below": 290},
        "forecasts.scenarios": at | {"count": 3},
        "forecasts.forecast": at | {"include": list(models.ForecastIncludeItem)},
        "forecasts.forecast_many": {"body": models.ForecastManyBatchQuery.from_dict({"points": [at]})},
        "forecasts.probabilities": at | {"thresholds": [280, 290], "between": [280, 290]},
        "forecasts.field": {"threshold": 290},
        "verification.scores": at,
        "verification.weights": at,
        "catalogue.list_products": {},
        "catalogue.list_runs": {},
        "catalogue.list_places": {},
    }.items():
        response = generated(server, operation, **parameters)
        has_no_answer = (operation, place) == ("forecasts.chance", worlds.SILENT)
        assert response.status_code == (404 if has_no_answer else 200), (operation, response.content)
        assert not undeclared(response.parsed), operation
        read = json.loads(json.dumps(response.parsed.to_dict()).replace('+00:00"', 'Z"'))
        assert read == json.loads(response.content.replace(b'+00:00"', b'Z"')), operation


@pytest.mark.long
def test_the_generated_client_returns_a_refusal_as_a_problem(client, generated):
    problem = generated(client, "forecasts.get_weather", place="Dehli").parsed
    assert problem.status == 404
    assert "Did you mean 'Delhi'?" in problem.detail
