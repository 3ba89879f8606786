import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from adaweather.errors import AdaWeatherError
from tests.commands import adaweather, invoke
from tests.workers.engine.weather import Bench, invent
from tests.workers.evaluation.trials import at_stations, invent_site, save_site

ARCHIVE = at_stations(invent(6), ["only"])


def backtest(*arguments):
    return invoke("backtest", "--out", "out", *arguments)


def scores(column):
    return pd.read_csv("out/scores.csv").set_index("method")[column]


@pytest.fixture(autouse=True)
def _beside_an_archive(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ARCHIVE.to_netcdf("archive.nc")


@pytest.mark.long
def test_toulouse_gives_the_scores_of_an_independent_implementation(real_data, tmp_path):
    archive = real_data / "archives" / "toulouse.nc"
    options = ["--methods", "equal,vtmos", "--score-from", "2019-05-01", "--save-quantiles"]
    output = adaweather("backtest", archive, "--out", "out", *options).stdout
    assert scores("crps")["equal"] == pytest.approx(0.794, abs=0.003)
    assert scores("crps")["vtmos"] == pytest.approx(0.750, abs=0.005)
    assert set(scores("cases")) == {305}
    assert output.index("vtmos") < output.index("equal") < output.index("ecmwf (raw)") < output.index("blend beats")
    saved, given = (xr.load_dataset(each) for each in ("out/quantiles.nc", archive))
    assert saved.forecast.dims == ("method", "init_time", "lead_time", "level", "station")
    for name in ("init_time", "lead_time", "station", "latitude"):
        np.testing.assert_array_equal(saved[name], given[name])
    assert not list(tmp_path.glob("out/.*"))


@pytest.mark.long
def test_the_northwest_is_compared_on_the_cases_that_have_every_expert(real_data, monkeypatch):
    monkeypatch.setattr("workers.evaluation.report.atlas.coastlines", lambda *_: ([], []))
    backtest(real_data / "archives" / "northwest.nc", "--methods", "equal", "--score-from", "2004-01-26")
    assert set(scores("cases")) == {9014}


def test_by_default_all_methods_without_a_network_and_all_experts_are_scored():
    assert backtest("archive.nc").exit_code == 0
    methods = {"adaptive", "vtmos", "vovk", "equal", "emos", "boa", "hindsight"}
    assert set(scores("crps").index) == methods | {"sharp", "warm", "single"}
    assert set(scores("lead_hours")) == {24, 48}


@pytest.mark.long
def test_without_an_archive_the_configured_product_and_its_delay_are_used(tmp_path):
    bench = Bench.of(tmp_path, ARCHIVE)
    with bench.editing() as document:
        next(iter(document["products"].values()))["truth"]["delay"] = "30d"
    backtest("--methods", "vovk,equal")
    assert scores("crps")["vovk"].tolist() == scores("crps")["equal"].tolist()
    backtest("--methods", "vovk,equal", "--truth-delay", "0")
    assert scores("crps")["vovk"].sum() < scores("crps")["equal"].sum()


@pytest.mark.long
def test_a_folder_gives_a_line_and_a_file_of_quantiles_for_each_variable_asked_for(tmp_path):
    options = ["--methods", "equal", "--variables", "cloud_cover,humidity", "--save-quantiles"]
    output = backtest(save_site(invent_site(4), tmp_path), *options).stdout
    assert re.search(r"cloud_cover +no truth\s+humidity \(%\) +\d", output)
    assert set(scores("variable")) == {"humidity"}
    assert {file.name for file in tmp_path.glob("out/*.nc")} == {"quantiles-cloud_cover.nc", "quantiles-humidity.nc"}


@pytest.mark.long
def test_files_of_an_earlier_backtest_are_pointed_out():
    assert "left over" not in backtest("archive.nc", "--methods", "equal", "--save-quantiles").stderr
    assert "quantiles.nc" in backtest("archive.nc", "--methods", "equal").stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "Name an archive"),
        ("absent.nc", "absent.nc"),
        ("archive.nc --config absent.toml", "There is no absent.toml"),
        ("archive.nc --product other", "--product chooses"),
        ("archive.nc --methods vtmoss", "Did you mean 'vtmos'"),
        ("archive.nc --methods sharp", "raw expert"),
        ("archive.nc --methods unet", "--model"),
        ("archive.nc --model absent.safetensors", "absent.safetensors"),
        ("archive.nc --model archive.nc", "archive.nc"),
        ("archive.nc --score-from 1/5/2024", "Write it as 2024-05-01"),
        ("archive.nc --score-from 2025-01-01", "Choose an earlier --score-from"),
        ("archive.nc --truth-delay 6", "not a duration"),
        ("archive.nc --truth-delay 999999w", "over 100 years"),
        ("archive.nc --thresholds 3,nan", "gives no thresholds"),
        ("archive.nc --thresholds 30", "cannot be 30 K"),
        ("archive.nc --station-list list.csv", "--stations"),
        ("archive.nc --out archive.nc", "is a file"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_written(arguments, message, tmp_path):
    with pytest.raises(AdaWeatherError, match=message):
        backtest(*arguments.split())
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize(
    ("archive", "arguments", "message"),
    [
        (ARCHIVE.drop_dims("time"), [], "has an observation"),
        (ARCHIVE.assign(observation=ARCHIVE.observation.where(False)), [], "has an observation"),
        (ARCHIVE[["observation"]], [], "no forecasts"),
        (ARCHIVE[["observation", "forecast_warm"]], ["--leave-out"], "two experts"),
        (ARCHIVE.rename(forecast_warm="forecast_hindsight"), [], "Rename"),
    ],
)
def test_an_archive_that_cannot_be_tested_leaves_the_last_results(archive, arguments, message, tmp_path):
    archive.to_netcdf("bad.nc")
    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "scores.csv").write_text("earlier")
    with pytest.raises(AdaWeatherError, match=message):
        backtest("bad.nc", "--methods", "equal", "--save-quantiles", *arguments)
    assert [file.read_text() for file in (tmp_path / "out").iterdir()] == ["earlier"]
