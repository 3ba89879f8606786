"""Objects on S3, GCS and HTTP servers, with time-outs and retries. No message carries a credential."""

import os
from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from adaweather.buckets import BucketClient, BucketError, ObjectInfo
from adaweather.errors import InputError, UnavailableError
from adaweather.times import now
from workers.formats.remote import http
from workers.formats.remote.addresses import redact
from workers.formats.remote.failures import RETRY, AbsentError, RejectedError, Result, refusal, retrying

Config = dict[str, Any] | None
"""Settings of a bucket that outrank the environment's, such as its keys."""

_AS_STORED = {"Accept-Encoding": "identity"}
"""Sizes and byte ranges must be those of the file, so the server may not compress it."""
_GOOGLE_KEYS = {"GOOGLE_APPLICATION_CREDENTIALS", "GOOGLE_SERVICE_ACCOUNT", "GOOGLE_SERVICE_ACCOUNT_KEY"}
_AWS_KEYS = {"AWS_ACCESS_KEY_ID", "AWS_WEB_IDENTITY_TOKEN_FILE", "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI"}


class RemoteEntry(NamedTuple):
    url: str
    size: int
    version: str
    """It changes when the object does."""
    modified: datetime


def get(url: str, start: int | None = None, end: int | None = None, *, config: Config = None) -> bytes:
    """A whole object, or its bytes from `start` to before `end`. A negative `start` counts from the end."""
    data, _ = get_with_version(url, start or 0, end, config)
    return data


def get_with_version(url: str, start: int, end: int | None, config: Config = None) -> tuple[bytes, str]:
    def attempt() -> tuple[bytes, str]:
        if _is_web(url):
            data, info = _get_from_web(url, start, end)
        else:
            data, info = _ask_bucket(url, config, lambda bucket, key: bucket.get(key, start, end or None))
        if end and len(data) != end - start:
            raise UnavailableError(f"Cannot read {redact(url)}: the reply was cut short. Try later.")
        return data, _entry(url, info).version

    return retrying(attempt)


def download(url: str, path: Path, *, config: Config = None) -> None:
    if _is_web(url):
        retrying(lambda: _download_from_web(url, path))
    else:
        _ask_bucket_patiently(url, config, lambda bucket, key: bucket.download(key, path))


def head(url: str, *, config: Config = None) -> RemoteEntry | None:
    """None if there is no such object."""
    try:
        if _is_web(url):
            return _entry(url, retrying(lambda: _head_from_web(url)))
        return _entry(url, _ask_bucket_patiently(url, config, BucketClient.head))
    except AbsentError:
        return None


def listing(url: str, *, config: Config = None) -> list[RemoteEntry]:
    """Every object below a folder of a bucket."""
    objects = _ask_bucket_patiently(url, config, lambda bucket, key: list(bucket.below(key)))
    return [_entry(f"{_root(url)}/{info.key}", info) for info in objects]


def children(url: str, *, config: Config = None) -> tuple[list[RemoteEntry], list[str]]:
    """The objects and the folders directly in a folder of a bucket."""
    objects, folders = _ask_bucket_patiently(url, config, BucketClient.children)
    entries = [_entry(f"{_root(url)}/{info.key}", info) for info in objects]
    return entries, [f"{_root(url)}/{folder}" for folder in folders]


def _entry(url: str, info: ObjectInfo) -> RemoteEntry:
    return RemoteEntry(url, info.size, info.e_tag or info.modified.isoformat(), info.modified)


def _is_web(url: str) -> bool:
    return url.startswith("http")


def _get_from_web(url: str, start: int, end: int | None) -> tuple[bytes, ObjectInfo]:
    range_header = _range_header(start, end)
    with http.send("GET", url, headers=_AS_STORED | range_header) as reply:
        if range_header and reply.status_code != 206:
            raise RejectedError(f"Cannot read {redact(url)}: the server does not give a part of it. Copy it to disk.")
        return b"".join(reply.iter_bytes()), _info_in(reply.headers)


