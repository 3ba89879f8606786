import numpy as np
import pytest
import xarray as xr

from adaweather.errors import InputError
from adaweather.variable import CORE_VARIABLES
from tests.commands import invoke
from workers.simulator import simulate_stations
from workers.sources.describe.archive import archive_product


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stations")
    invoke("simulate", folder, "--stations", 3, "--days", 150, "--start", "2024-04-01", "--members", "5,1,1,1,2")
    return folder


def load(folder, array):
    return xr.Dataset({name: xr.load_dataset(folder / f"{name}.nc")[array] for name in CORE_VARIABLES})


def errors(folder, expert):
    forecast = load(folder, f"forecast_{expert}").mean(f"member_{expert}")
    return forecast - load(folder, "observation").sel(time=forecast.init_time + forecast.lead_time.astype("m8[h]"))


def test_each_file_is_a_simulated_archive_of_its_variable(folder):
    for name in CORE_VARIABLES:
        product = archive_product(folder / f"{name}.nc")
        assert (product.settings.variable.name, product.settings.simulated) == (name, True)
        assert (product.settings.leads, product.domain.size) == (tuple(range(1, 49)), 3)
    assert product.settings.variable.statistic == "sum"


@pytest.mark.parametrize("array", ["observation", "forecast_sim_heron"])
def test_the_variables_agree_with_each_other(folder, array):
    weather = load(folder, array)
    for name, variable in CORE_VARIABLES.items():
        assert variable.valid_range[0] <= weather[name].min() < weather[name].max() <= variable.valid_range[1]
    assert (weather.dew_point <= weather.temperature).all()
    assert (weather.wind_gust >= weather.wind_speed).all()
    assert weather.cloud_cover.where(weather.precipitation > 0).min() == 100
    assert 0.02 < (weather.precipitation > 0).mean() < 0.3

    def vapour_pressure(kelvin):  # Tetens's formula, which the simulator does not use
        return np.exp(17.27 * (kelvin - 273.15) / (kelvin - 35.85))

    assert (
        abs(100 * vapour_pressure(weather.dew_point) / vapour_pressure(weather.temperature) - weather.humidity).max()
        < 1
    )


@pytest.mark.long
def test_errors_grow_and_are_shared_by_hours_variables_and_experts(folder):
    error, other = (each - each.mean("init_time") for each in (errors(folder, "sim_heron"), errors(folder, "sim_ibex")))
    size = error.pressure.std(["init_time", "station"])
    assert size[-1] > 1.4 * size[0]
    assert xr.corr(error.temperature, error.temperature.shift(lead_time=3)) > 0.5
    assert xr.corr(error.temperature, error.dew_point) > 0.2
    assert xr.corr(error.cloud_cover, error.pressure) < -0.2
    assert 0.2 < xr.corr(error.temperature, other.temperature) < 0.8


@pytest.mark.long
def test_the_seed_decides_the_weather_and_experts_change_on_request(tmp_path):
    for name, options in {"a": [], "b": ["--changes-from", "2024-01-02"], "c": ["--seed", 1]}.items():
        invoke("simulate", tmp_path / name, "--stations", 1, "--days", 2, "--hours", 6, *options)
    a, b, c = (xr.load_dataset(tmp_path / name / "temperature.nc") for name in "abc")
    xr.testing.assert_identical(a.isel(init_time=0), b.isel(init_time=0))
    assert (b.forecast_sim_ibex[1] < a.forecast_sim_ibex[1] - 0.5).all()
    assert not np.allclose(a.observation, c.observation)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["a", "--stations", 0], "from 1 to 500"),
        (["a", "--stations", 1, "--hours", 0], "from 1 to 384"),
        (["a.nc", "--stations", 1], "as a folder"),
        (["a", "--stations", 1, "--resolution", 2], "for the grid"),
        (["a.nc", "--hours", 6], "needs --stations"),
        (["a.nc", "--changes-from", "2023-01-01"], "within 90 days of 2024-01-01"),
    ],
)
def test_a_mistake_is_explained_and_leaves_nothing(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        invoke("simulate", tmp_path / options[0], *options[1:])
    assert not list(tmp_path.iterdir())


def test_a_folder_of_real_data_is_left_alone(tmp_path):
    (tmp_path / "pressure.nc").write_text("precious")
    with pytest.raises(InputError, match="not a simulated archive"):
        simulate_stations(tmp_path, days=1)
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("pressure.nc", "precious")]
