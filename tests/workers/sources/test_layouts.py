"""NetCDF and Zarr as different writers lay them out."""

import netCDF4
import numpy as np
import pytest
import xarray as xr
import zarr

from tests.workers.sources.making import analysis, assert_reads, expected, forecast, product, read, save, times

QUICK_CASES = 1


def described(data, name="t2m", **attrs):
    data[name].attrs.update(attrs)
    return data


def in_units(units, convert):
    return described(convert(forecast()), units=units)


def on_valid_times(data):
    data = data.squeeze("init_time").rename(lead_time="time", init_time="forecast_reference_time")
    return data.assign_coords(time=times(6, 12))


def as_cfgrib(data):
    data = data.rename(init_time="time", lead_time="step", member="number")
    data = described(data, "time", standard_name="forecast_reference_time")
    return data.assign_coords(valid_time=data.time + data.step, heightAboveGround=2.0)


def as_wgrib2(data):
    data = on_valid_times(data).drop_vars("forecast_reference_time").rename(t2m="TMP_2maboveground")
    return described(data, "time", reference_time=1714521600.0, reference_time_type=3)


def with_other_temperatures(data):
    aloft = (data.t2m - 30).expand_dims(pressure=[500, 850]).assign_attrs(standard_name="air_temperature")
    daily = (data.t2m + 5).assign_attrs(standard_name="air_temperature", cell_methods="time: maximum")
    return described(data.assign(aloft=aloft, daily=daily, skt=data.t2m + 3), standard_name="air_temperature")


def at_heights(data):
    levels = xr.concat([data - 1, data], "height_above_ground").assign_coords(height_above_ground=[80.0, 2.0])
    return levels.rename(t2m="Temperature_height_above_ground")


def with_own_names(data):
    data = data.rename(t2m="v", init_time="a", lead_time="b", member="c", latitude="d", longitude="e")
    for name, standard_name in zip(
        "vabc", ["air_temperature", "forecast_reference_time", "forecast_period", "realization"], strict=True
    ):
        described(data, name, standard_name=standard_name)
    return described(described(data, "d", units="degrees_north"), "e", units="degree_E")


LAYOUTS = {
    "transposed": lambda: forecast().transpose("longitude", "member", "lead_time", "latitude", "init_time"),
    "celsius": lambda: in_units("degree_Celsius", lambda data: data - 273.15),
    "fahrenheit": lambda: in_units("degF", lambda data: data * 1.8 - 459.67),
    "weatherbench": lambda: forecast().rename(
        t2m="2m_temperature", init_time="time", lead_time="prediction_timedelta", member="number"
    ),
    "weathernext": lambda: (
        forecast()
        .drop_attrs()
        .squeeze("init_time")
        .rename(t2m="2m_temperature", lead_time="time", member="sample", latitude="lat", longitude="lon")
    ),
    "earth2studio": lambda: forecast().drop_attrs().rename(init_time="time", member="ensemble"),
    "cfgrib": lambda: as_cfgrib(forecast()),
    "wgrib2": lambda: as_wgrib2(forecast()),
    "valid times": lambda: on_valid_times(forecast()),
    "unlabelled members": lambda: forecast().drop_vars("member"),
    "other temperatures": lambda: with_other_temperatures(forecast()),
    "heights": lambda: at_heights(forecast()),
    "metadata alone": lambda: with_own_names(forecast()),
    "long name alone": lambda: described(forecast().rename(t2m="var167"), "var167", long_name="2 metre temperature"),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(tmp_path, layout):
    assert_reads(save(LAYOUTS[layout](), tmp_path / "a.nc"))


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.nc", {"format": "NETCDF3_CLASSIC"}),
        ("a.nc", {"format": "NETCDF3_64BIT", "unlimited_dims": ["init_time"]}),
        ("no-suffix", {"format": "NETCDF4_CLASSIC"}),
        ("a.nc", {"group": "forecast"}),
        ("a.zarr", {"zarr_format": 2, "consolidated": True}),
        ("a.zarr", {"zarr_format": 3}),
    ],
)
def test_packed_values_and_fill_values_in_every_format(tmp_path, name, options):
    data = forecast()
    data.t2m.loc[{"latitude": 50, "longitude": -2}] = np.nan
    packing = {"dtype": "int16", "scale_factor": 0.002, "add_offset": 280, "_FillValue": -32767}
    right = expected(product())
    right[:, 0] = np.nan
    found = read(save(data, tmp_path / name, encoding={"t2m": packing}, **options))
    np.testing.assert_allclose(found[0, 6], right, atol=2e-3)


def test_packed_codes_beyond_the_valid_range_are_missing(tmp_path):
    data = described((forecast() * 100).round().astype("int16"), units="K", scale_factor=0.01)
    data.t2m[..., 2, 1] = 32000
    found = read(save(described(data, valid_range=np.int16([18000, 31999])), tmp_path / "a.nc"))
    assert np.isnan(found[0, 6]).any(axis=0).tolist() == [True] + [False] * 19


def test_unwritten_netcdf_cells_are_missing(tmp_path):
    path = save(forecast().drop_vars("t2m"), tmp_path / "a.nc")
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("t2m", "f4", forecast().t2m.dims)[:, 0, :2] = forecast().t2m[:, 0, :2]
    assert_reads(path, leads=[6], members=[0, 1])


