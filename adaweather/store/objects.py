"""Named bytes in a folder or a bucket. An object is written once, and read only after it is published."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any

from adaweather.errors import InputError, UnavailableError


class MissingObjectError(UnavailableError):
    """An object that the database points to is gone."""


class Folder:
    def __init__(self, root: Path) -> None:
        self.root = root

    def get(self, key: str) -> bytes:
        with self._explained("read", key):
            return (self.root / key).read_bytes()

    def put(self, key: str, data: bytes) -> None:
        path = self.root / key
        with self._explained("write", key):
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("wb") as file:
                file.write(data)
                file.flush()
                # The database must not outlive a power cut pointing at bytes that did not.
                os.fsync(file.fileno())

    def list(self, prefix: str = "") -> Iterator[tuple[str, datetime]]:
        """The key of every object below a prefix, and when it was written."""
        for folder, _, names in os.walk(self.root / prefix):
            for path in (Path(folder, name) for name in names):
                try:
                    written_at = datetime.fromtimestamp(path.stat().st_mtime, UTC)
                except FileNotFoundError:
                    continue
                yield path.relative_to(self.root).as_posix(), written_at

    def delete(self, prefix: str) -> None:
        """Remove an object, or all below a prefix."""
        path = self.root / prefix
        with self._explained("delete", prefix):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink(missing_ok=True)

    @contextmanager
    def _explained(self, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            kind = MissingObjectError if isinstance(error, FileNotFoundError) else UnavailableError
            raise kind(f"Cannot {action} {key} in the array store: {error.strerror}.") from error


class Bucket:
    """Credentials, region and endpoint come from the usual `AWS_*` variables."""

    def __init__(self, url: str) -> None:
        from obstore.store import S3Store

        retries: Any = {"max_retries": 3, "retry_timeout": timedelta(seconds=30)}
        self._store = S3Store.from_url(url, retry_config=retries)

    def get(self, key: str) -> bytes:
        with self._explained("read", key):
            return bytes(self._store.get(key).bytes())

    def put(self, key: str, data: bytes) -> None:
        with self._explained("write", key):
            self._store.put(key, data)

    def list(self, prefix: str = "") -> Iterator[tuple[str, datetime]]:
        with self._explained("list", prefix):
            for page in self._store.list(prefix or None):
                yield from ((entry["path"], entry["last_modified"]) for entry in page)

    def delete(self, prefix: str) -> None:
        keys = [key for key, _ in self.list(prefix)] or [prefix]
        with self._explained("delete", prefix):
            self._store.delete(keys)

    @contextmanager
    def _explained(self, action: str, key: str) -> Iterator[None]:
        from obstore.exceptions import BaseError

        try:
            yield
        except FileNotFoundError as error:
            raise MissingObjectError(f"Cannot {action} {key} in the array bucket: it is not there.") from error
        except (BaseError, OSError) as error:
            cause = str(error).partition("\n")[0]
            raise UnavailableError(f"Cannot {action} {key} in the array bucket: {cause}") from error


Objects = Folder | Bucket


def open_objects(location: str) -> Objects:
    if location.startswith("s3://"):
        return Bucket(location)
    if "://" in location:
        raise InputError("store.arrays must be a folder or s3://bucket/prefix.")
    return Folder(Path(location))
