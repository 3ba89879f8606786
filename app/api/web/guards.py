"""Who may ask, how often, and for how much."""

import math
import time
from typing import Literal

from cachetools import LRUCache
from starlette.exceptions import HTTPException
from starlette.requests import Request

from adaweather.config.server import ServerSettings
from adaweather.errors import InputError
from adaweather.store.keys import Key, digest
from app.api.reading.watcher import Snapshot

Access = Literal["open", "read", "write"]

_USUAL_REQUESTS_PER_MINUTE = 6000
_LOOPBACK = ("127.0.0.1", "::1")
_BEARER = b"bearer "


class AccessControl:
    """Checks keys and rates. It is used from the event loop alone, and so needs no lock."""

    def __init__(self, settings: ServerSettings) -> None:
        self._private = settings.private
        self._per_minute = _USUAL_REQUESTS_PER_MINUTE
        # The default limit spares this machine's own callers, and one that the operator has set spares nobody.
        self._spared: tuple[str, ...] = _LOOPBACK
        if settings.requests_per_minute is not None:
            self._per_minute = settings.requests_per_minute
            self._spared = ()
        self._buckets: LRUCache = LRUCache(100_000)

    def admit(self, request: Request, snapshot: Snapshot, access: Access) -> Key | None:
        """Refuses a caller who may not ask, and returns the caller's key if it has a valid one."""
        secret = _secret(request)
        key = snapshot.keys.get(digest(secret)) if secret else None
        if access == "open":
            return key
        client = request.scope.get("client")
        address = client[0] if client else ""
        if self._per_minute and address not in self._spared:
            self._spend(key or address)
        if access == "write" or self._private:
            _authorise(key, snapshot, access)
        return key

    def _spend(self, caller: Key | str) -> None:
        """Takes a token from the caller's bucket, which holds a minute's requests and refills at that rate."""
        now = time.monotonic()
        per_second = self._per_minute / 60
        tokens, then = self._buckets.get(caller, (self._per_minute, now))
        tokens = min(tokens + (now - then) * per_second, self._per_minute)
        if tokens < 1:
            wait = math.ceil((1 - tokens) / per_second)
            detail = f"The limit is {self._per_minute:,} requests a minute. Try again in {wait} s."
            raise HTTPException(429, detail, {"Retry-After": str(wait)})
        self._buckets[caller] = tokens - 1, now


def _secret(request: Request) -> str | None:
    for name, value in request.scope["headers"]:
        if name == b"x-api-key":
            return value.decode("latin-1")
        if name == b"authorization" and value.lower().startswith(_BEARER):
            return value[len(_BEARER) :].decode("latin-1").strip()
    return None


def _authorise(key: Key | None, snapshot: Snapshot, access: Access) -> None:
    snapshot.require_known()
    if access == "write" and all(known.scope != "write" for known in snapshot.keys.values()):
        raise HTTPException(403, "Uploads are off until the operator makes a key with `adaweather keys add NAME`.")
    if key is None:
        detail = "This needs a valid key. Send it as `Authorization: Bearer KEY` or `X-API-Key: KEY`."
        raise HTTPException(401, detail, {"WWW-Authenticate": "Bearer"})
    if access == "write" and key.scope != "write":
        raise HTTPException(403, "This key may only read. Ask the operator for one that may write.")


async def read_body(request: Request, limit: int) -> bytes:
    """The request's body. One over the limit is refused as soon as it is announced, or seen."""
    refusal = HTTPException(413, f"The body is larger than the limit of {limit:,} bytes. Send it in smaller parts.")
    announced = request.headers.get("content-length", "")
    if announced.isdecimal() and float(announced) > limit:
        raise refusal
    parts = []
    size = 0
    async for part in request.stream():
        parts.append(part)
        size += len(part)
        if size > limit:
            raise refusal
    return b"".join(parts)


def check_size(count: int, limit: int, things: str, cure: str) -> None:
    if count > limit:
        raise InputError(f"This asks for {count:,} {things}, and the limit is {limit:,}. {cure}")
