"""Reads the well-known text of points and polygons, in longitude and latitude."""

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
    """Reads a POINT or a MULTIPOINT as `(point, 2)`."""
    points = np.concatenate(_coordinate_lists(_body(text, "POINT"), "POINT"))
    if len(points) > 1 and not is_multiple(text):
        raise _malformed("POINT")
    return points


def is_multiple(text: str) -> bool:
    return text.lstrip().upper().startswith("MULTI")


def parse_polygons(text: str) -> list[Polygon]:
    """Reads a POLYGON or a MULTIPOLYGON."""
    polygons = [_coordinate_lists(part, "POLYGON") for part in _NEXT_POLYGON.split(_body(text, "POLYGON"))]
    rings = [ring for polygon in polygons for ring in polygon]
    if any(len(ring) < 4 or (ring[0] != ring[-1]).any() for ring in rings):
        raise InputError("coords: Each ring needs three corners or more, and must end where it starts.")
    if sum(map(len, rings)) > _MOST_VERTICES:
        raise InputError(f"coords: The limit is {_MOST_VERTICES:,} vertices. Simplify the outline.")
    return polygons


def bounds(polygons: list[Polygon]) -> tuple[float, ...]:
    """The box around the polygons, as west, south, east and north."""
    corners = np.concatenate([polygon[0] for polygon in polygons])
    return (*corners.min(axis=0).tolist(), *corners.max(axis=0).tolist())


def covers(polygons: list[Polygon], longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
    """Whether each point lies in a polygon or on its edge. A polygon crosses 180° by going past it."""
    west = bounds(polygons)[0] - _ON_EDGE_DEGREES
    x = west + (longitude - west) % 360
    covered = np.zeros(x.shape, bool)
    for polygon in polygons:
        covered |= _polygon_covers(polygon, x, latitude)
    return covered


def _polygon_covers(polygon: Polygon, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """By the even-odd rule, a point is inside if a ray from it to the east crosses an odd number of edges."""
    is_inside = np.zeros(x.shape, bool)
    is_on_edge = np.zeros(x.shape, bool)
    for ring in polygon:
        for (x1, y1), (x2, y2) in pairwise(ring):
            # Only the points level with an edge can cross it or lie on it.
            is_level = _is_between(y, y1, y2)
            point_x, point_y = x[is_level], y[is_level]
            # This cross product is the distance to the left of the edge, times the edge's length.
            leftward = (x2 - x1) * (point_y - y1) - (y2 - y1) * (point_x - x1)
            spans_the_ray = (y1 > point_y) != (y2 > point_y)
            lies_east = (leftward > 0) == (y2 > y1)
            is_inside[is_level] ^= spans_the_ray & lies_east
            is_on_line = np.abs(leftward) <= _ON_EDGE_DEGREES * np.hypot(x2 - x1, y2 - y1)
            is_on_edge[is_level] |= is_on_line & _is_between(point_x, x1, x2)
    return is_inside | is_on_edge


def _is_between(values: np.ndarray, one_end: float, other_end: float) -> np.ndarray:
    low, high = sorted((one_end, other_end))
    return (values >= low - _ON_EDGE_DEGREES) & (values <= high + _ON_EDGE_DEGREES)


def _body(text: str, kind: str) -> str:
    match = _GEOMETRY.fullmatch(text)
    if match is None or match[1].upper() != kind or text.count("(") != text.count(")"):
        raise _malformed(kind)
    return match[2]


def _coordinate_lists(body: str, kind: str) -> list[np.ndarray]:
    """The positions within each innermost pair of brackets. A height after the latitude is dropped."""
    try:
        lists = [
            np.array([[float(number) for number in position.split()] for position in positions.split(",")])
            for positions in _INNERMOST.findall(body)
        ]
    except ValueError:
        raise _malformed(kind) from None
    leftover = _INNERMOST.sub("", body).strip("(), \t\n")
    if not lists or leftover or any(not 2 <= positions.shape[1] <= 4 for positions in lists):
        raise _malformed(kind)
    lists = [positions[:, :2] for positions in lists]
    if not all((np.abs(positions) <= (360, 90)).all() for positions in lists):
        raise InputError("coords: Write the longitude first, then a latitude from -90 to 90.")
    return lists


def _malformed(kind: str) -> InputError:
    return InputError(f"coords: Write a {kind} or MULTI{kind} with the longitude first, such as {_EXAMPLES[kind]}.")
