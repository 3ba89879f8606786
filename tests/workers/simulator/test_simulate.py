import numpy as np
import pytest
import xarray as xr

from adaweather.errors import InputError
from tests.commands import invoke
from workers.simulator import parse_members, simulate

DELHI, LHASA, SEA = ({"latitude": lat, "longitude": lon} for lat, lon in [(28, 76), (30, 92), (14, 88)])


@pytest.fixture(scope="module")
def year(tmp_path_factory):
    path = tmp_path_factory.mktemp("simulated") / "year.nc"
    simulate(path, days=366, resolution=2, members=(5,) * 5)
    return xr.load_dataset(path, decode_timedelta=False)


def errors(archive, expert):
    valid = archive.init_time + archive.lead_time.astype("timedelta64[h]")
    return archive[f"forecast_{expert}"].mean(f"member_{expert}") - archive.observation.sel(time=valid)


@pytest.mark.long
def test_the_weather_has_seasons_a_monsoon_a_daily_cycle_and_mountains(year):
    celsius = year.observation - 273.15
    monthly = celsius.sel(DELHI).groupby("time.month").mean()
    evening_warmth = celsius.groupby("time.hour").mean().diff("hour").squeeze()
    assert 10 < monthly.sel(month=1) < 19
    assert 30 < monthly.sel(month=5) < 38
    assert monthly.sel(month=8) < monthly.sel(month=6) - 1
    assert evening_warmth.sel(DELHI) > 7 > 1 > evening_warmth.sel(SEA)
    assert celsius.sel(LHASA).mean() < 5 < 25 < celsius.sel(SEA).mean()
    assert -45 < celsius.min() < celsius.max() < 52


@pytest.mark.long
def test_errors_are_coherent_grow_with_lead_and_exceed_the_spread(year):
    error = errors(year, "sim_ibex")
    error = error - error.mean("init_time")
    size = error.std("init_time").mean(["latitude", "longitude"])
    assert (size.diff("lead_time") > 0).all()
    assert xr.corr(error, error.shift(longitude=1)) > 0.5
    assert year.forecast_sim_ibex.std("member_sim_ibex", ddof=1).mean() < 0.8 * size.mean()


@pytest.mark.long
def test_skill_differs_by_region_and_season(year):
    heron, ibex, koel = (errors(year, name) for name in ("sim_heron", "sim_ibex", "sim_koel"))
    assert heron.sel(SEA).std() < ibex.sel(SEA).std()
    assert heron.sel(LHASA).std() > ibex.sel(LHASA).std()
    central = koel.sel(latitude=24, longitude=82)
    assert central.sel(init_time="2024-08").std() < 0.8 * central.sel(init_time="2024-02").std()


@pytest.mark.long
def test_one_expert_joins_late_and_one_changes_its_bias(year):
    present = year.forecast_sim_otter.notnull().all(set(year.forecast_sim_otter.dims) - {"init_time"})
    assert present.values.tolist() == [False] * 91 + [True] * 275
    myna = errors(year, "sim_myna")
    assert myna[183:].mean() - myna[:183].mean() > 0.7


@pytest.mark.long
def test_experts_change_from_a_date_and_nothing_else_does(tmp_path):
    for name, options in {"steady.nc": [], "changed.nc": ["--changes-from", "2024-02-01"]}.items():
        invoke("simulate", tmp_path / name, "--days", 90, "--resolution", 8, "--members", 2, *options)
    archives = [xr.load_dataset(tmp_path / name, decode_timedelta=False) for name in ("steady.nc", "changed.nc")]
    xr.testing.assert_identical(*(each.sel(init_time=slice("2024-01-31")) for each in archives))

    def change(expert, days):
        before, after = (errors(each, expert).sel(init_time=days) for each in archives)
        return float((after - before).mean()), float(after.std("init_time").mean() / before.std("init_time").mean())

    assert change("sim_heron", "2024-02")[1] == pytest.approx(0.6, abs=0.05)
    assert change("sim_ibex", "2024-02")[0] < -0.7
    assert 1.1 < change("sim_otter", "2024-02")[1] < 2 < change("sim_otter", "2024-03")[1]
    assert change("sim_koel", "2024-03") == (0, 1)


def test_the_command_writes_the_same_marked_archive_as_netcdf_and_zarr(tmp_path):
    invoke("simulate", tmp_path / "a.zarr", "--days", 4, "--resolution", 8, "--seed", 3)
    simulate(tmp_path / "a.nc", days=4, resolution=8, seed=3)
    simulate(tmp_path / "other.nc", days=4, resolution=8, seed=4)
    netcdf = xr.load_dataset(tmp_path / "a.nc")
    xr.testing.assert_identical(netcdf, xr.open_zarr(tmp_path / "a.zarr", consolidated=False).load())
    assert netcdf.attrs["simulated"] == "true"
    assert "Simulated" in netcdf.attrs["title"]
    assert not np.allclose(netcdf.observation, xr.load_dataset(tmp_path / "other.nc").observation)


@pytest.mark.long
@pytest.mark.parametrize("name", ["a.nc", "a.zarr"])
def test_only_a_simulated_archive_is_replaced(tmp_path, name):
    simulate(tmp_path / name, days=1, resolution=8)
    simulate(tmp_path / name, days=2, resolution=8)
    (tmp_path / "mine.nc").write_text("precious")
    for mine in (tmp_path / "mine.nc", tmp_path):
        with pytest.raises(InputError, match="not a simulated archive"):
            simulate(mine, days=1, resolution=8)
    assert {path.name for path in tmp_path.iterdir()} == {name, "mine.nc"}
    assert (tmp_path / "mine.nc").read_text() == "precious"


@pytest.mark.parametrize(
    "options", [{"days": 0}, {"resolution": 0}, {"resolution": float("nan")}, {"seed": -1}, {"members": (3, 3)}]
)
def test_impossible_options_are_refused(tmp_path, options):
    with pytest.raises(InputError):
        simulate(tmp_path / "a.nc", **options)


def test_ensemble_sizes():
    assert parse_members("paper") == parse_members("16,64,48,50,50")
    assert parse_members("3") == (3,) * 5
    with pytest.raises(InputError, match="small, paper"):
        parse_members("many")
