"""The HTTP client: replies may be streamed and compressed, and a refusal keeps the server's reason."""

import json
import logging
import os
import re
import ssl
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import timedelta
from email.utils import parsedate_to_datetime
from functools import lru_cache
from importlib.metadata import version
from math import inf
from typing import Any
from urllib.parse import quote, quote_plus

import certifi
import httpx

from adaweather.errors import InputError, UnavailableError
from adaweather.times import now
from workers.formats.remote.addresses import redact
from workers.formats.remote.failures import RETRY, RejectedError, UnreachableError, refusal, retrying

_CONNECT_SECONDS = 5
_HURRIED_SECONDS, _HURRIED_ATTEMPTS = 15, 3
_LARGEST_REPLY, _LARGEST_REFUSAL = 1 << 30, 1 << 16
_SECRET = re.compile(r"key|token|secret|pass|sig|auth|credential", re.IGNORECASE)
_OFFLINE = "Check the network, and HTTPS_PROXY if it needs a proxy."

Params = Mapping[str, Any] | None
Headers = Mapping[str, str] | None


def ask(url: str, params: Params = None, headers: Headers = None, *, hurry: bool = False) -> bytes:
    """An API's reply, empty for a 204. `params` are added to the address's own, and a list repeats its name.

    A server's error or a broken reply is tried again, and so is a 429 whose Retry-After is at most a minute. A server
    that cannot be reached is not, so that a user without a network is told at once. See `failures` for the errors.
    With `hurry`, a server that fails or is silent is given up on sooner.
    """

    def attempt() -> bytes:
        with send("GET", url, params, headers, _HURRIED_SECONDS if hurry else inf) as reply:
            body = _body(reply, _LARGEST_REPLY)
        if len(body) > _LARGEST_REPLY:
            raise RejectedError(f"{redact(url)} sent more than {_LARGEST_REPLY:,} bytes. Ask for less at once.")
        return body

    return retrying(attempt, patient=False, most=_HURRIED_ATTEMPTS if hurry else inf)


def ask_json(url: str, params: Params = None, headers: Headers = None, *, hurry: bool = False) -> Any:
    """None for an empty reply. A server that fails after it has begun to answer leaves its reason at the end."""
    body = ask(url, params, headers, hurry=hurry)
    try:
        return json.loads(body) if body.strip() else None
    except (ValueError, RecursionError):
        end = _censored(body[-_LARGEST_REFUSAL:].decode(errors="replace"), _secrets(url, params, headers))[-200:]
        raise UnavailableError(f"{redact(url)} sent no valid JSON. Try later. It ends: {end}") from None


@contextmanager
def send(
    method: str, url: str, params: Params = None, headers: Headers = None, most_seconds: float = inf
) -> Iterator[httpx.Response]:
    """One attempt, whose body is yet to be read. The library's messages may quote a secret, so none is passed on."""
    label, timeout = redact(url), httpx.Timeout(min(most_seconds, RETRY["timeout"]), connect=_CONNECT_SECONDS)
    settings = tuple(item for item in os.environ.items() if re.search("_PROXY$|^SSL_CERT", item[0].upper()))
    try:
        address = httpx.URL(url).copy_merge_params(dict(params)) if params else url
        with _client(settings).stream(method, address, headers=headers, timeout=timeout) as reply:
            if not reply.is_success:
                reason = _censored(_reason(_body(reply, _LARGEST_REFUSAL)), _secrets(url, params, headers))[:300]
                raise refusal(label, reply.status_code, reason, _retry_after(reply.headers.get("Retry-After", "")))
            yield reply
    except (httpx.ConnectError, httpx.ConnectTimeout, httpx.ProxyError) as error:
        if "CERTIFICATE" in str(error):
            raise RejectedError(f"{label} has a certificate that is not trusted. See SSL_CERT_FILE.") from None
        raise UnreachableError(f"Cannot read {label}: the server cannot be reached. {_OFFLINE}") from None
    except httpx.TimeoutException:
        raise UnreachableError(f"Cannot read {label}: it timed out. Try later.") from None
    except (httpx.InvalidURL, httpx.UnsupportedProtocol, httpx.LocalProtocolError, ValueError, ImportError):
        raise InputError(f"{label} cannot be asked. Check the address, the key and any proxy's address.") from None
    except httpx.HTTPError:
        raise UnavailableError(f"Cannot read {label}: the reply was cut short. Try later.") from None


@lru_cache(maxsize=2)
def _client(_settings: tuple[tuple[str, str], ...]) -> httpx.Client:
    """Kept, so that connections are. It reads the environment when it is made."""
    for name in ("httpx", "httpcore"):
        logging.getLogger(name).setLevel(logging.WARNING)  # below that they log addresses with their queries
    trusted = ssl.create_default_context()
    trusted.load_verify_locations(certifi.where())
    agent = {"User-Agent": f"AdaWeather/{version('adaweather')}"}
    return httpx.Client(headers=agent, verify=trusted, follow_redirects=True, max_redirects=5)


def _body(reply: httpx.Response, most: int) -> bytes:
    """Stops once it has more than `most` bytes."""
    body = bytearray()
    for piece in reply.iter_bytes():
        body += piece
        if len(body) > most:
            break
    return bytes(body)


def _retry_after(text: str) -> timedelta | None:
    with suppress(ValueError, TypeError, OverflowError):
        wait = timedelta(seconds=int(text)) if text.strip().isdecimal() else parsedate_to_datetime(text) - now()
        return max(wait, timedelta(0))
    return None


def _reason(body: bytes) -> str:
    with suppress(ValueError, TypeError, RecursionError, StopIteration):
        said = json.loads(body)
        return str(next(said[key] for key in ("reason", "detail", "message", "error") if key in said))
    text = body.decode(errors="replace")
    return "" if text.lstrip().startswith("<") else text


def _secrets(url: str, params: Params, headers: Headers) -> list[str]:
    """Whatever the address's own query holds may be one, as in a signed link."""
    address, given = httpx.URL(url), [*(params or {}).items(), *(headers or {}).items()]
    named = [value for name, value in (*given, *address.params.multi_items()) if _SECRET.search(name)]
    words = [word for value in named for word in str(value).split()]
    return [word for word in (*words, address.query.decode(), address.username, address.password) if word]


def _censored(text: str, secrets: Iterable[str]) -> str:
    """On one line. Servers repeat what they were sent."""
    spellings = {spell(secret) for secret in secrets for spell in (str, quote, quote_plus)}
    for secret in sorted(spellings, key=len, reverse=True):
        text = text.replace(secret, "***")
    return " ".join(re.sub(r"(?<=Basic )\S{8,}|[\x00-\x08\x0e-\x1f]", "***", text).split())
