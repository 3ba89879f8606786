"""A file that holds only the height of a model's ground."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from adaweather.config.reading import FileOptions
from adaweather.errors import InputError
from workers.formats import grib
from workers.formats.block import Block, ReadRequest
from workers.formats.cf.coordinates import Coordinates
from workers.formats.cf.places import GRAVITY, find_heights, read_places
from workers.formats.cf.slabs import Slabs
from workers.formats.reader import detect, open_container


def read_orography(path: Path) -> Block:
    """A block of which only `geometry` and `heights` matter."""
    kind = detect(path)
    if kind == "GRIB":
        return _from_grib(path)
    if kind not in ("NetCDF", "Zarr"):
        raise _no_heights()
    file = open_container(path)
    fields = {name: array for name, array in file.arrays.items() if len(array.dims) > 1}
    ground = find_heights(fields, ())
    if ground is None and (geopotential := fields.get("z")) and "-2" in geopotential.text("units"):
        ground = geopotential, 1 / GRAVITY
    if ground is None:
        raise _no_heights()
    array, scale = ground
    places = read_places(file, Coordinates(file, array, FileOptions()), [d for d in array.dims if "time" in d.lower()])
    load = Slabs(file, array, {}, None, places.dims, {}, scale).load
    return Block(array.name, "m", places.geometries[0], np.zeros(1, int), None, (None,), load, heights=load)


def _from_grib(path: Path) -> Block:
    messages = grib.read_messages(lambda: path.open("rb"))
    for name, scale in grib.GROUNDS.items():
        options = FileOptions(variable=name, select={"typeOfLevel": "surface"})
        try:
            block = grib.read_blocks(messages, ReadRequest(options=options))[0]
        except InputError:
            continue
        return replace(block, heights=lambda slots, window: block.load(slots, window) * scale)  # noqa: B023
    raise _no_heights()


def _no_heights() -> InputError:
    return InputError("It holds no height of the ground. Give GRIB or NetCDF with orog, z or surface_altitude.")
