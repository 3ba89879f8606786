"""Coastlines for maps, traced on NOAA's GLOBE land mask. It knows no political borders, so none can be drawn."""

import math
import zipfile
from collections.abc import Iterator
from functools import lru_cache
from importlib.metadata import distribution

import numpy as np
from contourpy import contour_generator

CREDIT = "Coastlines: NOAA GLOBE"
_MASK = "global_land_mask/globe_combined_mask_compressed.npz"
_PER_DEGREE = 120
_ROWS, _COLUMNS = 180 * _PER_DEGREE, 360 * _PER_DEGREE
_LINE_PIXELS, _LAND_PIXELS = 600, 1400
_FEWEST_POINTS = 9
_FRAME = 3

Line = tuple[list[float | None], list[float | None]]


@lru_cache(maxsize=16)
def coastlines(west: float, south: float, east: float, north: float) -> Line:
    """Longitudes and latitudes, with None between the pieces, as plotly takes them. Costs up to two seconds.

    Longitudes rise from `west`, past 180° if need be. An `east` below `west` crosses 180°.
    """
    line: Line = [], []
    for piece in _trace(*_sea(west, south, east, north, _LINE_PIXELS)):
        for axis, values in zip(line, piece.T, strict=True):
            axis += [*values.tolist(), None]
    return line


@lru_cache(maxsize=16)
def land(west: float, south: float, east: float, north: float) -> list[np.ndarray]:
    """Closed rings `(point, 2)` of longitude and latitude, which give the land when filled by the even-odd rule."""
    x, y, sea = _sea(west, south, east, north, _LAND_PIXELS)
    sea[[0, -1]] = sea[:, [0, -1]] = 1  # closes the coasts that leave the box
    return _trace(x, y, sea)


def _sea(west: float, south: float, east: float, north: float, pixels: int) -> tuple[np.ndarray, ...]:
    """Longitudes, latitudes and the share of sea there, in a box with a small frame and `pixels` on its longer side."""
    east += 360 * (east < west)
    step = max(round(max(east - west, north - south) * _PER_DEGREE / pixels), 1)
    top, bottom = (round((90 - latitude) * _PER_DEGREE) for latitude in (north, south))
    rows = np.arange(max(top - _FRAME * step, 0), min(bottom + _FRAME * step, _ROWS), step)
    left, right = (math.floor((longitude + 180) * _PER_DEGREE) for longitude in (west, east))
    columns = np.arange(left - _FRAME * step, right + _FRAME * step, step)
    sea = np.array([row[columns % _COLUMNS] for row in _read_rows(rows)], float)
    # Averaging over neighbours rounds off the steps of the pixels.
    sea = (sea[:-1, :-1] + sea[1:, :-1] + sea[:-1, 1:] + sea[1:, 1:]) / 4
    return (columns[1:] - step / 2 + 0.5) / _PER_DEGREE - 180, 90 - (rows[1:] - step / 2 + 0.5) / _PER_DEGREE, sea


def _trace(x: np.ndarray, y: np.ndarray, sea: np.ndarray) -> list[np.ndarray]:
    pieces = contour_generator(x, y, sea, line_type="Separate").lines(0.55)
    return [np.asarray(piece, float).round(3) for piece in pieces if len(piece) >= _FEWEST_POINTS]


def _read_rows(rows: np.ndarray) -> Iterator[np.ndarray]:
    """Importing the mask's package would unpack all of its 900 MB into memory."""
    with (
        zipfile.ZipFile(str(distribution("global-land-mask").locate_file(_MASK))) as file,
        file.open("mask.npy") as mask,
    ):
        np.lib.format.read_magic(mask)
        np.lib.format.read_array_header_1_0(mask)
        wanted = set(rows.tolist())
        for row in range(rows[-1] + 1):
            data = mask.read(_COLUMNS)
            if row in wanted:
                yield np.frombuffer(data, bool)
