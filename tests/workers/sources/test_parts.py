"""A run comes whole, or in slices of the cells that add up to it."""

import pickle
from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from tests.workers.sources.making import START, analysis, forecast, grib_run, product, save, stations, write
from workers.sources import open_files
from workers.sources.fitting import reading

QUICK_CASES = 1


def fields_of(path, chosen, cells=None, name="model"):
    source = open_files(chosen, name, [path])
    times = list(source.available())
    fields = list(pickle.loads(pickle.dumps(source)).read(times, cells))
    assert not source.problems
    return fields


def assert_slices_add_up(path, chosen):
    (whole,) = fields_of(path, chosen)
    parts = [fields_of(path, chosen, slice(at, at + 2))[0] for at in range(0, chosen.domain.size, 2)]
    assert {(part.variable, tuple(part.leads), part.labels) for part in parts} == {
        ("temperature", (6, 12), tuple("012"))
    }
    np.testing.assert_array_equal(np.concatenate([part.values for part in parts], axis=-1), whole.values)
    assert whole.values.dtype == np.float32


@pytest.mark.long
@pytest.mark.parametrize("bbox", [[-2, 50, 2, 53], [-2.3, 52.4, 2, 56]], ids=["on its points", "partly outside"])
def test_slices_of_a_grid_add_up_to_the_whole(tmp_path, bbox):
    assert_slices_add_up(save(forecast(), tmp_path / "a.nc"), product({"bbox": bbox, "resolution": 1}))


def test_slices_of_stations_add_up_to_the_whole(tmp_path):
    places = [("c", 50, 0, 0), ("a", 52, 1, 0), ("far", 10, 10, 0), ("further", 0, 10, 0), ("b", 51, 2, 0)]
    at = {"latitude": xr.Variable("station", [52, 51, 50]), "longitude": xr.Variable("station", [1, 2, 0])}
    path = save(forecast().sel(at).assign_coords(station=list("abc")), tmp_path / "a.nc")
    assert_slices_add_up(path, product(stations(tmp_path, *places)))


def test_only_a_whole_read_leaves_out_what_has_no_value(tmp_path):
    data = forecast(leads=[6, 12, 18, 24])
    data.t2m[0, 1] = data.t2m[0, 2, 0] = np.nan
    path, chosen = save(data, tmp_path / "a.nc"), product(leads="6..24/6")
    shapes = [[(f.leads.tolist(), f.values.shape[1]) for f in fields_of(path, chosen, c)] for c in (None, slice(0, 3))]
    assert shapes == [[([6, 24], 3), ([18], 2)], [([6, 12, 18, 24], 3)]]


def test_a_large_run_comes_in_pieces_unless_it_is_sliced(tmp_path, monkeypatch):
    monkeypatch.setattr(reading, "FIELDS_VALUES", 60)
    path = save(forecast(hours=[0, 24]), tmp_path / "a.nc")
    assert [each.leads.tolist() for each in fields_of(path, product())] == [[6], [12]] * 2
    assert [each.leads.tolist() for each in fields_of(path, product(), slice(0, 20))] == [[6, 12]] * 2


def test_the_truth_comes_by_the_day(tmp_path):
    fields = fields_of(save(analysis(6, 7, 12, 36), tmp_path / "a.nc"), product(), name="truth")
    found = [(each.time - START, each.leads.tolist(), each.values.shape) for each in fields]
    assert found == [(timedelta(0), [6, 12], (2, 1, 20)), (timedelta(1), [12], (1, 1, 20))]


def test_netcdf_is_read_in_parts_and_grib_is_not(tmp_path):
    paths = [save(forecast(), tmp_path / "a.nc"), write(tmp_path / "a.grib", *grib_run())]
    assert [open_files(product(), "model", [path]).reads_parts([START]) for path in paths] == [True, False]
