"""From a file's bytes to its text."""

import codecs
import re
from collections.abc import Iterable

from adaweather.errors import InputError
from workers.formats.tables.text.code_pages import fitting_pages

_UTF32_MARKS = (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)
_INVISIBLE = re.compile("\x1b\\[[0-9;]*m|[\x00\x1a\u200b\u200e\u200f\ufeff]")
_CONTROL = re.compile("[\x01-\x08\x0e-\x19]")


def decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    """Text with plain line ends. Only names depend on a code page, so a doubtful one is noted, not refused."""
    encoding = _marked_encoding(data) or encoding
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"Line {line} is not in the encoding {encoding}. Save the file as UTF-8.") from None
        text, encoding = _decode_legacy(data)
        notes.append(f"The text is not UTF-8 and was read as {encoding}. If names look wrong, set table.encoding.")
    if len(_CONTROL.findall(text[:4096])) > 8:
        raise InputError("It is not GRIB, NetCDF, Zarr, Excel or text. Save it as one of these.")
    return _INVISIBLE.sub("", text).replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(data: bytes) -> str | None:
    if data.startswith(_UTF32_MARKS):
        return "utf-32"
    if data.startswith(_UTF16_MARKS):
        return "utf-16"
    for name, high_bytes in (("utf-16-le", data[1:200:2]), ("utf-16-be", data[0:200:2])):
        if high_bytes.count(0) > 0.7 * len(high_bytes) and data[:200].count(0) < 0.6 * len(data[:200]):
            return name
    return None


def require_sure_names(names: Iterable[str], data: bytes, cure: str) -> None:
    """Refuses names that tell stations apart, if another code page would spell them differently."""
    name = next((name for name in names if not name.isascii()), None)
    if name and not _marked_encoding(data) and len(pages := fitting_pages(data)) > 1:
        raise InputError(f"The station {name!r} may be misspelt: the text could be in {' or '.join(pages)}. {cure}")


def _decode_legacy(data: bytes) -> tuple[str, str]:
    if pages := fitting_pages(data):
        return data.decode(pages[0], errors="replace"), pages[0]
    # Keeps the UTF-8 around a stray byte.
    text = data.decode("utf-8", errors="surrogateescape")
    strays = {0xDC00 + byte: bytes([byte]).decode("cp1252", errors="replace") for byte in range(128, 256)}
    return text.translate(strays), "cp1252"
