"""Zip, gzip and bzip2 files, unpacked into a temporary folder."""

import bz2
import gzip
import zipfile
from collections.abc import Callable
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from workers.formats.untrusted import Guard

_PIECE = 1 << 20


def holds_tables(path: Path, sniff: Callable[[bytes], str]) -> bool:
    """Whether a zip is a workbook or a weather service's tables, which the reader of tables unpacks itself."""
    with zipfile.ZipFile(path) as archive:
        for member in archive.infolist():
            with archive.open(member) as file:
                kind = "Zarr" if member.filename.endswith(("zarr.json", ".zgroup")) else sniff(file.read(1024))
            if kind not in ("table", "zip", "gzip", "bzip2"):
                return False
    return True


def unpack(path: Path, kind: str, scratch: ExitStack, guard: Guard) -> Path:
    folder = Path(scratch.enter_context(TemporaryDirectory(prefix="adaweather-")))
    if kind == "zip":
        # Extraction keeps every name inside the folder, makes no links, and stops at each declared size.
        with zipfile.ZipFile(path) as archive:
            archive.extractall(folder, [name for name in archive.namelist() if not name.startswith("__MACOSX/")])
        return folder
    opener = gzip.open if kind == "gzip" else bz2.open
    with opener(path, "rb") as packed, (folder / path.stem).open("wb") as unpacked:
        while piece := packed.read(_PIECE):
            guard.spend(len(piece))
            unpacked.write(piece)
    return folder
