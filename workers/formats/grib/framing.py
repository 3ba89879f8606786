"""Where the fields of a GRIB file lie. Only lengths are read here: decoding is left to ecCodes."""

from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from adaweather.errors import InputError

Span = tuple[int, int]

_END = b"7777"
_INDICATOR_BYTES, _SEARCHED_BYTES = 16, 1024
_PRODUCT, _BITMAP, _DATA = 4, 6, 7
_OWN_BITMAP, _EARLIER_BITMAP = b"\x00", b"\xfe"
_CUT_SHORT = "One of its GRIB messages is cut short: damaged or not yet fully written. Write or fetch it again."


class FieldPieces(NamedTuple):
    """The pieces of one field."""

    pieces: list[Span]
    head_bytes: int
    """How many of its first bytes say what it is."""

    @property
    def size(self) -> int:
        return sum(stop - start for start, stop in self.pieces)

    def read(self, file: BinaryIO, *, head: bool = False) -> bytes:
        """As a message of its own, or the head of one."""
        left, parts = self.head_bytes if head else self.size, []
        for start, stop in self.pieces:
            parts.append(_read(file, start, min(stop - start, left)))
            left -= len(parts[-1])
        if left:
            raise InputError(_CUT_SHORT)
        if len(parts) > 1:
            parts[0] = parts[0][:8] + self.size.to_bytes(8)
        return b"".join(parts)


def with_no_data(head: bytes, points: int) -> bytes:
    """A whole GRIB 2 message with this head, whose values are all 0. It tells the grid at no cost."""
    packing, bitmap, data = b"\x05" + points.to_bytes(4) + bytes(12), b"\x06\xff", b"\x07"
    body = head[_INDICATOR_BYTES:] + b"".join((len(each) + 4).to_bytes(4) + each for each in (packing, bitmap, data))
    return head[:8] + (_INDICATOR_BYTES + len(body) + len(_END)).to_bytes(8) + body + _END


def frames_in(file: BinaryIO) -> Iterator[FieldPieces]:
    size, stop = file.seek(0, 2), 0
    while (start := _find_message(file, stop)) is not None:
        header = _read(file, start, _INDICATOR_BYTES)
        is_second = header[7:8] == b"\x02"
        length = int.from_bytes(header[8:16] if is_second else header[4:7])
        stop = min(start + length, size + 4)
        if not is_second and length & 0x800000 and _read(file, stop - 4, 4) != _END:
            # ECMWF's large GRIB 1 messages count in blocks of 120 bytes, and end within the last.
            last = max(start, start + (length & 0x7FFFFF) * 120 - 124)
            stop = last + _read(file, last, 128).rfind(_END) + 4
        if stop < start + _INDICATOR_BYTES or _read(file, stop - 4, 4) != _END:
            raise InputError(_CUT_SHORT)
        yield from _second_edition(file, start, stop) if is_second else [_first_edition(file, start, stop)]


def _read(file: BinaryIO, start: int, count: int) -> bytes:
    file.seek(start)
    return file.read(count)


def _find_message(file: BinaryIO, start: int) -> int | None:
    while len(text := _read(file, start, _SEARCHED_BYTES)) >= 4:
        if (at := text.find(b"GRIB")) >= 0:
            return start + at
        start += len(text) - 3
    return None


def _first_edition(file: BinaryIO, start: int, stop: int) -> FieldPieces:
    product = _read(file, start + 8, 8)
    grid_at = 8 + int.from_bytes(product[:3])
    has_grid = product[7] & 0x80
    head_bytes = grid_at + int.from_bytes(_read(file, start + grid_at, 3)) if has_grid else stop - start
    return FieldPieces([(start, stop)], min(head_bytes, stop - start))


def _second_edition(file: BinaryIO, start: int, stop: int) -> list[FieldPieces]:
    """JMA puts a whole run in one message, where each field repeats only the sections that change."""
    at, end = start + _INDICATOR_BYTES, stop - len(_END)
    sections, bitmap, frames = {0: (start, at), _DATA + 1: (end, stop)}, None, []
    while at < end:
        header = _read(file, at, 6)
        length, number = int.from_bytes(header[:4]), int.from_bytes(header[4:5])
        if not (5 <= length <= end - at and 1 <= number <= _DATA):
            raise InputError(_CUT_SHORT)
        sections[number] = (at, at + length)
        if number == _BITMAP and header[5:] == _OWN_BITMAP:
            bitmap = sections[number]
        elif number == _BITMAP and header[5:] == _EARLIER_BITMAP and bitmap:
            sections[number] = bitmap
        elif number == _DATA:
            head_bytes = sum(last - first for section, (first, last) in sections.items() if section <= _PRODUCT)
            frames.append(FieldPieces([span for _, span in sorted(sections.items())], head_bytes))
        at += length
    if not frames:
        raise InputError(_CUT_SHORT)
    return frames if frames[1:] else [FieldPieces([(start, stop)], frames[0].head_bytes)]
