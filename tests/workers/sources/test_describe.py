"""Products described from archives and from plain files."""

from dataclasses import replace

import numpy as np
import pytest
import xarray as xr

from adaweather.config.product import ProductSettings
from adaweather.errors import InputError
from tests.workers.sources.making import Reading, analysis, assert_reads, forecast, grib, save, weather, write
from workers.sources import load_product, open_source
from workers.sources.describe.archive import archive_product
from workers.sources.describe.product import describe_files

ARCHIVES = ["toulouse", "magdeburg", "northwest", "frankfurt-rain", "india-rain-grid", "mediterranean-grid"]


@pytest.mark.long
@pytest.mark.parametrize("zarr_format", [None, 2, 3])
@pytest.mark.parametrize("name", ARCHIVES)
@pytest.mark.filterwarnings("ignore::Warning:zarr")
def test_real_archives_are_read_as_xarray_reads_them(real_data, tmp_path, name, zarr_format):
    path = real_data / "archives" / f"{name}.nc"
    data = xr.load_dataset(path, decode_timedelta=True)
    if zarr_format:
        path = save(data.drop_encoding(), tmp_path / "copy.zarr", zarr_format=zarr_format)
    if "station" not in data.dims:
        data = data.assign_coords(longitude=(data.longitude + 180) % 360 - 180).sortby(["latitude", "longitude"])
    product = archive_product(path)
    assert {f"forecast_{expert}" for expert in product.settings.experts} == {n for n in data if n != "observation"}
    for source in product.settings.sources:
        array = data["observation" if source == "truth" else f"forecast_{source}"]
        right = array.values.reshape(-1, product.domain.size)
        if product.settings.variable.minimum == 0:
            right = np.where(right < -0.05, np.nan, np.maximum(right, 0))
        found = Reading(open_source(product, source))
        assert not found.problems
        np.testing.assert_allclose(np.concatenate(list(found.values())), right[~np.isnan(right).all(axis=1)], rtol=1e-6)


def test_a_folder_is_sorted_into_experts_and_truth(tmp_path):
    for day, lead in np.ndindex(2, 2):
        keys = {"lead": 6 + 6 * lead, "dataDate": 20240501 + day}
        write(tmp_path / f"ens_2024050{day + 1}_{lead}_cf.grib", grib(member=0, **keys))
        write(tmp_path / f"ens_2024050{day + 1}_{lead}_pf.grib", grib(member=1, **keys), grib(member=2, **keys))
        save(forecast(hours=[24 * day], leads=[6]), tmp_path / f"other-2024-05-0{day + 1}.nc")
        save(analysis(24 * day + 6), tmp_path / f"era5_2024050{day + 1}.nc")
    (tmp_path / "notes.txt").write_text("Some words.")
    table = describe_files(tmp_path)
    assert table["domain"] == {"bbox": [-3, 48, 3, 54], "resolution": 1}
    assert table["experts"] == {
        "ens_cf": {"path": [f"{tmp_path}/ens_*_*_{k}.grib" for k in ("cf", "pf")], "leads": [6, 12], "members": 3},
        "other": {"path": [f"{tmp_path}/other-*-*-*.nc"], "leads": [6], "members": 3},
    }
    product = load_product("test", ProductSettings.model_validate(table))
    assert [len(Reading(open_source(product, name))) for name in product.settings.sources] == [4, 2, 2]


def test_a_single_forecast_file_makes_a_product_that_reads_it(tmp_path):
    path = save(forecast(), tmp_path / "model.nc")
    assert_reads(path, load_product("test", ProductSettings.model_validate(describe_files(path))))


@pytest.mark.parametrize(
    ("data", "complaint"), [(analysis(6), "observations and no forecast"), (forecast().rename(t2m="x"), "only: x")]
)
def test_files_that_make_no_product_point_to_inspect(tmp_path, data, complaint):
    with pytest.raises(InputError, match=f"(?s){complaint}.*adaweather inspect"):
        describe_files(save(data, tmp_path / "a.nc"))


def test_files_of_several_variables_are_sorted_by_their_model(tmp_path):
    arrays = {"t2m": ("degC", 5), "u10": ("m/s", 3), "v10": ("m/s", 4), "msl": ("Pa", 1e5), "sd": ("m", 0)}
    for model, names in (("icon", ["t2m", "u10", "v10", "sd"]), ("gfs", ["msl", "t2m"])):
        for name in names:
            save(weather(**{name: arrays[name]}), tmp_path / f"{model}_{name}.nc")
    table = describe_files(tmp_path, notes=(notes := []))
    assert list(table["variables"]) == ["temperature", "wind_speed", "wind_direction", "pressure"]
    assert {name: len(expert["path"]) for name, expert in table["experts"].items()} == {"gfs": 2, "icon": 3}
    assert [note.partition(":")[0] for note in notes] == [f"Left out {tmp_path / 'icon_sd.nc'}"]
    product = load_product("test", ProductSettings.model_validate(table))
    assert Reading(open_source(product, "icon"), "wind_speed")[0, 6][0, 0] == 5
    assert describe_files(tmp_path, ["pressure"])["experts"].keys() == {"gfs_msl"}


def test_a_folder_of_archives_in_which_experts_and_truth_lack_variables(tmp_path):
    def archive(name, units, **experts):
        arrays = weather(**{f"forecast_{expert}": (units, value) for expert, value in experts.items()})
        truth = weather(analysis(6), observation=(units, 1)) if name == "temperature" else {}
        save(xr.merge([arrays, truth]), tmp_path / f"{name}.nc")

    archive("cloud_cover", "%", b=80), archive("dew_point", "degC", a=3), archive("temperature", "degC", a=9, b=8)
    product = archive_product(tmp_path)
    found = {}
    for name in product.settings.sources:
        source = open_source(product, name)
        found[name] = {each.variable: each.values.flat[0] for each in source.read(list(source.available()))}
        assert (source.problems, source.notes) == ([], [])
    assert list(product.settings.variables) == ["temperature", "dew_point", "cloud_cover"]
    assert found == {
        "a": {"temperature": 9, "dew_point": 3},
        "b": {"temperature": 8, "cloud_cover": 80},
        "truth": {"temperature": 1},
    }
    clouds = replace(product, settings=product.settings.only("cloud_cover"))
    assert (Reading(open_source(clouds, "a")), Reading(open_source(clouds, "b")).problems) == ({}, "")


@pytest.mark.long
@pytest.mark.parametrize("name", ["ifs", "truth"])
def test_budva_has_eight_variables_as_xarray_reads_them(real_data, name):
    product = archive_product(folder := real_data / "archives" / "budva")
    source = open_source(product, name)
    fields = list(source.read(list(source.available())))
    assert len(product.settings.variables) == 8
    assert {each.variable for each in fields} >= {"temperature", "humidity", "precipitation"}
    assert not source.problems
    for variable in {each.variable for each in fields}:
        right = xr.load_dataset(folder / f"{variable}.nc")["observation" if name == "truth" else "forecast_ifs"]
        found = [each.values.ravel() for each in fields if each.variable == variable]
        np.testing.assert_array_equal(np.concatenate(found), right.values[right.notnull()])
