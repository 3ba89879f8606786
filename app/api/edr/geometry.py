"""The well-known text of points and polygons, in longitude and latitude."""

import re
from itertools import pairwise

import numpy as np

from adaweather.errors import InputError

_GEOMETRY = re.compile(r"\s*(?:MULTI)?(POINT|POLYGON)\s*(?:ZM|Z|M)?\s*(\(.*\))\s*", re.IGNORECASE | re.DOTALL)
_INNERMOST = re.compile(r"\(([^()]*)\)")
_NEXT_POLYGON = re.compile(r"(?<=\))\s*\)\s*,\s*\(\s*(?=\()")
_EXAMPLES = {"POINT": "POINT(77.2 28.6)", "POLYGON": "POLYGON((76 27, 79 27, 79 30, 76 27))"}
_MOST_VERTICES = 2000
_ON_EDGE_DEGREES = 1e-6

Polygon = list[np.ndarray]
"""Closed rings `(vertex, 2)`: the outline, then any holes."""


def parse_points(text: str) -> np.ndarray:
    """`(point, 2)`, from POINT or MULTIPOINT."""
    points = np.concatenate(_coordinate_lists(_body(text, "POINT"), "POINT"))
    if len(points) > 1 and not is_multiple(text):
        raise _malformed("POINT")
    return points


def is_multiple(text: str) -> bool:
    return text.lstrip().upper().startswith("MULTI")


def parse_polygons(text: str) -> list[Polygon]:
    """From POLYGON or MULTIPOLYGON."""
    polygons = [_coordinate_lists(part, "POLYGON") for part in _NEXT_POLYGON.split(_body(text, "POLYGON"))]
    rings = [ring for polygon in polygons for ring in polygon]
    if any(len(ring) < 4 or (ring[0] != ring[-1]).any() for ring in rings):
        raise InputError("coords: Each ring needs three corners or more, and must end where it starts.")
    if sum(map(len, rings)) > _MOST_VERTICES:
        raise InputError(f"coords: The limit is {_MOST_VERTICES:,} vertices. Simplify the outline.")
    return polygons


def bounds(polygons: list[Polygon]) -> tuple[float, ...]:
    """West, south, east, north."""
    corners = np.concatenate([polygon[0] for polygon in polygons])
    return (*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist())


def covers(polygons: list[Polygon], longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Whether each point lies in a polygon or on its edge. A polygon crosses 180° by going past it."""
    west = bounds(polygons)[0] - _ON_EDGE_DEGREES
    x, y = west + (longitude - west) % 360, latitude
    covered = np.zeros(x.shape, bool)
    for polygon in polygons:
        inside = np.zeros(x.shape, bool)
        for (x1, y1), (x2, y2) in (edge for ring in polygon for edge in pairwise(ring)):
            near = (y >= min(y1, y2) - _ON_EDGE_DEGREES) & (y <= max(y1, y2) + _ON_EDGE_DEGREES)
            px, py = x[near], y[near]
            side = (x2 - x1) * (py - y1) - (y2 - y1) * (px - x1)
            inside[near] ^= ((y1 > py) != (y2 > py)) & ((side > 0) == (y2 > y1))
            alongside = (px >= min(x1, x2) - _ON_EDGE_DEGREES) & (px <= max(x1, x2) + _ON_EDGE_DEGREES)
            covered[near] |= alongside & (np.abs(side) <= _ON_EDGE_DEGREES * np.hypot(x2 - x1, y2 - y1))
        covered |= inside
    return covered


def _body(text: str, kind: str) -> str:
    match = _GEOMETRY.fullmatch(text)
    if match is None or match[1].upper() != kind or text.count("(") != text.count(")"):
        raise _malformed(kind)
    return match[2]


def _coordinate_lists(body: str, kind: str) -> list[np.ndarray]:
    """A height after the latitude is dropped."""
    try:
        lists = [
            np.array([[float(number) for number in position.split()] for position in positions.split(",")])
            for positions in _INNERMOST.findall(body)
        ]
    except ValueError:
        raise _malformed(kind) from None
    if not lists or any(not 2 <= each.shape[1] <= 4 for each in lists) or _INNERMOST.sub("", body).strip("(), \t\n"):
        raise _malformed(kind)
    if not all((np.abs(each[:, :2]) <= (360, 90)).all() for each in lists):
        raise InputError("coords: Write the longitude first, then a latitude from -90 to 90.")
    return [each[:, :2] for each in lists]


def _malformed(kind: str) -> InputError:
    return InputError(f"coords: Write a {kind} or MULTI{kind} with the longitude first, such as {_EXAMPLES[kind]}.")
