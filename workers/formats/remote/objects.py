"""Objects on S3, GCS and HTTP servers, with time-outs and retries. No message carries a credential."""

import os
import re
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime, timedelta
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple, TypeVar
from urllib.parse import unquote, urlsplit

from adaweather.errors import InputError, UnavailableError
from workers.formats.remote.addresses import redact
from workers.formats.remote.failures import RETRY, AbsentError, DeniedError

Config = dict[str, Any] | None
Result = TypeVar("Result")

_GOOGLE_KEYS = ("GOOGLE_APPLICATION_CREDENTIALS", "GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_KEY")
_AWS_KEYS = ("AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI")


class Entry(NamedTuple):
    url: str
    size: int
    version: str
    modified: datetime


def get(url: str, start: int | None = None, end: int | None = None, *, config: Config = None) -> bytes:
    """A whole object, or its bytes from `start` to before `end`. A negative `start` counts from the end."""
    store, key = _locate(url, config)
    span = (start or 0, end) if end else {"offset" if start > 0 else "suffix": abs(start)} if start else None

    def attempt() -> bytes:
        result = store.get(key, options={"range": span} if span else None)
        first, last = result.range
        data = bytes(result.bytes())
        if len(data) != (end or last) - first:
            raise OSError("the reply was cut short")
        return data

    return _retrying(url, attempt)


def download(url: str, path: Path, *, config: Config = None) -> None:
    store, key = _locate(url, config)

    def attempt() -> None:
        with path.open("wb") as file:
            file.writelines(store.get(key).stream())

    _retrying(url, attempt)


def head(url: str, *, config: Config = None) -> Entry | None:
    store, key = _locate(url, config)
    try:
        return _entry(url, _retrying(url, lambda: store.head(key)))
    except AbsentError:
        return None


def listing(url: str, *, config: Config = None) -> list[Entry]:
    """Every object below a folder of a bucket."""
    store, key = _locate(url, config)
    found = _retrying(url, lambda: store.list(key or None).collect())
    return [_entry(f"{_root(url)}/{meta['path']}", meta) for meta in found]


def children(url: str, *, config: Config = None) -> tuple[list[Entry], list[str]]:
    """The objects and the folders directly in a folder of a bucket."""
    store, key = _locate(url, config)
    found = _retrying(url, lambda: store.list_with_delimiter(key or None))
    entries = [_entry(f"{_root(url)}/{meta['path']}", meta) for meta in found["objects"]]
    return entries, [f"{_root(url)}/{prefix}" for prefix in found["common_prefixes"]]


def _root(url: str) -> str:
    return "/".join(url.split("/")[:3])


def _entry(url: str, meta: Any) -> Entry:
    return Entry(url, meta["size"], meta["e_tag"] or meta["last_modified"].isoformat(), meta["last_modified"])


def _locate(url: str, config: Config) -> tuple[Any, str]:
    root, key = _root(url), "/".join(url.split("/")[3:])
    if url.startswith(("http://", "https://")):
        parts = urlsplit(url)
        root, key = f"{parts.scheme}://{parts.netloc}/{'?' * bool(parts.query)}{parts.query}", unquote(parts.path)
    environment = tuple(item for item in os.environ.items() if item[0].startswith(("AWS_", "GOOGLE_")))
    with _explained(url):
        return _store(root, tuple(sorted((config or {}).items())), RETRY["timeout"], environment), key.strip("/")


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
    if scheme in ("http", "https"):
        return store.HTTPStore.from_url(root, **shared)
    if scheme == "s3":
        keyed = "access_key_id" in options or any(name in given for name in _AWS_KEYS)
        unsigned = {} if keyed or "AWS_SKIP_SIGNATURE" in given else anonymous
        return store.S3Store(bucket, **shared, **(unsigned | options))
    if scheme in ("gs", "gcs"):
        keyed = any("account" in name or "credentials" in name for name in options)
        keyed |= any(name in given for name in _GOOGLE_KEYS)
        return store.GCSStore(bucket, **shared, **(({} if keyed else anonymous) | options))
    raise InputError(f"Addresses that begin with {scheme}:// cannot be read. Use a path, s3://, gs:// or https://.")


def _retrying(url: str, attempt: Callable[[], Result]) -> Result:
    for failures in range(int(RETRY["attempts"]) - 1):
        try:
            with _explained(url):
                return attempt()
        except (AbsentError, DeniedError):
            raise
        except UnavailableError:
            time.sleep(RETRY["first_wait"] * 2**failures)
    with _explained(url):
        return attempt()


@contextmanager
def _explained(url: str) -> Iterator[None]:
    """The library's messages quote addresses and replies, either of which may hold a secret. Only the kind is kept."""
    from obstore import exceptions

    try:
        yield
    except FileNotFoundError:
        raise AbsentError(f"{redact(url)} does not exist. Check the address.") from None
    except (exceptions.PermissionDeniedError, exceptions.UnauthenticatedError, PermissionError):
        raise DeniedError(f"Access to {redact(url)} was denied. Check the credentials in the environment.") from None
    except (exceptions.BaseError, OSError, ValueError, NotImplementedError) as error:
        raise UnavailableError(
            f"Cannot read {redact(url)}: {_cause(error)}. Check the address, or try later."
        ) from None


def _cause(error: Exception) -> str:
    text = str(error)
    if status := re.search(r"status(?: code)?: (\d{3})", text):
        return f"the server answered {status[1]}"
    kinds = {
        r"time[d ]*out": "it timed out",
        r"cut short|incomplete|end of file|body error": "the reply was cut short",
        r"redirect": "the bucket is in another region (set AWS_REGION)",
        r"credential|service account": "the credentials cannot be used",
        r"dns|connect": "the server cannot be reached",
        r"range|partial": "the server does not give this part of it",
    }
    found = (cause for pattern, cause in kinds.items() if re.search(pattern, text, re.IGNORECASE))
    return getattr(error, "strerror", None) or next(found, "the request failed")