def test_unwritten_zarr_cells_that_read_as_zero_degrees_are_refused(tmp_path):
    path = save(forecast().drop_vars("t2m"), tmp_path / "a.zarr", zarr_format=3)
    values = forecast().t2m - 273.15
    array = zarr.open_group(path).create_array(
        "t2m", shape=values.shape, chunks=(1, 1, 1, 7, 7), dtype="f4", dimension_names=values.dims
    )
    array.attrs["units"] = "degC"
    array[:, 0] = values[:, 0].values
    assert list(found := read(path)) == [(0, 6)]
    assert "+12 h: A chunk of 't2m' is absent" in found.problems


def test_stray_values_are_masked_and_counted(tmp_path):
    data = forecast()
    data.t2m[0, 0, 1, 2, 1:3] = [-999, 1e20]
    found = read(save(data, tmp_path / "a.nc"))
    assert np.argwhere(np.isnan(found[0, 6])).tolist() == [[1, 0], [1, 1]]
    assert "masked 2 values" in found.notes
    assert not found.problems


def time_in(units, calendar="standard"):
    return forecast().assign_coords(init_time=("init_time", [0], {"units": units, "calendar": calendar}))


def one_lead():
    data = forecast(leads=[6]).squeeze(["init_time", "lead_time"]).rename(init_time="time", lead_time="step")
    return described(data, "time", standard_name="time")


@pytest.mark.parametrize(
    ("make", "complaint", "cure"),
    [
        (lambda: forecast().assign(tas=forecast().t2m + 1), "t2m, tas. Name one in read.variable", {"variable": "t2m"}),
        (lambda: forecast().rename(t2m="x"), "no 2 m temperature, only: x", {"variable": "x"}),
        (lambda: in_units("K", lambda data: data - 273.15), "set read.units", {"units": "degC"}),
        (lambda: in_units("", lambda data: data - 273.15), "set read.units", {"units": "degC"}),
        (lambda: in_units("m", lambda data: data), "does not convert", {"units": "K"}),
        (lambda: forecast().rename(member="draw"), "read.member", {"member": "draw"}),
        (
            lambda: xr.concat([forecast() + 1, forecast()], "model").assign_coords(model=["a", "b"]),
            "'model' (a, b). Pick one value in read.select",
            {"select": {"model": "b"}},
        ),
        (
            lambda: forecast().rename(latitude="j", longitude="i"),
            "read.latitude",
            {"latitude": "j", "longitude": "i"},
        ),
        (lambda: described(forecast(), cell_methods="time: mean"), "not instants", {"statistic": "point"}),
        (lambda: described(forecast(), GRIB_stepType="avgua"), "not instants", None),
        (lambda: described(forecast(), GRIB_stepType="instant", GRIB_dataType="fcmean"), "not instants", None),
        (lambda: time_in("days since 2024-05-01", "360_day"), "360_day calendar", None),
        (lambda: time_in("months since 2024-05-01"), "Give it units such as", None),
        (lambda: forecast().expand_dims(level=[850]), "no 2 m temperature", None),
        (lambda: forecast(latitude=[10.0, 11.0]), "does not reach the product's cells", None),
        (lambda: forecast(hours=[3]), "Change cycles or leads", None),
        (lambda: analysis(6), "ingest it as truth", None),
    ],
)
def test_what_is_unclear_is_refused_with_the_setting_that_decides(tmp_path, make, complaint, cure):
    path = save(make(), tmp_path / "a.nc")
    assert not (found := read(path))
    assert complaint in found.problems
    if cure:
        assert_reads(path, product(read=cure))


def test_a_time_that_may_be_the_start_or_the_valid_time_is_not_guessed(tmp_path):
    path = save(one_lead(), tmp_path / "a.nc")
    assert 'read.init_time = "time" or read.valid_time = "time"' in read(path).problems
    assert_reads(path, product(read={"init_time": "time"}), leads=[6])
    assert list(read(path, product(read={"valid_time": "time"}, cycles=[18]))) == [(-6, 6)]


@pytest.mark.parametrize(
    "units",
    ["hours since 2024-5-1", "days since 2024-05-01 05:30 +5:30", "Seconds since 2024-05-01T00Z", "d since 2024-05-01"],
)
def test_time_origins(tmp_path, units):
    assert_reads(save(time_in(units), tmp_path / "a.nc"))


def test_a_forecast_is_no_truth(tmp_path):
    assert "Ingest it as a forecast" in read(save(forecast(members=[0]), tmp_path / "a.nc"), name="truth").problems
    assert list(read(tmp_path / "a.nc", product(read={"max_lead": "6h"}), "truth")) == [(6, 0)]
    ensemble = save(forecast(leads=[0]), tmp_path / "b.nc")
    assert "holds an ensemble" in read(ensemble, name="truth").problems


def test_a_maximum_is_valid_at_the_end_of_its_bounds(tmp_path):
    data = described(described(analysis(0), cell_methods="time: maximum"), "time", bounds="edges")
    data = data.assign(edges=(("time", "side"), [times(-12, 12)]))
    path = save(data, tmp_path / "a.nc", encoding={"time": {"units": "hours since 2024-01-01"}})
    assert list(read(path, product(variable={"statistic": "maximum", "period": "24h"}), "truth")) == [(12, 0)]
    half_days = product(variable={"statistic": "maximum", "period": "12h"})
    assert "maxima over 24 h, not maxima over 12 h" in read(path, half_days, "truth").problems
