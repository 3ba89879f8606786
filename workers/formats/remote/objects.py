"""Objects on S3, GCS and HTTP servers, with time-outs and retries. No message carries a credential."""

import os
import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from adaweather.errors import InputError, UnavailableError
from adaweather.times import now
from workers.formats.remote import http
from workers.formats.remote.addresses import redact
from workers.formats.remote.failures import RETRY, AbsentError, RejectedError, Result, refusal, retrying

Config = dict[str, Any] | None

_AS_STORED = {"Accept-Encoding": "identity"}
_GOOGLE_KEYS = ("GOOGLE_APPLICATION_CREDENTIALS", "GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_KEY")
_AWS_KEYS = ("AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")


class RemoteEntry(NamedTuple):
    url: str
    size: int
    version: str
    modified: datetime


def get(url: str, start: int | None = None, end: int | None = None, *, config: Config = None) -> bytes:
    """A whole object, or its bytes from `start` to before `end`. A negative `start` counts from the end."""
    return get_with_version(url, start or 0, end, config)[0]


def get_with_version(url: str, start: int, end: int | None, config: Config = None) -> tuple[bytes, str]:
    def attempt() -> tuple[bytes, str]:
        with _opened(url, start, end, config) as (pieces, meta):
            data = b"".join(pieces)
        if end and len(data) != end - start:
            raise UnavailableError(f"Cannot read {redact(url)}: the reply was cut short. Try later.")
        return data, _entry(url, meta).version

    return retrying(attempt)


def download(url: str, path: Path, *, config: Config = None) -> None:
    def attempt() -> None:
        with _explained(url), _opened(url, 0, None, config) as (pieces, _), path.open("wb") as file:
            file.writelines(pieces)

    retrying(attempt)


def head(url: str, *, config: Config = None) -> RemoteEntry | None:
    def attempt() -> Any:
        with http.send("HEAD", url, headers=_AS_STORED) as reply:
            # Of a reply that is made afresh, nothing tells whether it has changed.
            is_opaque = not any(name in reply.headers for name in ("ETag", "Last-Modified", "Content-Length"))
            return _meta(reply.headers) | ({"last_modified": now()} if is_opaque else {})

    try:
        is_web = url.startswith("http")
        return _entry(url, retrying(attempt) if is_web else _in_bucket(url, config, lambda store, key: store.head(key)))
    except AbsentError:
        return None


def listing(url: str, *, config: Config = None) -> list[RemoteEntry]:
    """Every object below a folder of a bucket."""
    found = _in_bucket(url, config, lambda store, key: store.list(key or None).collect())
    return [_entry(f"{_root(url)}/{meta['path']}", meta) for meta in found]


def children(url: str, *, config: Config = None) -> tuple[list[RemoteEntry], list[str]]:
    """The objects and the folders directly in a folder of a bucket."""
    found = _in_bucket(url, config, lambda store, key: store.list_with_delimiter(key or None))
    entries = [_entry(f"{_root(url)}/{meta['path']}", meta) for meta in found["objects"]]
    return entries, [f"{_root(url)}/{prefix}" for prefix in found["common_prefixes"]]


def _root(url: str) -> str:
    return "/".join(url.split("/")[:3])


def _meta(headers: Mapping[str, str]) -> dict[str, Any]:
    """As a bucket gives it."""
    modified = datetime.fromtimestamp(0, UTC)
    with suppress(ValueError):
        modified = parsedate_to_datetime(headers.get("Last-Modified", "")).replace(tzinfo=UTC)
    return {"size": int(headers.get("Content-Length", 0)), "e_tag": headers.get("ETag"), "last_modified": modified}


def _entry(url: str, meta: Any) -> RemoteEntry:
    return RemoteEntry(url, meta["size"], meta["e_tag"] or meta["last_modified"].isoformat(), meta["last_modified"])


