from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

from adaweather.domain import TILE_CELLS
from adaweather.errors import UnavailableError
from adaweather.store.arrays import ArrayRow, ArrayStore, NewGroup
from adaweather.store.objects import open_objects

START = datetime(2024, 1, 1, tzinfo=UTC)


def write(folder, rows, cells):
    values = np.random.default_rng(0).normal(290, 5, (rows, cells, 3)).astype(np.float32)
    values[0, 0] = np.nan
    group = NewGroup.under("t2m", [(START + timedelta(hours=6 * row), 12) for row in range(rows)], cells)
    ArrayStore(open_objects(str(folder))).write(group, [{"members": row} for row in values], {"units": "K"})
    return group.path, values


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize(("rows", "cells"), [(1, 1), (7, 1500), (2, TILE_CELLS), (2, TILE_CELLS + 5)])
def test_we_and_plain_xarray_read_back_what_was_written(tmp_path, rows, cells):
    path, values = write(tmp_path, rows, cells)
    arrays = ArrayStore(open_objects(str(tmp_path)))
    np.testing.assert_array_equal([arrays.read(ArrayRow(path, row), "members") for row in range(rows)], values)
    np.testing.assert_array_equal(arrays.read_cell(ArrayRow(path, rows - 1), "members", cells - 1), values[-1, -1])
    opened = xr.open_zarr(tmp_path / path, chunks=None)
    np.testing.assert_array_equal(opened.members, values)
    assert opened.time[-1] == np.datetime64("2024-01-01T00") + 6 * (rows - 1)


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
def test_damage_is_an_error_and_never_a_number(tmp_path, key, damage):
    path, _ = write(tmp_path, 1, 50)
    damage(tmp_path / path / key)
    with pytest.raises(UnavailableError, match=key):
        ArrayStore(open_objects(str(tmp_path))).read(ArrayRow(path, 0), "members")
