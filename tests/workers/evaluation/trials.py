"""Backtests of archives that are held in memory."""

from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pandas as pd
import xarray as xr

from adaweather.variable import CORE_VARIABLES
from tests.workers.engine.weather import invent
from workers.evaluation import Options, backtest


def save(dataset, folder):
    path = Path(mkdtemp(dir=folder)) / "archive.nc"
    dataset.to_netcdf(path)
    return path


def trial(folder, archive, *methods, **options):
    """The findings and the saved quantiles, for a dataset, a file or a product."""
    out = Path(mkdtemp(dir=folder))
    subject = save(archive, folder) if isinstance(archive, xr.Dataset) else archive
    findings = backtest(subject, Options(methods=methods, save_quantiles=True, **options), out)
    return findings, xr.load_dataset(out / "quantiles.nc", decode_timedelta=True).forecast


def invent_site(days, leads=range(1, 7), every="6h"):
    """An archive for each variable, at three stations. Humidity is often 100%, and cloud has no truth."""
    shapes = {
        "temperature": lambda kelvin: kelvin,
        "humidity": lambda kelvin: (100 + 3 * (kelvin - 291)).clip(0, 100),
        "wind_direction": lambda kelvin: 10 * (kelvin - 290) % 360,
        "cloud_cover": lambda kelvin: (50 + 8 * (kelvin - 290)).clip(0, 100),
    }
    site = {}
    for seed, (name, shape) in enumerate(shapes.items()):
        attributes = CORE_VARIABLES[name].model_dump(include={"standard_name", "units"})
        archive = at_stations(invent(days, every=every, leads=list(leads), shape=(1, 3), seed=seed), "abc")
        site[name] = archive.assign({key: shape(each).assign_attrs(attributes) for key, each in archive.items()})
    return site | {"cloud_cover": site["cloud_cover"].drop_dims("time")}


def save_site(site, folder):
    folder = Path(mkdtemp(dir=folder))
    for name, archive in site.items():
        archive.to_netcdf(folder / f"{name}.nc")
    return folder


def site_trial(folder, site, *methods, **options):
    """The findings, and the saved quantiles with a dimension of variables."""
    out = Path(mkdtemp(dir=folder))
    findings = backtest(save_site(site, folder), Options(methods=methods, save_quantiles=True, **options), out)
    files = {name: out / f"quantiles-{name}.nc" for name in findings.by_variable}
    quantiles = {name: xr.load_dataset(file, decode_timedelta=True).forecast for name, file in files.items()}
    return findings, xr.Dataset(quantiles).to_dataarray("variable")


def assert_same_trial(one, other, tolerance=0):
    assert one[0].tables.keys() == other[0].tables.keys()
    for name, table in one[0].tables.items():
        pd.testing.assert_frame_equal(table, other[0].tables[name], rtol=tolerance, atol=tolerance, obj=name)
    np.testing.assert_array_equal(one[1], other[1])


def observed(archive):
    """The observation of each init time and lead."""
    return archive.observation.sel(time=archive.init_time + archive.lead_time, drop=True).drop_vars(
        "time", errors="ignore"
    )


def at_stations(archive, names):
    """The first cells of a gridded archive, as stations."""
    stacked = archive.stack(station=("latitude", "longitude")).reset_index("station").isel(station=slice(len(names)))
    return stacked.assign_coords(station=list(names))


def station_table(archive, path, cells, offset=0.0):
    """Observations at these (row, column) of the grid, in a CSV file."""
    series = [archive.observation[:, row, column] + offset for row, column in cells]
    tables = [
        pd.DataFrame({"station": f"S{number}", "time": each.time, "temperature (K)": each}).assign(
            latitude=float(each.latitude) + 0.05, longitude=float(each.longitude) - 0.05
        )
        for number, each in enumerate(series)
    ]
    pd.concat(tables).to_csv(path, index=False)
    return path
