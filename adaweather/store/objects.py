"""Named bytes in a folder or a bucket. An object is written once, and read only after it is published."""

import errno
import os
import secrets
import shutil
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import BinaryIO, NamedTuple

from adaweather.buckets import BucketClient, BucketError
from adaweather.errors import InputError, UnavailableError

_SYNCS_AT_ONCE = 16
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_RESTORE = "`adaweather verify` finds all such damage, and says how to mend it."


class DamagedObjectError(UnavailableError):
    """An object that the database points to is not what was written. Trying again does not help."""

    def __init__(self, message: str, key: str = "") -> None:
        super().__init__(message)
        self.key = key


class MissingObjectError(DamagedObjectError):
    """An object that the database points to is gone."""


class Entry(NamedTuple):
    key: str
    written_at: datetime
    size: int


class Folder:
    """Objects as files, whose keys are their paths below `root`. `label` is what messages call the folder."""

    def __init__(self, root: Path, label: str) -> None:
        self.root = root
        self.location = str(root)
        self._label = label

    def get(self, key: str, start: int = 0, size: int = -1) -> bytes:
        """Reads `size` bytes of an object, or all the rest. A negative `start` counts from the end."""
        with self._explained("read", key), open(f"{self.location}/{key}", "rb", buffering=0) as file:  # noqa: PTH123
            if start < 0:
                start = max(os.fstat(file.fileno()).st_size + start, 0)
            if start:
                file.seek(start)
            return file.read(size)

    def put(self, key: str, data: bytes) -> None:
        """A crash may leave part of a new object, but never harms one that was there."""
        with self._explained("write", key):
            try:
                _create(self.root / key, lambda file: file.write(data))
            except FileExistsError:
                self.replace(key, data)

    def stage(self, key: str, data: bytes) -> None:
        """As `put`, without waiting for the disk. It outlasts a power cut only after `sync`."""
        with self._explained("write", key):
            try:
                _create(self.root / key, lambda file: file.write(data), wait=False)
            except FileExistsError:
                self.replace(key, data)

    def replace(self, key: str, data: bytes) -> None:
        """The object appears whole or not at all."""
        self._swap_in(key, lambda file: file.write(data))

    def upload(self, key: str, path: Path) -> None:
        """Copies a file of any size. The object appears whole or not at all."""
        with path.open("rb") as source:
            self._swap_in(key, lambda file: shutil.copyfileobj(source, file))

    def sync(self, prefixes: Collection[str]) -> None:
        """Wait until all below some prefixes, and the way to them, is on the disk. Waiting together is quicker."""
        paths = {self.root / parent for prefix in prefixes for parent in Path(prefix).parents}
        for prefix in prefixes:
            for folder, _, names in os.walk(self.root / prefix):
                paths.add(Path(folder))
                paths.update(Path(folder, name) for name in names)
        with self._explained("write", min(prefixes, default="")), ThreadPoolExecutor(_SYNCS_AT_ONCE) as threads:
            list(threads.map(_sync, paths))

    def download(self, key: str, path: Path) -> None:
        with self._explained("copy", key):
            shutil.copyfile(self.root / key, path)

    def list(self, prefix: str = "") -> Iterator[Entry]:
        for folder, _, names in os.walk(self.root / prefix):
            for path in (Path(folder, name) for name in names):
                try:
                    status = path.stat()
                except FileNotFoundError:
                    continue  # Another process has deleted it meanwhile.
                written_at = datetime.fromtimestamp(status.st_mtime, UTC)
                yield Entry(path.relative_to(self.root).as_posix(), written_at, status.st_size)

    def delete(self, prefix: str) -> None:
        """Remove an object, or all below a prefix. It is no fault if another process was quicker."""
        path = self.root / prefix
        with self._explained("delete", prefix), suppress(FileNotFoundError):
            if path.is_dir():
                shutil.rmtree(path)
            else:
                path.unlink()

    def _swap_in(self, key: str, write: Callable[[BinaryIO], object]) -> None:
        """Writes under a hidden name and then renames, which no reader can see halfway."""
        path = self.root / key
        partial = path.with_name(f".{secrets.token_hex(6)}.part")
        with self._explained("write", key):
            _create(partial, write)
            partial.replace(path)
            _sync(path.parent)

    @contextmanager
    def _explained(self, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            fault = f"Cannot {action} {key} in {self._label}: {error.strerror}."
            if isinstance(error, FileNotFoundError) and action == "read":
                raise MissingObjectError(f"{fault} {_RESTORE}", key) from error
            cure = "Free some space under" if error.errno in _FULL else "Check the disk and the permissions of"
            raise UnavailableError(f"{fault} {cure} {self.root}.") from error


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def _create(path: Path, write: Callable[[BinaryIO], object], *, wait: bool = True) -> None:
    """Raises `FileExistsError` rather than touch a file that is there. A write that fails leaves nothing behind."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("xb") as file:
        try:
            write(file)
            file.flush()
            if wait:
                # The database must not outlive a power cut pointing at bytes that did not.
                os.fsync(file.fileno())
            elif hasattr(os, "posix_fadvise"):
                # Linux starts writing at once, and keeps in its cache what is not written yet.
                os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        except OSError:
            path.unlink()
            raise


class Bucket:
    """The same as a `Folder`, on S3. Credentials, region and endpoint come from the usual `AWS_*` variables."""

    def __init__(self, url: str, label: str) -> None:
        self.location = url
        self._label = label
        retries = {"max_retries": 3, "retry_timeout": timedelta(seconds=30)}
        is_unencrypted = os.environ.get("AWS_ENDPOINT_URL", "").startswith("http://")
        options = {"allow_http": True} if is_unencrypted else None
        with self._explained("open", url):
            self._client = BucketClient(url, retry_config=retries, client_options=options)

    def __reduce__(self) -> tuple[object, tuple[str, str]]:
        """Another process connects for itself, with the credentials of its own environment."""
        return Bucket, (self.location, self._label)

    def get(self, key: str, start: int = 0, size: int = -1) -> bytes:
        with self._explained("read", key):
            data, _ = self._client.get(key, start, start + size if size >= 0 else None)
        return data

    def put(self, key: str, data: bytes | Path) -> None:
        with self._explained("write", key):
            self._client.put(key, data)

    # In a bucket every write is whole and durable, so the ways of writing are all one.
    stage = replace = upload = put

    def sync(self, prefixes: Collection[str]) -> None:
        """There is nothing to wait for: a bucket has stored an object by the time that it answers."""

    def download(self, key: str, path: Path) -> None:
        with self._explained("read", key):
            self._client.download(key, path)

    def list(self, prefix: str = "") -> Iterator[Entry]:
        with self._explained("list", prefix or "the objects"):
            for info in self._client.below(prefix):
                yield Entry(info.key, info.modified, info.size)

    def delete(self, prefix: str) -> None:
        # A listing has only what lies below the prefix. If that is nothing, the prefix is an object's own key.
        keys = [entry.key for entry in self.list(prefix)] or [prefix]
        with self._explained("delete", prefix):
            self._client.delete(keys)

    @contextmanager
    def _explained(self, action: str, key: str) -> Iterator[None]:
        try:
            yield
        except BucketError as error:
            fault = f"Cannot {action} {key} in {self._label}"
            if error.status == 404 and action == "read" and not error.lacks_bucket:
                raise MissingObjectError(f"{fault}: it is not in the bucket. {_RESTORE}", key) from error
            cause = "there is no such bucket" if error.lacks_bucket else str(error).partition("\n")[0]
            raise UnavailableError(f"{fault}: {cause}. Check the bucket and the AWS_* variables.") from error


Objects = Folder | Bucket


def open_objects(location: str, label: str = "the array store") -> Objects:
    if location.startswith("s3://"):
        return Bucket(location, label)
    if "://" in location:
        raise InputError(f"The place of {label} must be a folder or s3://bucket/prefix.")
    return Folder(Path(location), label)
