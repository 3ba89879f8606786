"""Local copies of the remote files that cannot be read in parts. Only the most recently used are kept."""

from collections.abc import Collection
from pathlib import Path
from tempfile import TemporaryDirectory

from workers.formats import remote
from workers.formats.digests import digest
from workers.formats.reader import in_ranges
from workers.sources.files.paths import Item

KEPT_BYTES = 2 << 30


class Downloads:
    def __init__(self) -> None:
        self._folder: TemporaryDirectory[str] | None = None
        self._copies: dict[Item, Path] = {}
        self._in_ranges: dict[Item, remote.RemoteFile | None] = {}

    def has(self, item: Item) -> bool:
        return item in self._copies

    def fetch(self, item: Item, keep: Collection[Item] = ()) -> Path | remote.RemoteFile:
        """The same path for the same item, also after its copy was dropped."""
        if item not in self._in_ranges:
            self._in_ranges[item] = in_ranges(item.location, item.size)
        if file := self._in_ranges[item]:
            return file
        path = self._copies.pop(item, None) or self._download(item)
        self._copies[item] = path
        for old in [old for old in self._copies if old != item and old not in keep]:
            if sum(copy.size for copy in self._copies) <= KEPT_BYTES:
                break
            self._copies.pop(old).unlink()
        return path

    def close(self) -> None:
        if self._folder:
            self._folder.cleanup()

    def _download(self, item: Item) -> Path:
        self._folder = self._folder or TemporaryDirectory(prefix="adaweather-")
        path = Path(self._folder.name, digest(item.stamp), Path(remote.redact(item.location)).name)
        path.parent.mkdir(exist_ok=True)
        remote.download(item.location, path)
        return path
