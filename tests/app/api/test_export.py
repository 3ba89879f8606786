import numpy as np
import pytest
import xarray as xr

from adaweather.errors import AdaWeatherError
from tests.app.api.worlds import MARKUP, SILENT
from tests.workers.engine.weather import Bench, invent


def exported(site, path, *options):
    site.run("export", path, *options)
    return xr.load_dataset(path, decode_timedelta=False)


def test_an_export_holds_what_the_api_serves(india, india_site, tmp_path):
    run = exported(india_site, tmp_path / "run.nc", "--init", "2024-01-05", "--quantiles", "0.9,0.1", "--units", "degC")
    (step,) = india.read("/v1/forecast?place=Delhi&init=2024-01-05&quantiles=0.1,0.9&units=degC&lead=24")["steps"]
    delhi = run.sel(latitude=28, longitude=78, lead_time=24)
    np.testing.assert_array_equal(delhi.forecast, np.float32([*step["quantiles"].values()]))
    assert delhi.forecast_mean == np.float32(step["mean"])
    weights = dict(zip(delhi.component_name.values, delhi.weights.values, strict=True))
    assert {name: weight for name, weight in weights.items() if weight} == pytest.approx(step["weights"], abs=1e-7)
    assert (delhi.init_time, delhi.valid_time) == (np.datetime64("2024-01-05"), np.datetime64("2024-01-06"))
    assert (run.Conventions, run.simulated) == ("CF-1.10", "true")
    assert (run.forecast.standard_name, run.forecast.units) == ("air_temperature", "degC")


def test_stations_keep_their_names_and_their_gaps(rockies_site, tmp_path):
    assert "india-t2m-20260307T00.nc" in rockies_site.run("export", tmp_path)
    run = xr.load_dataset(tmp_path / "india-t2m-20260307T00.nc", decode_timedelta=False).set_xindex("station_id")
    assert run.level[[0, -1]].values.tolist() == [0.001, 0.999]
    assert run.forecast.sel(station_id=SILENT).isnull().all()
    assert run.forecast.sel(station_id=MARKUP).notnull().all()


def test_a_statistic_over_a_period_has_time_bounds(tmp_path):
    archive = invent(1)
    site = Bench.of(tmp_path, archive, variable={"statistic": "maximum", "period": "12h"})
    site.give_run(0, ["sharp"])
    run = exported(site, tmp_path / "run.nc")
    assert run.forecast.cell_methods == "time: maximum"
    np.testing.assert_array_equal(run.valid_time_bounds[0], np.array(["2024-01-01T12", "2024-01-02"], "datetime64[s]"))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (("--init", "2020-01-01"), "There is no run of 2020-01-01"),
        (("--quantiles", "10,90"), "from 0.001 to 0.999"),
        (("--quantiles", "median"), "Write it as 0.1,0.5,0.9"),
        (("--units", "mm"), "It converts to: K, degC, degF"),
    ],
)
def test_a_mistake_leaves_an_earlier_file_alone(india_site, tmp_path, options, words):
    (tmp_path / "run.nc").write_text("earlier")
    with pytest.raises(AdaWeatherError, match=words):
        india_site.run("export", tmp_path / "run.nc", *options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["earlier"]
