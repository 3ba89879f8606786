"""The values of a file at one of its own points, as they are stored: nothing is interpolated."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from adaweather import units
from adaweather.domain import distance_km, wrap_longitude
from adaweather.errors import InputError, suggest
from adaweather.times import format_time
from workers.formats.block import HOUR, Block, Member, to_time
from workers.formats.geometry import Geometry, window_around
from workers.formats.geometry.sites import Sites

Position = tuple[float, float]


class PointValue(NamedTuple):
    init_time: int | None
    valid_time: int
    holds: str
    member: Member
    period: int | None


class PointReport(NamedTuple):
    location: dict[str, Any] | None
    values: dict[PointValue, float]
    """NaN where missing."""

    def points(self) -> list[dict[str, Any]]:
        ordered = sorted(self.values.items(), key=lambda item: (item[0].init_time or 0, item[0].valid_time))
        return [
            {
                "init_time": None if reading.init_time is None else format_time(to_time(reading.init_time)),
                "valid_time": format_time(to_time(reading.valid_time)),
                "member": reading.member,
                "value": value if np.isfinite(value) else None,
                "holds": reading.holds,
            }
            | ({"period_hours": reading.period / HOUR} if reading.period else {})
            for reading, value in ordered
        ]


def in_units(block: Block, values: np.ndarray, shown: str) -> np.ndarray:
    return units.convert(values.astype(float), block.units, shown, difference=block.holds == "spread")


def read_point(blocks: Sequence[Block], shown: str, at: Position | None, station: str | None) -> PointReport:
    """Empty if the file has several points and none is asked for."""
    geometries = {block.geometry.key: block.geometry for block in blocks}
    points = {key: _choose(geometry, at, station) for key, geometry in geometries.items()}
    found = [(block, point) for block in blocks if (point := points[block.geometry.key]) is not None]
    if not found and (at or station):
        raise _not_found(blocks[0].geometry, at, station)
    rows = [row for block, point in found for row in _rows(block, point, shown)]
    values = dict.fromkeys((reading for _, reading, _ in rows), np.nan)
    for _, reading, value in sorted(rows, key=lambda row: row[0]):  # Final values come last, and so count.
        if not np.isnan(value):
            values[reading] = value
    return PointReport(_location(found[0][0].geometry, found[0][1], at) if found else None, values)


def _choose(geometry: Geometry, at: Position | None, station: str | None) -> int | None:
    is_nameless = isinstance(geometry, Sites) and not any(geometry.ids)
    if geometry.size == 1 and (not (at or station) or (is_nameless and np.isnan(geometry.positions()[0][0]))):
        return 0
    if station:
        index = int(geometry.find([station])[0]) if isinstance(geometry, Sites) else -1
        return index if index >= 0 else None
    if at is None:
        return None
    if isinstance(geometry, Sites):
        around = np.flatnonzero(np.isfinite(geometry.latitude + geometry.longitude))
    else:
        index_around, weight = geometry.neighbours(np.array(at[:1]), np.array(at[1:]))
        around = index_around[0] if weight.any() else index_around[0, :0]
    latitude, longitude = geometry.positions()
    return int(around[np.nanargmin(distance_km(*at, latitude[around], longitude[around]))]) if len(around) else None


def _not_found(geometry: Geometry, at: Position | None, station: str | None) -> InputError:
    if not isinstance(geometry, Sites):
        if station:
            return InputError("It holds a grid and no stations. Choose a point with --at=LAT,LON.")
        west, south, east, north = geometry.bbox() or (0, 0, 0, 0)
        return InputError(
            f"The point is outside its grid, which lies within latitudes {south:g} to {north:g} and longitudes "
            f"{west:g} to {east:g}. Give --at=LAT,LON in that order."
        )
    if at:
        return InputError("It does not say where its stations are. Choose one with --station.")
    return InputError(f"It has no station {station!r}. {suggest(str(station), filter(None, geometry.ids))}")


def _rows(block: Block, point: int, shown: str) -> list[tuple[bool, PointValue, float]]:
    """Each value with whether it is final, which outranks a preliminary one of the same time."""
    window, _, _ = window_around(block.geometry.shape, np.array([point]))
    slots = np.arange(len(block.valid_times))
    values = in_units(block, block.load(slots, window)[..., 0], shown)
    if isinstance(block.geometry, Sites):
        # The times of a table are those of all its stations together.
        slots = slots[~np.isnan(values).all(axis=1)]
    rows = []
    for slot in slots.tolist():
        valid = int(block.valid_times[slot])
        final = block.preliminary is None or not block.preliminary[slot]
        start = None if block.leads is None else valid - int(block.leads[slot])
        period = None if block.periods is None else int(block.periods[slot])
        members = zip(block.members, values[slot].tolist(), strict=True)
        rows += [(final, PointValue(start, valid, block.holds, member, period), value) for member, value in members]
    return rows


def _location(geometry: Geometry, point: int, at: Position | None) -> dict[str, Any]:
    location: dict[str, Any] = {}
    if isinstance(geometry, Sites):
        location = {key: labels[point] for key, labels in (("station", geometry.ids), ("name", geometry.names))}
    latitude, longitude = (float(axis[point]) for axis in geometry.positions())
    if np.isfinite(latitude + longitude):
        location |= {"latitude": round(latitude, 4), "longitude": round(wrap_longitude(longitude), 4)}
        if at:
            location["distance_km"] = round(float(distance_km(*at, latitude, longitude)), 1)
    return {key: value for key, value in location.items() if value != ""}