def _range_header(start: int, end: int | None) -> dict[str, str]:
    """HTTP counts the last byte in, and takes a lone negative number for so many bytes at the end."""
    if end:
        return {"Range": f"bytes={start}-{end - 1}"}
    if start > 0:
        return {"Range": f"bytes={start}-"}
    if start < 0:
        return {"Range": f"bytes={start}"}
    return {}


def _download_from_web(url: str, path: Path) -> None:
    try:
        with http.send("GET", url, headers=_AS_STORED) as reply, path.open("wb") as file:
            file.writelines(reply.iter_bytes())
    except OSError as error:
        raise UnavailableError(f"Cannot download {redact(url)}: {error.strerror}. Check the disk.") from None


def _head_from_web(url: str) -> ObjectInfo:
    with http.send("HEAD", url, headers=_AS_STORED) as reply:
        info = _info_in(reply.headers)
        if any(name in reply.headers for name in ("ETag", "Last-Modified", "Content-Length")):
            return info
        # The reply is made afresh for each request. Nothing tells whether it has changed, so it counts as new.
        return info._replace(modified=now())


def _info_in(headers: Mapping[str, str]) -> ObjectInfo:
    modified = datetime.fromtimestamp(0, UTC)
    with suppress(ValueError):
        modified = parsedate_to_datetime(headers.get("Last-Modified", "")).replace(tzinfo=UTC)
    return ObjectInfo("", int(headers.get("Content-Length", 0)), modified, headers.get("ETag"))


def _ask_bucket_patiently(url: str, config: Config, request: Callable[[BucketClient, str], Result]) -> Result:
    return retrying(lambda: _ask_bucket(url, config, request))


def _ask_bucket(url: str, config: Config, request: Callable[[BucketClient, str], Result]) -> Result:
    """One attempt. The library's own message may hold a secret, so only the kind of the failure is passed on."""
    try:
        return request(*_locate(url, config))
    except BucketError as error:
        if error.status:
            raise refusal(redact(url), error.status) from None
        raise UnavailableError(f"Cannot read {redact(url)}: {error.cause}. Check the address, or try later.") from None


def _root(url: str) -> str:
    """The scheme and the bucket."""
    return "/".join(url.split("/")[:3])


def _locate(url: str, config: Config) -> tuple[BucketClient, str]:
    """An address's bucket, and its key in there."""
    root = _root(url)
    environment = tuple(item for item in os.environ.items() if item[0].startswith(("AWS_", "GOOGLE_")))
    bucket = _connect(root, tuple(sorted((config or {}).items())), RETRY["timeout"], environment)
    return bucket, url.removeprefix(root).strip("/")


@lru_cache(maxsize=32)
def _connect(root: str, config: tuple[Any, ...], timeout: float, environment: tuple[Any, ...]) -> BucketClient:
    """Clients are kept, so that their connections are. The arguments are all that a client depends on."""
    scheme, _, bucket = root.partition("://")
    options = dict(config)
    variables = dict(environment).keys()
    if scheme == "s3":
        is_set_up = "access_key_id" in options or bool(variables & {*_AWS_KEYS, "AWS_SKIP_SIGNATURE"})
    elif scheme in ("gs", "gcs"):
        root = f"gs://{bucket}"
        has_own_keys = any("account" in name or "credentials" in name for name in options)
        is_set_up = has_own_keys or bool(variables & _GOOGLE_KEYS)
    else:
        raise InputError(f"Addresses that begin with {scheme}:// cannot be read. Use a path, s3://, gs:// or https://.")
    if not is_set_up:
        # Public buckets need no keys, and the library would ask a cloud's metadata service for some.
        options.setdefault("skip_signature", True)
    silence = timedelta(seconds=timeout)
    limits = {"allow_http": True, "connect_timeout": silence / 4, "read_timeout": silence, "timeout": 60 * silence}
    # `retrying` does the retries, in the same way as for web servers.
    return BucketClient(root, client_options=limits, retry_config={"max_retries": 0}, **options)
