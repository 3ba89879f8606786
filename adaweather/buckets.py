"""The one wrapper of obstore, for the array store and for remote sources. They differ only in how they connect."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime
from pathlib import Path
from typing import Any, NamedTuple

_CAUSES = {
    r"time[d ]*out": "it timed out",
    r"cut short|incomplete|end of file|body error": "the reply was cut short",
    r"redirect": "the bucket is in another region (set AWS_REGION)",
    r"credential|service account": "the credentials cannot be used",
    r"dns|connect": "the server cannot be reached",
    r"range|partial": "the server does not give this part of it",
}
"""By a pattern in the library's message. The first that matches counts."""


class BucketError(Exception):
    """A request has failed. Its message is the library's, which quotes addresses and replies, and so maybe a secret."""

    def __init__(self, message: str, status: int | None, cause: str) -> None:
        super().__init__(message)
        self.status = status
        """HTTP's, if the server answered with one."""
        self.cause = cause
        """What went wrong, in words that hold no secret."""

    @property
    def lacks_bucket(self) -> bool:
        return "NoSuchBucket" in str(self)


class ObjectInfo(NamedTuple):
    key: str
    size: int
    modified: datetime
    e_tag: str | None


class BucketClient:
    """The objects below an `s3://` or a `gs://` address. Every method raises `BucketError`."""

    def __init__(self, url: str, **options: Any) -> None:
        """`options` are those of obstore's stores. The library is loaded only here, since most sites never need it."""
        from obstore.store import GCSStore, S3Store

        with _translated():
            self._store = (S3Store if url.startswith("s3://") else GCSStore).from_url(url, **options)

    def get(self, key: str, start: int = 0, end: int | None = None) -> tuple[bytes, ObjectInfo]:
        """The bytes from `start` to before `end`. A negative `start` counts from the end."""
        with _translated():
            reply = self._store.get(key, options=_range_option(start, end))
            info = _info(reply.meta)
            return bytes(reply.bytes()), info

    def download(self, key: str, path: Path) -> None:
        with _translated(), path.open("wb") as file:
            file.writelines(self._store.get(key))

    def head(self, key: str) -> ObjectInfo:
        with _translated():
            return _info(self._store.head(key))

    def below(self, prefix: str) -> Iterator[ObjectInfo]:
        """Every object in a folder and its subfolders."""
        with _translated():
            for page in self._store.list(prefix or None):
                yield from map(_info, page)

    def children(self, prefix: str) -> tuple[list[ObjectInfo], list[str]]:
        """The objects and the folders directly in a folder."""
        with _translated():
            listed = self._store.list_with_delimiter(prefix or None)
        return [_info(meta) for meta in listed["objects"]], list(listed["common_prefixes"])

    def put(self, key: str, data: bytes | Path) -> None:
        with _translated():
            self._store.put(key, data)

    def delete(self, keys: Sequence[str]) -> None:
        with _translated():
            self._store.delete(keys)


def _range_option(start: int, end: int | None) -> Any:
    if start < 0:
        return {"range": {"suffix": -start}}
    if end is not None:
        return {"range": (start, end)}
    return {"range": {"offset": start}} if start else None


def _info(meta: Any) -> ObjectInfo:
    return ObjectInfo(meta["path"], meta["size"], meta["last_modified"], meta["e_tag"])


@contextmanager
def _translated() -> Iterator[None]:
    from obstore.exceptions import BaseError

    try:
        yield
    except (BaseError, OSError, ValueError, NotImplementedError) as error:
        raise BucketError(str(error), _status(error), _cause(error)) from error


def _status(error: Exception) -> int | None:
    """The library has classes for some statuses, and leaves the others in its message."""
    from obstore.exceptions import PermissionDeniedError, UnauthenticatedError

    if isinstance(error, FileNotFoundError):
        return 404
    if isinstance(error, PermissionDeniedError | UnauthenticatedError | PermissionError):
        return 403
    quoted = re.search(r"status(?: code)?: ([45]\d\d)", str(error))
    return int(quoted[1]) if quoted else None


def _cause(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return error.strerror
    for pattern, cause in _CAUSES.items():
        if re.search(pattern, str(error), re.IGNORECASE):
            return cause
    return "the request failed"
