"""The layouts that a backtest reads, and the coordinates in which it answers."""

import tracemalloc

import numpy as np
import pytest
import xarray as xr

from adaweather.config.operations import WorkerSettings
from tests.workers.engine.weather import EXPERTS, Bench, invent
from tests.workers.evaluation.trials import assert_same_trial, at_stations, save, trial
from workers.engine import replay
from workers.engine.compute import tiles
from workers.evaluation import Options, backtest
from workers.sources import load_product


def test_quantiles_come_for_every_init_time_in_the_archives_own_order(tmp_path):
    archive = invent(5).assign_coords(longitude=[358.0, 359, 0, 1])
    for name in EXPERTS:
        archive[f"forecast_{name}"][2] = np.nan
    turned = archive.isel(latitude=slice(None, None, -1), longitude=[2, 3, 0, 1], lead_time=[1, 0])
    quantiles = trial(tmp_path, turned, "equal", "hindsight")[1]

    assert quantiles.dims == ("method", "init_time", "lead_time", "level", "latitude", "longitude")
    np.testing.assert_allclose(quantiles.level, np.arange(0.005, 1, 0.01))
    members = [turned[f"forecast_{name}"].min(f"member_{name}") for name in EXPERTS]
    lowest = quantiles.isel(method=0, level=0, drop=True)
    xr.testing.assert_allclose(lowest, xr.concat(members, "expert").min("expert"), rtol=0, atol=0.03)  # as stored
    assert quantiles.isnull().any(set(quantiles.dims) - {"init_time"}).values.tolist() == [0, 0, 1, 0, 0]


def test_stations_and_zarr_give_the_forecasts_of_the_grid(tmp_path):
    archive = invent(4, shape=(1, 3))
    at_stations(archive, ["b", "007", "a"]).to_zarr(tmp_path / "stations.zarr", consolidated=False, zarr_format=2)
    grid, stations = (trial(tmp_path, each, "vtmos")[1] for each in (archive, tmp_path / "stations.zarr"))
    assert stations.station.values.tolist() == ["b", "007", "a"]
    np.testing.assert_array_equal(stations, grid.squeeze("latitude"))


@pytest.mark.long
def test_configured_folders_give_the_results_of_the_archive(tmp_path):
    archive = invent(5)
    bench = Bench.of(tmp_path / "site", archive)
    with bench.editing() as document:
        (product,) = document["products"].values()
        product["truth"] |= {"path": str(save(archive[["observation"]], tmp_path)), "delay": "1d"}
        for name, expert in product["experts"].items():
            (tmp_path / name).mkdir()
            expert["path"] = str(tmp_path / name)
            for run in range(5):
                archive[[f"forecast_{name}"]].isel(init_time=[run]).to_netcdf(tmp_path / name / f"{4 - run}.nc")
    product = load_product(*next(iter(bench.settings.products.items())))
    delay = product.settings.truth.delay
    assert_same_trial(trial(tmp_path, product, "adaptive"), trial(tmp_path, archive, "adaptive", truth_delay=delay))


@pytest.mark.long
def test_tiles_and_threads_change_no_result(tmp_path, monkeypatch):
    archive = invent(9, shape=(3, 5)).isel(latitude=slice(None, None, -1))
    archive.forecast_warm[3:6, :, :, 0] = archive.observation[4, 2] = np.nan
    whole = trial(tmp_path, archive, "vtmos", "hindsight")
    monkeypatch.setattr(tiles, "TILE_BYTES", 2**15)
    assert_same_trial(whole, trial(tmp_path, archive, "vtmos", "hindsight", worker=WorkerSettings(threads=2)), 1e-6)


@pytest.mark.long
def test_memory_does_not_grow_with_the_archive(tmp_path, monkeypatch):
    monkeypatch.setattr(replay, "_WINDOW_RUNS", 5)  # so that a small archive fills many windows

    def peak(days):
        path = save(invent(days, leads=(24,), shape=(30, 40)), tmp_path)
        tracemalloc.start()
        try:
            backtest(path, Options(methods=["equal"], save_quantiles=True), path.parent)
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2)
    # Keeping only the members of the added runs would take 3 MB, their scores 6 MB, and their quantiles 30 MB.
    assert peak(80) - peak(20) == pytest.approx(0, abs=1e6)
