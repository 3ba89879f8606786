from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from adaweather.errors import UnavailableError
from adaweather.store import groups
from adaweather.store.addresses import Address, Segment
from adaweather.store.arrays import ArrayStore
from adaweather.store.groups import NewGroup
from adaweather.store.objects import open_objects

START = datetime(2024, 1, 1, tzinfo=UTC)
LEADS = (6, 12, 24)


def write(folder, runs, cells, members=3, **options):
    values = np.random.default_rng(members).normal(290, 5, (runs * len(LEADS), cells, members)).astype(np.float32)
    values[0, 0] = np.nan
    rows = tuple((START + timedelta(hours=6 * run), LEADS) for run in range(runs))
    group = NewGroup(NewGroup.name("t2m", START), rows, cells, 512, **options)
    ArrayStore(open_objects(str(folder))).write(group, {"members": values}, {"units": "K"})
    return list(group.addresses()), values.reshape(runs, len(LEADS), cells, members)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("options", [{}, {"chunk_cells": 64, "compression": "tight"}, {"compression": "none"}])
@pytest.mark.parametrize(("runs", "cells"), [(1, 1), (7, 300), (2, 512), (2, 1100)])
def test_we_and_plain_xarray_read_back_what_was_written(tmp_path, runs, cells, options):
    addresses, values = write(tmp_path, runs, cells, **options)
    arrays, some = ArrayStore(open_objects(str(tmp_path))), slice(cells // 3, cells - cells // 4)
    np.testing.assert_array_equal([arrays.read(address, "members") for address in addresses], values)
    np.testing.assert_array_equal(arrays.read(addresses[-1], "members", some, [6, 24]), values[-1, ::2, some])
    opened = xr.open_zarr(tmp_path / addresses[0].segments[0].path, chunks=None)
    np.testing.assert_array_equal(opened.members, np.concatenate(values))
    assert opened.time[-1] == np.datetime64("2024-01-01T00") + 6 * (runs - 1)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(("runs", "cells", "chunk_cells"), [(5, 200, None), (11, 300, 64), (2, 1100, 128)])
def test_any_part_of_files_in_bands_reads_back(tmp_path, monkeypatch, runs, cells, chunk_cells):
    monkeypatch.setattr(groups, "_BAND_BYTES", 1500)
    addresses, values = write(tmp_path, runs, cells, chunk_cells=chunk_cells, is_read_by_lead=True)
    arrays, path, rows = ArrayStore(open_objects(str(tmp_path))), addresses[0].segments[0].path, np.concatenate(values)
    layout, random = arrays.group(path).layouts["members"], np.random.default_rng(0)
    assert layout.chunk[0] < layout.file[0]
    for _ in range(50):
        (top, bottom), (left, right) = (sorted(random.choice(size + 1, 2, replace=False)) for size in rows.shape[:2])
        read = arrays.read_segment("members", Segment(path, top, tuple(range(bottom - top))), slice(left, right))
        np.testing.assert_array_equal(read, rows[top:bottom, left:right])
    np.testing.assert_array_equal(xr.open_zarr(tmp_path / path, chunks=None).members, rows)


def test_one_request_fetches_the_wanted_leads_of_a_file_and_no_others(tmp_path, monkeypatch):
    (address,), _ = write(tmp_path, 1, 512, members=64, is_read_by_lead=True)
    (fine,), _ = write(tmp_path, 1, 512, chunk_cells=16)
    arrays, fetched = ArrayStore(open_objects(str(tmp_path))), []
    for each in (address, fine):
        arrays.read(each, "members")
    monkeypatch.setattr(arrays.objects, "get", lambda *key, get=arrays.objects.get: fetched.append(key) or get(*key))
    arrays.read(address, "members", leads=[12])
    arrays.read(fine, "members")
    (key, _, size), _ = fetched
    assert size == pytest.approx((tmp_path / key).stat().st_size / 3, rel=0.05)


def test_an_address_joins_groups_and_marks_what_they_lack(tmp_path):
    ((old,), (narrow,)), ((new,), (wide,)) = write(tmp_path, 1, 4, members=2), write(tmp_path, 1, 4)
    address = Address.from_json(new.only([12]).over(old).shifted(1).to_json())
    joined = ArrayStore(open_objects(str(tmp_path))).read(address, "members", leads=[7, 8, 13, 25])
    expected = np.full((4, 4, 3), np.nan, np.float32)
    expected[[0, 3], :, :2], expected[2] = narrow[::2], wide[1]
    np.testing.assert_array_equal(joined, expected)


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[data.index(b'"K"') + 1 if path.suffix == ".json" else len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize("key", ["members/c.0.0.0", "zarr.json"])
@pytest.mark.parametrize(
    "damage",
    [
        flip_a_bit,
        lambda path: path.write_bytes(path.read_bytes()[:-9]),
        lambda path: path.write_bytes(b""),
        Path.unlink,
    ],
    ids=["flipped", "cut", "emptied", "deleted"],
)
@pytest.mark.parametrize("chunk_cells", [None, 16])
def test_damage_is_an_error_and_never_a_number(tmp_path, key, damage, chunk_cells):
    (address,), _ = write(tmp_path, 1, 50, chunk_cells=chunk_cells)
    damage(tmp_path / address.segments[0].path / key)
    with pytest.raises(UnavailableError, match=key):
        ArrayStore(open_objects(str(tmp_path))).read(address, "members")
