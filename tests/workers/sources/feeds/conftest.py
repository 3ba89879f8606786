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
    locate = remote.objects._locate

    def guarded(url, *arguments):
        if not url.startswith("s3://") and urlsplit(url).hostname != "127.0.0.1":
            pytest.fail(f"{url} is no replica")
        return locate(url, *arguments)

    monkeypatch.setattr(remote.objects, "_locate", guarded)
    monkeypatch.setitem(remote.RETRY, "first_wait", 0)
    for name in ("AWS_ENDPOINT_URL", "AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT", "SALIENT_DIRECT_URL"):
        monkeypatch.setenv(name, server.url)
    for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
        monkeypatch.setenv(name, "test")
