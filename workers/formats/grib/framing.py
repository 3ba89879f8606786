"""Where the fields of a GRIB file lie. Only lengths are read here: decoding is left to ecCodes."""

from collections.abc import Callable, Iterator
from typing import Any

from adaweather.errors import InputError

Span = tuple[int, int]

_END = b"7777"
_INDICATOR_BYTES = 16
_BITMAP, _DATA = 6, 7
_OWN_BITMAP, _EARLIER_BITMAP = 0, 254
_CUT_SHORT = "One of its GRIB messages is cut short: damaged or not yet fully written. Write or fetch it again."


def fields_in(data: Any) -> Iterator[list[Span]]:
    """The pieces of each field in some bytes or a memory map."""
    for start, stop in _messages(data):
        fields = list(_fields(data, start, stop)) if data[start + 7] == 2 else []
        yield from fields if len(fields) > 1 else [[(start, stop)]]


def as_message(read: Callable[[int, int], bytes], pieces: list[Span]) -> bytes:
    """One field as a message of its own."""
    if len(pieces) == 1:
        return read(*pieces[0])
    indicator, *sections = (read(*piece) for piece in pieces)
    body = b"".join([*sections, _END])
    return indicator[:8] + (_INDICATOR_BYTES + len(body)).to_bytes(8) + body


def _messages(data: Any) -> Iterator[Span]:
    stop = 0
    while (start := data.find(b"GRIB", stop)) >= 0:
        header = data[start : start + _INDICATOR_BYTES]
        length = int.from_bytes(header[8:16] if header[7:8] == b"\x02" else header[4:7])
        stop = start + length
        if header[7:8] == b"\x01" and length & 0x800000 and data[stop - 4 : stop] != _END:
            # ECMWF's large GRIB 1 messages count in blocks of 120 bytes, and end within the last.
            end = start + (length & 0x7FFFFF) * 120 + 4
            stop = data.rfind(_END, end - 128, end) + 4
        if length < _INDICATOR_BYTES or stop <= start or data[stop - 4 : stop] != _END:
            raise InputError(_CUT_SHORT)
        yield start, stop


def _fields(data: Any, start: int, stop: int) -> Iterator[list[Span]]:
    """JMA puts a whole run in one GRIB 2 message, where each field repeats only the sections that change."""
    at, end = start + _INDICATOR_BYTES, stop - len(_END)
    sections, bitmap = {0: (start, at)}, None
    while at < end:
        length, number = int.from_bytes(data[at : at + 4]), data[at + 4]
        if not (5 <= length <= end - at and 1 <= number <= _DATA):
            raise InputError(_CUT_SHORT)
        sections[number] = (at, at + length)
        if number == _BITMAP and data[at + 5] == _OWN_BITMAP:
            bitmap = sections[number]
        elif number == _BITMAP and data[at + 5] == _EARLIER_BITMAP and bitmap:
            sections[number] = bitmap
        elif number == _DATA:
            yield [span for _, span in sorted(sections.items())]
        at += length
