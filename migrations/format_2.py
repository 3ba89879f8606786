"""How format 2 encodes the values in its tables.

These are copies, frozen on purpose. The store may come to encode its values otherwise, and the migration from format 1
must still write them as the migration to format 3 expects to find them.
"""

import zlib
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta

import numpy as np
from numcodecs import blosc

ROUND = np.dtype([("lead", "<i4"), ("revision", "<i4"), ("truth", "<i8"), ("closed", "?")])

_EXPIRED = "expired"
_VARIABLE_NAMES = {
    "air_temperature": "temperature",
    "dew_point_temperature": "dew_point",
    "relative_humidity": "humidity",
    "cloud_area_fraction": "cloud_cover",
    "wind_speed_of_gust": "wind_gust",
    "wind_from_direction": "wind_direction",
    "air_pressure_at_mean_sea_level": "pressure",
    "lwe_thickness_of_precipitation_amount": "precipitation",
    "precipitation_amount": "precipitation",
}


def variable_name(standard_name: str) -> str:
    return _VARIABLE_NAMES.get(standard_name, standard_name)


def hours(time: datetime) -> int:
    """A stored time, which has no zone, as hours since 1970."""
    return (time.replace(tzinfo=UTC) - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(hours=1)


def truth_version(path: str, row: int) -> int:
    return (zlib.crc32(path.encode()) << 30) + row + 1


def leads(rising: Sequence[int]) -> list[int] | str:
    """Four or more evenly spaced leads are written as a range."""
    steps = set(np.diff(rising).tolist())
    if len(rising) > 3 and len(steps) == 1:
        return f"{rising[0]}..{rising[-1]}/{steps.pop()}"
    return list(rising)


def address(rows: Mapping[int, tuple[str, int]]) -> list:
    """From the group and row of each rising lead: a path, a first row and the leads for each stretch of rows."""
    segments: list[tuple[str, int, list[int]]] = []
    for lead, (path, row) in rows.items():
        if segments and _continues(segments[-1], path, row):
            segments[-1][2].append(lead)
        else:
            segments.append((path, row, [lead]))
    return [(path, first_row, leads(segment_leads)) for path, first_row, segment_leads in segments]


def _continues(segment: tuple[str, int, list[int]], path: str, row: int) -> bool:
    segment_path, first_row, segment_leads = segment
    return path == segment_path and (path == _EXPIRED or row == first_row + len(segment_leads))


def score_sums(by_lead: Mapping[int, np.ndarray]) -> bytes:
    """From the sums of each rising lead. Those from before an expert joined are shorter, and are filled with zeros."""
    table = np.zeros((len(by_lead), max(map(len, by_lead.values()))))
    for row, sums in zip(table, by_lead.values(), strict=True):
        row[: len(sums)] = sums
    values = np.concatenate([[len(by_lead)], list(by_lead), table.T.ravel()], dtype="<f8")
    return blosc.compress(values, b"lz4", 5, blosc.SHUFFLE)
