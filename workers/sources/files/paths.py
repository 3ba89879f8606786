"""The files behind paths, folders, globs and addresses, each with a stamp that changes when the file does."""

import glob
import os
import re
import stat
import time
from collections.abc import Iterator
from contextlib import suppress
from fnmatch import fnmatchcase
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from workers.formats import remote
from workers.formats.digests import digest
from workers.formats.reader import ZARR_MARKS, is_zarr

_NOT_DATA = re.compile(
    r"^[.~]|~$|^(readme|licen[sc]e|thumbs\.db|desktop\.ini|success$)"
    r"|\.(idx|index|tmp|temp|part|partial|crdownload|download|lock|md|log|md5|sha256|toml|png|pdf)$",
    re.IGNORECASE,
)
_FILES_WALKED_A_SECOND = 500
"""A large Zarr store is walked only so often, unless its top levels change."""


class Item(NamedTuple):
    location: str
    stamp: str
    modified: float
    size: int = 0
    is_zarr: bool = False

    @property
    def is_copied(self) -> bool:
        """Whether it has to be downloaded before it is read."""
        return remote.is_remote(self.location) and not self.is_zarr


def is_pattern(location: str) -> bool:
    if remote.is_remote(location):
        return not location.startswith("http") and bool(re.search(r"[*?[]", location))
    return bool(re.search(r"[*?[]", location)) and not Path(location).exists()


class Lister:
    def __init__(self) -> None:
        self._walks: dict[str, tuple[str, float, Item]] = {}

    def items(self, location: str) -> list[Item]:
        """Oldest first. A local path that does not exist has none."""
        if remote.is_remote(location):
            found = list(_remote(location))
        elif is_pattern(location):
            matches = glob.glob(_escape_existing(location), recursive=True)  # noqa: PTH207
            paths = [path for path in matches if not (_is_not_data(path) or _in_zarr(path))]
            found = list(dict.fromkeys(item for path in paths for item in self._local(path, set())))
        else:
            found = list(self._local(location, set()))
        return sorted(found, key=lambda item: (item.modified, item.location))

    def _local(self, path: str, seen: set[tuple[int, int]]) -> Iterator[Item]:
        try:
            status = os.stat(path)  # noqa: PTH116
            if stat.S_ISREG(status.st_mode):
                yield Item(path, _file_stamp(path, status), status.st_mtime, status.st_size)
            elif stat.S_ISDIR(status.st_mode) and (status.st_dev, status.st_ino) not in seen:
                seen.add((status.st_dev, status.st_ino))
                yield from [self._zarr(path)] if is_zarr(Path(path)) else self._folder(path, seen)
        except (FileNotFoundError, NotADirectoryError):
            return
        except OSError:
            # Listed all the same, so that the attempt to read it says what is wrong.
            yield Item(path, "unreadable", 0)

    def _folder(self, path: str, seen: set[tuple[int, int]]) -> Iterator[Item]:
        with os.scandir(path) as entries:
            paths = [entry.path for entry in entries if not _NOT_DATA.search(entry.name)]
        for child in paths:
            yield from self._local(child, seen)

    def _zarr(self, path: str) -> Item:
        top = digest(*sorted(_walk(path, depth=2, most=200)))
        known = self._walks.get(path)
        if known and known[0] == top and time.monotonic() < known[1]:
            return known[2]
        files = sorted(_walk(path))
        item = Item(path, digest(Path(path).name, files), max(file[2] for file in files) / 1e9, is_zarr=True)
        rest = len(files) / _FILES_WALKED_A_SECOND if len(files) > 2000 else 0
        self._walks[path] = top, time.monotonic() + rest, item
        return item


def has_changed(item: Item) -> bool:
    """Whether a local file is no longer as it was listed."""
    if item.is_zarr or remote.is_remote(item.location):
        return False
    try:
        return _file_stamp(item.location, Path(item.location).stat()) != item.stamp
    except OSError:
        return True


def _file_stamp(path: str, status: os.stat_result) -> str:
    """Without the folder, so that a deployment can move and not read everything again."""
    return f"{path.rpartition(os.sep)[2]} {status.st_size} {status.st_mtime_ns}"


def _walk(folder: str, depth: int = 64, most: int | None = None) -> Iterator[tuple[str, int, int]]:
    with os.scandir(folder) as entries:
        for entry in list(islice(entries, most)):
            with suppress(FileNotFoundError):
                status = entry.stat()
                yield entry.name, status.st_size, status.st_mtime_ns
                if entry.is_dir() and depth > 1:
                    yield from _walk(entry.path, depth - 1, most)


def _is_not_data(path: str) -> bool:
    return bool(_NOT_DATA.search(Path(path).name))


def _in_zarr(path: str) -> bool:
    return any(parent.suffix == ".zarr" for parent in Path(path).parents)


def _escape_existing(pattern: str) -> str:
    """Brackets in the name of a folder that exists are no pattern."""
    base = next(parent for parent in Path(pattern).parents if parent.exists())
    return str(Path(glob.escape(str(base))) / Path(pattern).relative_to(base))


def _remote(url: str) -> Iterator[Item]:
    if is_pattern(url):
        parts = url.split("/")
        fixed = next(index for index, part in enumerate(parts) if re.search(r"[*?[]", part))
        yield from _remote_folder("/".join(parts[:fixed]), parts[fixed:])
        return
    looks_like_zarr = ".zarr" in remote.redact(url).rstrip("/").rpartition("/")[2]
    if not (looks_like_zarr or url.endswith("/") or url.count("/") == 2) and (entry := remote.head(url)):
        yield _remote_item(entry)
    elif not url.startswith("http"):
        yield from _remote_folder(url.rstrip("/"), ["**"])
    elif marks := [entry for mark in ZARR_MARKS if (entry := remote.head(remote.join(url, mark)))]:
        yield _remote_zarr(url, marks)
    else:
        raise remote.AbsentError(f"{remote.redact(url)} does not exist. Give the address of a file or a Zarr store.")


def _remote_folder(url: str, pattern: list[str]) -> Iterator[Item]:
    """Lists level by level, so that neither a Zarr store's chunks nor folders that cannot match are listed."""
    entries, folders = remote.children(url)
    if marks := [entry for entry in entries if entry.url.rpartition("/")[2] in ZARR_MARKS]:
        if pattern == ["**"] or (pattern[0] == "**" and fnmatchcase(url.rpartition("/")[2], pattern[-1])):
            yield _remote_zarr(url, marks)
        return
    anywhere = pattern[0] == "**"
    here, *below = pattern[1:] or ["*"] if anywhere else pattern
    for entry in entries:
        if not below and fnmatchcase(entry.url.rpartition("/")[2], here) and not _is_not_data(entry.url):
            yield _remote_item(entry)
    for folder in folders:
        if fnmatchcase(folder.rpartition("/")[2], here):
            yield from _remote_folder(folder, below or ["**"])
        elif anywhere:
            yield from _remote_folder(folder, pattern)


def _remote_item(entry: remote.RemoteEntry) -> Item:
    stamp = f"{remote.redact(entry.url)} {entry.size} {entry.version}"
    return Item(entry.url, stamp, entry.modified.timestamp(), entry.size)


def _remote_zarr(url: str, marks: list[remote.RemoteEntry]) -> Item:
    stamp = digest(remote.redact(url), [entry.version for entry in marks])
    return Item(url, stamp, max(entry.modified for entry in marks).timestamp(), is_zarr=True)
