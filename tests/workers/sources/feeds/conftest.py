from urllib.parse import urlsplit

import pytest

from tests.workers.sources.feeds.replicas.server import Server
from workers.formats import remote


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