@contextmanager
def _opened(url: str, start: int, end: int | None, config: Config) -> Iterator[tuple[Iterable[bytes], Any]]:
    if not url.startswith("http"):
        span = (start, end) if end else {"offset" if start > 0 else "suffix": abs(start)} if start else None
        with _explained(url):
            store, key = _locate(url, config)
            result = store.get(key, options={"range": span} if span else None)
            meta = result.meta
            yield result.stream(), meta
        return
    wanted = f"{start}-{end - 1}" if end else f"{start}-" if start > 0 else start
    with http.send("GET", url, headers=_AS_STORED | ({"Range": f"bytes={wanted}"} if wanted else {})) as reply:
        if wanted and reply.status_code != 206:
            raise RejectedError(f"Cannot read {redact(url)}: the server does not give a part of it. Copy it to disk.")
        yield reply.iter_bytes(), _meta(reply.headers)


def _in_bucket(url: str, config: Config, request: Callable[[Any, str], Result]) -> Result:
    def attempt() -> Result:
        with _explained(url):
            return request(*_locate(url, config))

    return retrying(attempt)


def _locate(url: str, config: Config) -> tuple[Any, str]:
    environment = tuple(item for item in os.environ.items() if item[0].startswith(("AWS_", "GOOGLE_")))
    store = _store(_root(url), tuple(sorted((config or {}).items())), RETRY["timeout"], environment)
    return store, "/".join(url.split("/")[3:]).strip("/")


@lru_cache(maxsize=32)
def _store(root: str, config: tuple[Any, ...], timeout: float, environment: tuple[Any, ...]) -> Any:
    """Kept, so that connections are. Without keys it is anonymous, and asks no metadata service for any."""
    from obstore import store

    options, given = dict(config), dict(environment)
    silence = timedelta(seconds=timeout)
    client = {"allow_http": True, "connect_timeout": silence / 4, "read_timeout": silence, "timeout": 60 * silence}
    shared: dict[str, Any] = {"client_options": client, "retry_config": {"max_retries": 0}}
    anonymous: dict[str, Any] = {"skip_signature": True}
    scheme, _, bucket = root.partition("://")
    if scheme == "s3":
        keyed = "access_key_id" in options or any(name in given for name in _AWS_KEYS)
        unsigned = {} if keyed or "AWS_SKIP_SIGNATURE" in given else anonymous
        return store.S3Store(bucket, **shared, **(unsigned | options))
    if scheme in ("gs", "gcs"):
        keyed = any("account" in name or "credentials" in name for name in options)
        keyed |= any(name in given for name in _GOOGLE_KEYS)
        return store.GCSStore(bucket, **shared, **(({} if keyed else anonymous) | options))
    raise InputError(f"Addresses that begin with {scheme}:// cannot be read. Use a path, s3://, gs:// or https://.")


@contextmanager
def _explained(url: str) -> Iterator[None]:
    """The library's messages quote addresses and replies, either of which may hold a secret. Only the kind is kept."""
    from obstore import exceptions

    try:
        yield
    except FileNotFoundError:
        raise refusal(redact(url), 404) from None
    except (exceptions.PermissionDeniedError, exceptions.UnauthenticatedError, PermissionError):
        raise refusal(redact(url), 403) from None
    except (exceptions.BaseError, OSError, ValueError, NotImplementedError) as error:
        if status := re.search(r"status(?: code)?: ([45]\d\d)", str(error)):
            raise refusal(redact(url), int(status[1])) from None
        raise UnavailableError(
            f"Cannot read {redact(url)}: {_cause(error)}. Check the address, or try later."
        ) from None


def _cause(error: Exception) -> str:
    kinds = {
        r"time[d ]*out": "it timed out",
        r"cut short|incomplete|end of file|body error": "the reply was cut short",
        r"redirect": "the bucket is in another region (set AWS_REGION)",
        r"credential|service account": "the credentials cannot be used",
        r"dns|connect": "the server cannot be reached",
        r"range|partial": "the server does not give this part of it",
    }
    found = (cause for pattern, cause in kinds.items() if re.search(pattern, str(error), re.IGNORECASE))
    return getattr(error, "strerror", None) or next(found, "the request failed")
