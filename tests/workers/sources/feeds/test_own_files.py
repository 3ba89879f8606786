"""Earth2Studio's output and the CDS's downloads, as their makers write them."""

import warnings
import zipfile

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

from tests.workers.sources.feeds.replicas import zarr_stores as stores
from tests.workers.sources.feeds.replicas.weather import NORTH_TO_SOUTH, assert_reads, open_replica, utc

RUN = utc(2024, 5, 1)
FCN3 = stores.ensemble([RUN], [0, 6, 12, 18, 24], range(4), "time lead_time ensemble lat lon", latitude=NORTH_TO_SOUTH)
FCN3 = FCN3.transpose("ensemble", ...)


def write_zarr(folder, members):
    group = zarr.open_group(folder / "run.zarr", mode="w")
    with warnings.catch_warnings(action="ignore"):
        for name in FCN3.dims:
            values = FCN3[name].values
            group.create_array(
                name, data=values.astype("m8[h]") if name == "lead_time" else values, dimension_names=[name]
            )
    chunks = (1, 1, 1, *FCN3.shape[3:])
    array = group.create_array("t2m", shape=FCN3.shape, chunks=chunks, dtype="f4", dimension_names=FCN3.dims)
    array[:members] = FCN3.values[:members]


def write_netcdf(folder, members):
    axes = {name: FCN3[name].values for name in FCN3.dims} | {"lead_time": np.arange(0, 25, 6)}
    axes["time"] = np.array([24.0 * (RUN.toordinal() - 1)])
    with netCDF4.Dataset(folder / "run.nc", "w") as file:
        for name, values in axes.items():
            file.createDimension(name, len(values))
            file.createVariable(name, values.dtype, [name])[:] = values
        file["time"].setncatts({"units": "hours since 0001-01-01 00:00:00.0", "calendar": "proleptic_gregorian"})
        file["lead_time"].setncatts({"units": "hours", "calendar": "gregorian", "dtype": "timedelta64[ns]"})
        file.createVariable("t2m", "f4", FCN3.dims)[:members] = FCN3.values[:members]


@pytest.mark.parametrize("write", [write_zarr, write_netcdf])
def test_earth2studio_never_gives_a_member_that_is_not_yet_written(tmp_path, write):
    write(tmp_path, members=3)
    source = open_replica("earth2studio", str(tmp_path))
    before = source.available()

    for field in source.read([RUN]):
        assert field.values.shape[1] == 3
        assert (field.values > 270).all()

    write(tmp_path, members=4)
    assert source.available()[RUN] != before[RUN]
    assert_reads(source, RUN, range(4))
    assert (source.problems, source.notes) == ([], [])
    assert "Earth2Studio" in source.credit


def test_a_final_download_from_the_cds_outranks_a_later_preliminary_one_in_a_zip(tmp_path):
    (inbox := tmp_path / "inbox").mkdir()
    array = stores.analysis([RUN]).rename(time="valid_time").assign_coords(number=0)

    def download(path, version, bias):
        values = (array + bias).assign_attrs(units="K").assign_coords(expver=("valid_time", [version]))
        xr.Dataset({"t2m": values}).to_netcdf(path)

    download(inbox / "final.nc", "0001", 0)
    download(tmp_path / "instant.nc", "0005", 2)
    xr.Dataset({"tp": (0 * array).assign_attrs(units="m")}).to_netcdf(tmp_path / "accum.nc")
    with zipfile.ZipFile(inbox / "preliminary.nc", "w") as archive:
        for kind in ("instant", "accum"):
            archive.write(tmp_path / f"{kind}.nc", f"data_stream-oper_stepType-{kind}.nc")
    source = open_replica("cds-era5", str(inbox), truth=True)

    assert list(source.available()) == [RUN]
    assert_reads(source, RUN, [0], leads=[0])
    assert source.problems == []
    assert "Copernicus" in source.credit
