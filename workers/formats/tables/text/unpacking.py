"""Tables that come packed, unpacked in memory."""

import bz2
import gzip
import io
import re
import zipfile
import zlib

from adaweather.errors import InputError
from workers.formats.tables.text.workbooks import is_workbook


def unpack(data: bytes, name: str) -> dict[str, bytes]:
    """The files inside a zip, gzip or bzip2 file, by name, or else the file itself."""
    try:
        if data.startswith(b"\x1f\x8b"):
            data = gzip.decompress(data)
        elif re.match(rb"BZh\d1AY", data):
            data = bz2.decompress(data)
        if not data.startswith(b"PK\x03\x04") or is_workbook(data):
            return {name: data}
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            names = [inner for inner in archive.namelist() if not re.search(r"/$|(^|/)(\.|__MACOSX)", inner)]
            return {inner: archive.read(inner) for inner in names}
    except (OSError, EOFError, RuntimeError, ValueError, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"It cannot be unpacked ({error}). Copy or download it again.") from None
