"""What single centres and tools do to GRIB and NetCDF that others do not."""

import numpy as np
import pytest
import xarray as xr

from tests.workers.sources.making import (
    analysis,
    assert_reads,
    expected,
    forecast,
    grib,
    product,
    read,
    save,
    stations,
    times,
    write,
)

QUICK_CASES = 1


def sections(message):
    at, found = 16, {}
    while at < len(message) - 4:
        length = int.from_bytes(message[at : at + 4])
        found[message[at + 4]], at = message[at : at + length], at + length
    return found


def test_every_field_of_a_message_is_read_with_the_bitmap_that_it_shares(tmp_path):
    def with_gap(values):
        return np.where(np.arange(len(values)) == 0, 9999, values)

    first, second = (grib(lead, bitmapPresent=1, values=with_gap) for lead in (6, 12))
    later = sections(second)
    body = first[16:-4] + later[4] + later[5] + b"\0\0\0\x06\x06\xfe" + later[7] + b"7777"
    assert_reads(write(tmp_path / "run", first[:8], (16 + len(body)).to_bytes(8), body), members=[0])


def test_members_numbered_in_pairs_stay_apart(tmp_path):
    plus = grib(6, 1, typeOfEnsembleForecast=3)
    minus = grib(6, 1, typeOfEnsembleForecast=2, values=lambda values: values - 0.2)
    assert_reads(write(tmp_path / "run", plus, minus, grib(6, 0)), leads=[6], members=[-1, 0, 1])


@pytest.mark.parametrize("process", [6, 7, 9])
def test_errors_and_climates_do_not_replace_the_weather(tmp_path, process):
    other = grib(typeOfGeneratingProcess=process, values=lambda values: values + 3)
    assert_reads(write(tmp_path / "run", grib(), other), leads=[6], members=[0])


def test_a_reference_time_that_is_the_verifying_time_is_not_the_start(tmp_path):
    path = write(tmp_path / "run", grib(6, significanceOfReferenceTime=2, dataTime=600))
    assert_reads(path, leads=[6], members=[0])


def test_two_models_in_one_file_must_be_chosen_between(tmp_path):
    other = grib(generatingProcessIdentifier=2, values=lambda values: values + 3)
    path = write(tmp_path / "run", grib(generatingProcessIdentifier=1), other)
    assert "read.select = { generatingProcessIdentifier = 1 }" in read(path).problems
    assert_reads(path, product(read={"select": {"generatingProcessIdentifier": 1}}), leads=[6], members=[0])


def named(data, name, **attrs):
    data = data.rename(t2m=name)
    data[name].attrs.update(attrs)
    return data


def as_ncl(data):
    data = data.squeeze("init_time", drop=True).rename(lead_time="forecast_time0")
    return named(data, "TMP_2m", initial_time="05/01/2024 (00:00)")


def in_radians(data):
    return data.assign_coords(
        {name: (name, np.radians(data[name].values), {"units": "radian"}) for name in ("latitude", "longitude")}
    )


def started_by(name):
    return lambda data: data.squeeze("init_time").rename(init_time=name, lead_time="time").assign(time=times(6, 12))


def as_access(data):
    data = started_by("run")(data).drop_vars("run").rename(t2m="temp_scrn")
    return data.assign(base_date=("time", [20240501] * 2), base_time=("time", [0, 0]))


FORECASTS = {
    "ACCESS": as_access,
    "runs by valid times": lambda data: started_by("reftime")(data).expand_dims("reftime"),
    "a lone level": lambda data: data.expand_dims(lev=[2.0]),
    **{name: started_by(name) for name in ("analysis_time", "run", "base_time", "initialization_time")},
    "MERRA": lambda data: named(data, "T2M", standard_name="2-meter_air_temperature"),
    "NCL": as_ncl,
    "radians": in_radians,
    "unit in the name": lambda data: data.rename(lead_time="lead_hours").assign_coords(lead_hours=[6, 12]),
    "reforecast": lambda data: data.rename(init_time="hdate").expand_dims(time=times(24 * 365)),
    "no archive": lambda data: data.assign_coords(forecast_run=("init_time", times(0))),
}


