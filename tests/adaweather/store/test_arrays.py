from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from adaweather.errors import UnavailableError
from adaweather.store.addresses import Address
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
