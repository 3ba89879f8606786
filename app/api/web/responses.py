"""JSON, CSV and conditional answers."""

import hashlib
from collections.abc import Iterable, Mapping, Sequence
from datetime import datetime, tzinfo
from functools import lru_cache
from typing import Any

import orjson
from starlette.responses import Response

from adaweather.tables import to_csv
from adaweather.times import format_time, valid_time

JSON = "application/json"
CSV = "text/csv"
NETCDF = "application/x-netcdf"


def as_json(
    document: Any, media_type: str = JSON, status: int = 200, headers: Mapping[str, str] | None = None
) -> Response:
    return Response(write_json(document), status, headers, media_type)


def write_json(document: Any) -> bytes:
    """The document as JSON, in which NaN is null."""
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


def as_csv(records: Iterable[Mapping[str, Any]], columns: Sequence[str] = ()) -> Response:
    """`columns` come first, and stand even in an empty table. A nested mapping gives a column for each key."""
    rows = [_flatten(record) for record in records]
    names = list(dict.fromkeys([*columns, *(name for row in rows for name in row)]))
    return Response(to_csv(names, ([row.get(name) for name in names] for row in rows)), media_type=CSV)


def _flatten(record: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    row: dict[str, Any] = {}
    for name, value in record.items():
        if isinstance(value, dict):
            row |= _flatten(value, f"{prefix}{name}_")
        elif isinstance(value, list | tuple):
            row[prefix + name] = " ".join(map(str, value))
        elif isinstance(value, bool):
            row[prefix + name] = str(value).lower()
        elif value != value:  # Only NaN differs from itself, be it Python's or NumPy's.
            row[prefix + name] = None
        else:
            row[prefix + name] = value
    return row


@lru_cache(4096)
def stamp(time: datetime | None, zone: tzinfo | None = None) -> str | None:
    if time is None:
        return None
    return format_time(time.astimezone(zone) if zone else time)


@lru_cache(256)
def stamp_leads(init_time: datetime, leads: tuple[int, ...], zone: tzinfo | None = None) -> list[str | None]:
    return [stamp(valid_time(init_time, lead), zone) for lead in leads]


def conditional(response: Response, if_none_match: str | None, cache_control: str) -> Response:
    """The tag is a digest of the body, so it is the same in every process and changes only with the answer."""
    tag = f'"{hashlib.sha256(response.body).hexdigest()[:24]}"'
    if if_none_match and (tag in if_none_match or if_none_match == "*"):
        response = Response(status_code=304, headers={"Vary": "Accept-Encoding"})
    # The tag is a weak one, since it also stands for the gzipped body.
    response.raw_headers += [(b"etag", f"W/{tag}".encode()), (b"cache-control", cache_control.encode())]
    return response