@pytest.mark.parametrize("habit", FORECASTS)
def test_forecasts(tmp_path, habit):
    assert_reads(save(FORECASTS[habit](forecast()), tmp_path / "run.nc"))


@pytest.mark.parametrize(
    ("value", "units"),
    [(np.float32(45411 + 7 / 24), "days since 1900-01-01"), (20240501 + 7 / 24, "day as %Y%m%d.%f")],
)
def test_coarse_times_keep_their_hour(tmp_path, value, units):
    path = save(analysis(7).assign_coords(time=("time", [value], {"units": units})), tmp_path / "truth.nc")
    chosen = product(leads=[7], table={"window": "0min"})
    np.testing.assert_allclose(read(path, chosen, "truth")[7, 0], expected(chosen, 7, [0]), atol=1e-3)


def test_a_zone_by_name_is_not_taken_for_utc(tmp_path):
    data = analysis(6).assign_coords(time=("time", [6], {"units": "hours since 2024-05-01 00:00 JST"}))
    assert "zone JST" in read(save(data, tmp_path / "truth.nc"), name="truth").problems


@pytest.mark.parametrize(
    ("name", "attrs", "complaint"),
    [
        ("t850", {"long_name": "Temperature at 850 hPa"}, "no 2 m temperature"),
        ("t", {"GRIB_typeOfLevel": "surface"}, "no 2 m temperature"),
        ("air", {"long_name": "mean Daily Air temperature at 2 m"}, "not instants"),
        ("tg", {"long_name": "mean temperature"}, "not instants"),
    ],
)
def test_other_temperatures_under_the_same_standard_name(tmp_path, name, attrs, complaint):
    data = named(analysis(6), name, standard_name="air_temperature", **attrs)
    assert complaint in read(save(data, tmp_path / "truth.nc"), name="truth").problems


@pytest.mark.parametrize(
    ("dim", "label", "attrs", "complaint"),
    [
        ("p", 850, {"units": "hPa"}, "no 2 m temperature"),
        ("z", 100, {"units": "m", "positive": "up"}, "no 2 m temperature"),
        ("statistic", "std", {}, "read.holds"),
        ("member", "std", {}, "statistic of the ensemble"),
    ],
)
def test_a_dimension_of_one_still_says_what_the_values_are(tmp_path, dim, label, attrs, complaint):
    data = forecast(members=[0]).squeeze("member", drop=True).expand_dims({dim: [label]})
    data[dim].attrs.update(attrs)
    assert complaint in read(save(data, tmp_path / "run.nc")).problems


def series(layout):
    """Station a at 12:00, and station b at 06:00 and 12:00."""
    dims, values, hours, extra = "obs", [280, 290, 291], [12, 6, 12], {}
    if layout == "contiguous":
        extra = {"row_size": ("station", [1, 2], {"sample_dimension": "obs"})}
    elif layout == "indexed":
        extra = {"owner": ("obs", [0, 1, 1], {"instance_dimension": "station"})}
    else:
        dims, values, hours = ("station", "obs"), [[280, np.nan], [290, 291]], [[12, np.nan], [6, 12]]
    return xr.Dataset(
        extra
        | {"t2m": (dims, values, {"units": "K"}), "time": (dims, hours, {"units": "hours since 2024-05-01"})}
        | {"label": ("station", ["a", "b"], {"cf_role": "timeseries_id"})}
        | {"lat": ("station", [50, 51]), "lon": ("station", [0, 1])}
    )


@pytest.mark.parametrize("layout", ["contiguous", "indexed", "padded"])
def test_stations_with_times_of_their_own(tmp_path, layout):
    chosen = product(stations(tmp_path, ("a", 50, 0, 0), ("b", 51, 1, 0)))
    path = save(series(layout), tmp_path / "truth.nc", encoding={"t2m": {"scale_factor": 0.5}})
    found = read(path, chosen, "truth")
    np.testing.assert_equal(dict(found), {(6, 0): [[np.nan, 290]], (12, 0): [[280, 291]]})
