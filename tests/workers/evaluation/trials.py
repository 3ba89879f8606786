"""Backtests of archives that are held in memory."""

from pathlib import Path
from tempfile import mkdtemp

import numpy as np
import pandas as pd
import xarray as xr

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
