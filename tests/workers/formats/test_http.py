"""The HTTP client, against a server on loopback that streams its replies as Open-Meteo and IEM do."""

import gzip
import logging
import os
import socket
import threading
from datetime import timedelta
from email.utils import format_datetime
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from adaweather.errors import InputError, UnavailableError
from adaweather.times import now
from workers.formats import remote

CUT = {"X-Cut": "short"}


class Handler(BaseHTTPRequestHandler):
    """Takes each of the server's `replies` once, and the last for good. ECHO in a body stands for the request."""

    protocol_version = "HTTP/1.1"

    def do_GET(self):
        self.server.requests.append((self.path, self.headers))
        status, body, headers = self.server.replies.pop(0) if self.server.replies[1:] else self.server.replies[0]
        body = body.replace(b"ECHO", f"{self.path} {' '.join(self.headers.values())}".encode())
        self.send_response(status)
        for name, value in (headers | ({} if status == 204 else {"Transfer-Encoding": "chunked"})).items():
            self.send_header(name, value)
        self.end_headers()
        pieces = [] if status == 204 else [*filter(None, (body[:3], body[3:])), *([] if headers is CUT else [b""])]
        self.wfile.write(b"".join(b"%x\r\n%s\r\n" % (len(piece), piece) for piece in pieces))
        self.close_connection = headers is CUT

    def log_message(self, *_):
        pass


@pytest.fixture
def api(monkeypatch):
    for name in [name for name in os.environ if name.upper().endswith("_PROXY")]:
        monkeypatch.delenv(name)
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.url, server.requests, server.waits = f"http://127.0.0.1:{server.server_port}/v1", [], []
        monkeypatch.setattr(remote.failures, "sleep", server.waits.append)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture
def closed_port():
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        yield f"http://127.0.0.1:{held.getsockname()[1]}/v1"


def test_streamed_compressed_and_empty_replies(api):
    api.replies = [(200, gzip.compress(b'{"a": 1}'), {"Content-Encoding": "gzip"}), (204, b"", {}), (200, b"a,b\n", {})]
    assert remote.ask_json(f"{api.url}?a=1", {"data": ["x", "y"]}) == {"a": 1}
    assert (remote.ask_json(api.url), remote.ask(api.url), remote.get(api.url)) == (None, b"a,b\n", b"a,b\n")
    path, headers = api.requests[0]
    assert path == "/v1?a=1&data=x&data=y"
    assert headers["User-Agent"].startswith("AdaWeather/")
    assert "gzip" in headers["Accept-Encoding"]


@pytest.mark.parametrize("fetch", [remote.ask, remote.get])
@pytest.mark.parametrize("body", [b'{"error": true, "reason": "No data here"}', b"No data\nhere\n"])
def test_a_rejected_request_gives_its_reason_and_is_not_repeated(api, fetch, body):
    api.replies = [(400, body, {})]
    with pytest.raises(remote.RejectedError, match=r"400 \(No data here\)") as caught:
        fetch(api.url)
    assert (caught.value.reason, len(api.requests)) == ("No data here", 1)


@pytest.mark.parametrize("fetch", [remote.ask, remote.get])
def test_retry_after_is_honoured_in_seconds_and_as_a_date(api, fetch):
    date = format_datetime(now() + timedelta(seconds=40), usegmt=True)
    api.replies = [(429, b"", {"Retry-After": "7"}), (503, b"", {"Retry-After": date}), (200, b"done", {})]
    assert fetch(api.url) == b"done"
    assert api.waits == [7, pytest.approx(30, abs=10)]


@pytest.mark.parametrize(("stated", "wait"), [("3600", timedelta(hours=1)), ("soon", None), ("9" * 30, None)])
def test_a_long_or_unknown_wait_is_left_to_the_caller(api, stated, wait):
    api.replies = [(429, b'{"reason": "Hourly limit"}', {"Retry-After": stated})]
    with pytest.raises(remote.RateLimitError) as caught:
        remote.ask(api.url)
    assert (caught.value.reason, caught.value.retry_after, len(api.requests)) == ("Hourly limit", wait, 1)


def test_outages_and_broken_streams_are_tried_again(api):
    api.replies = [(503, b"", {}), (200, b"half of it", CUT), (200, b"all of it", {})]
    assert (remote.ask(api.url), api.waits) == (b"all of it", [0.5, 1])


def test_a_failure_after_the_reply_began_is_quoted(api):
    api.replies = [(200, b'{"hourly": [1,Unexpected error while streaming data', {})]
    with pytest.raises(UnavailableError, match="Unexpected error while streaming"):
        remote.ask_json(api.url)


def test_without_a_connection_it_fails_at_once(api, closed_port):
    with pytest.raises(remote.UnreachableError, match="Check the network"):
        remote.ask(closed_port)
    assert not api.waits


def test_proxy_settings_are_honoured(api, closed_port, monkeypatch):
    api.replies = [(200, b"through", {})]
    monkeypatch.setenv("HTTP_PROXY", api.url.removesuffix("/v1"))
    assert (remote.ask(closed_port), api.requests[0][0]) == (b"through", closed_port)
    monkeypatch.setenv("NO_PROXY", "127.0.0.1")
    with pytest.raises(remote.UnreachableError):
        remote.ask(closed_port)


@pytest.mark.parametrize("status", [200, 400, 403, 429, 500])
def test_no_credential_reaches_a_message_or_a_log(api, caplog, status):
    api.replies = [(status, b"ECHO", {})]
    url = api.url.replace("//", "//me:hush0@") + "?token=hush1"
    with caplog.at_level(logging.DEBUG), pytest.raises(UnavailableError) as caught:
        remote.ask_json(url, {"apikey": "hush2/+"}, {"X-Api-Key": "hush3"})
    assert "***" in str(caught.value)
    assert not any(secret in f"{caught.value} {caplog.text}" for secret in ("hush", "bWU6aHVzaDA"))


def test_a_key_that_cannot_be_sent_is_not_quoted(api):
    with pytest.raises(InputError, match="Check the address, the key") as caught:
        remote.ask(api.url, headers={"X-Api-Key": "hush\n"})
    assert "hush" not in str(caught.value)
