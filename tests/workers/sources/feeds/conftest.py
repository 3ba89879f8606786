from datetime import datetime
from urllib.parse import urlsplit

import pytest

from adaweather import times
from tests.workers.sources.feeds.replicas.server import Server
from tests.workers.sources.feeds.replicas.weather import NOW
from workers.formats import remote


class _FixedDatetime(datetime):
    @classmethod
    def now(cls, tz=None):
        return NOW.astimezone(tz)


@pytest.fixture(autouse=True)
def fixed_clock(monkeypatch):
    monkeypatch.setattr(times, "datetime", _FixedDatetime)


@pytest.fixture
def real_clock(fixed_clock, monkeypatch):
    """For a test with a server in another process."""
    monkeypatch.setattr(times, "datetime", datetime)


@pytest.fixture
def server():
    with Server() as started:
        yield started


@pytest.fixture(autouse=True)
def only_replicas(monkeypatch, server):
    """Retries at once, leads S3 addresses to the replica, and stops any request that would leave this machine."""
    locate, send = remote.objects._locate, remote.http.send

    def guarded_locate(url, *arguments):
        return locate(url, *arguments) if url.startswith("s3://") else pytest.fail(f"{url} is no replica")

    def guarded_send(method, url, *arguments, **options):
        if urlsplit(url).hostname != "127.0.0.1":
            pytest.fail(f"{url} is no replica")
        return send(method, url, *arguments, **options)

    monkeypatch.setattr(remote.objects, "_locate", guarded_locate)
    monkeypatch.setattr(remote.http, "send", guarded_send)
    monkeypatch.setitem(remote.RETRY, "first_wait", 0)
    for name in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT", "SALIENT_DIRECT_URL"):
        monkeypatch.setenv(name, server.url)
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "test")
