"""Variables that a user declares, whose names, units and bounds say nothing of the weather."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from adaweather.config.product import ProductSettings
from adaweather.errors import InputError
from adaweather.variable import USUAL_VARIABLES, Variable
from tests.workers.engine.weather import invent
from tests.workers.evaluation.trials import observed, save_site, station_table
from workers.evaluation import Options, backtest
from workers.evaluation.report import write_report
from workers.evaluation.report.terminal import ranked_table
from workers.evaluation.tables.details import bucket_names
from workers.evaluation.timeline import _round_deciles
from workers.sources import load_product
from workers.sources.describe.archive import describe_archive

FULL = 0.873
TITLE = "=PV <b>Load</b>"


def archive_of(shape, seed, **attributes):
    archive = invent(12, shape=(1, 3), seed=seed)
    return archive.assign({name: shape(array).drop_attrs().assign_attrs(attributes) for name, array in archive.items()})


@pytest.fixture(scope="module")
def site():
    """`load` has only an upper bound, the two winds share a CF name and a title, and nobody forecasts `power`."""
    wind = {"standard_name": "eastward_wind", "units": "m/s"}
    return {
        "load": archive_of(lambda kelvin: ((kelvin - 285) / 8).clip(max=FULL), 0, units="1"),
        "low": archive_of(lambda kelvin: kelvin - 290, 1, **wind),
        "high": archive_of(lambda kelvin: 2 * (kelvin - 290), 2, **wind),
        "power": archive_of(lambda kelvin: kelvin - 270, 3, units="MW")[["observation", "init_time", "lead_time"]],
    }


@pytest.fixture(scope="module")
def product(site, tmp_path_factory):
    table = describe_archive(save_site(site, tmp_path_factory.mktemp("declared")))
    table["variables"] = {
        "power": {"units": "MW"},
        "load": {"units": "1", "maximum": FULL, "title": TITLE},
        "low": {"standard_name": "eastward_wind", "title": "Mast"},
        "high": {"standard_name": "eastward_wind", "title": "Mast", "height": 100},
    }
    return load_product("farm", ProductSettings.model_validate(table))


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return tmp_path_factory.mktemp("out")


@pytest.fixture(scope="module")
def findings(product, out):
    findings = backtest(product, Options(["adaptive", "equal", "hindsight"], save_quantiles=True), out)
    write_report(findings, out / "report.html")
    return findings


@pytest.fixture(scope="module")
def page(findings, out):
    return re.sub(r"(?s)<(script|style).*?</\1>", "", (out / "report.html").read_text(encoding="utf-8"))


@pytest.mark.long
def test_a_lone_upper_bound_is_kept_and_its_observations_are_the_high_ones(site, findings, out):
    saved = xr.load_dataset(out / "quantiles-load.nc").forecast
    assert saved.attrs == {"units": "1", "long_name": TITLE}
    assert saved.max() == np.float32(FULL)
    assert saved.min() < 0
    tables = findings.by_variable["load"]
    on_bound = int((observed(site["load"]) == np.float32(FULL)).sum())
    assert tables["buckets"].groupby("bucket").cases.max()["high"] == on_bound > 72 / 10
    assert tables["brier"].threshold.max() < FULL


def test_two_variables_of_one_quantity_and_title_are_scored_apart(site, findings, page):
    for name in ("low", "high"):
        error = float(abs(site[name].forecast_single - observed(site[name])).mean())
        assert findings.by_variable[name]["summary"].set_index("method").crps["single"] == pytest.approx(error, 1e-5)
    assert "3 scored variables" in page
    assert "100 m above the ground" in page


def test_the_report_takes_a_title_as_text_and_gives_a_pure_number_no_unit(page):
    assert "=PV &lt;b&gt;Load&lt;/b&gt;" in page
    assert "Every observation of 0.873 is high." in page
    assert "At most 0.873" in page
    assert not re.search(r"\(1?\)|\d 1\b[<,.]|\b(nan|None|rain)\b", page)


def test_missing_forecasts_are_never_called_missing_observations(product, findings, page):
    assert findings.by_variable["power"] == {}
    assert "Power has no forecasts." in page
    assert "There are no forecasts of power." in page
    assert "no truth" not in page.lower()
    assert "no forecasts" in map(str, ranked_table(findings).renderables[0].columns[1].cells)
    with pytest.raises(InputError, match="has a forecast of power") as refusal:
        backtest(product, Options(["equal"], variables=["power"]))
    assert "observation" not in str(refusal.value)


def test_every_study_takes_a_declared_variable(site, product, tmp_path):
    file = station_table(site["load"], tmp_path / "stations.csv", [(0, 1)])
    pd.read_csv(file).rename(columns={"temperature (K)": "load"}).to_csv(file, index=False)
    options = Options(["equal"], variables=["power", "load"], leave_out=True, sensitivity=True, stations=file)
    tables = backtest(product, options).by_variable["load"]
    assert {"leave_out", "sensitivity", "variogram"} <= tables.keys()
    assert tables["station_cells"].crps_equal.item() == pytest.approx(tables["cells"].crps_equal[1], rel=1e-5)


def test_a_threshold_beyond_a_lone_bound_is_refused(product):
    with pytest.raises(InputError, match=r"load cannot be 2\. Give --thresholds that are at most 0\.873\."):
        backtest(product, Options(variables=["load"], thresholds=[2]))


@pytest.mark.parametrize(
    ("keys", "names"),
    [
        ({"name": "temperature"}, "cold hot"),
        ({"name": "precipitation_rate"}, "dry wet"),
        ({"name": "mast", "standard_name": "wind_speed"}, "calm windy"),
        ({"name": "eastward_wind"}, "low high"),
        ({"name": "inversion", "units": "K"}, "low high"),
        ({"name": "wind_power", "units": "MW", "family": "amount"}, "low high"),
    ],
)
def test_the_extremes_are_named_for_the_quantity_alone(keys, names):
    assert bucket_names(Variable(**keys))[::2] == tuple(names.split())


@pytest.mark.parametrize(
    ("variable", "values", "thresholds"),
    [
        (Variable(name="level", minimum=-50), np.linspace(-50, 50, 101), (0, 40)),
        (Variable(name="flow", family="amount", minimum=-50), np.linspace(-150, 50, 201).clip(-50), (0, 40)),
        (Variable(name="level", maximum=0), np.linspace(-100, 100, 201).clip(max=0), (-80,)),
        (Variable(name="load", maximum=0.873), np.linspace(0, 1, 101).clip(max=0.873), (0.1,)),
        (USUAL_VARIABLES["humidity"], np.linspace(20, 100, 81), (60, 92)),
        (USUAL_VARIABLES["cloud_cover"], np.linspace(-20, 150, 171).clip(0, 100), (76,)),
        (USUAL_VARIABLES["precipitation"], np.linspace(-50, 126, 177).clip(0), (60, 110)),
        (USUAL_VARIABLES["temperature"], np.linspace(251, 311, 61), (257, 305)),
    ],
)
def test_thresholds_are_round_deciles_between_the_bounds(variable, values, thresholds):
    assert _round_deciles(values.astype(np.float32), variable) == thresholds


@pytest.mark.long
def test_the_wind_farms_are_refused_with_what_each_variable_lacks(real_data):
    with pytest.raises(InputError, match=r"has a forecast of power\..* has an observation of eastward_wind or"):
        backtest(real_data / "archives" / "wind-farms", Options(["equal"]))
