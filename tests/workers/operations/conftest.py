import secrets

import pytest

from tests.bucket import s3_server
from tests.workers.engine.weather import Bench, invent


def keeping_everything(site):
    """Without the retention that `init` writes."""
    with site.editing() as document:
        del document["retention"]
    return site


@pytest.fixture
def bench(tmp_path, database_url):
    """Not replayed yet, on each database."""
    return keeping_everything(Bench.of(tmp_path / "site", invent(8), database_url))


@pytest.fixture
def lone_bench(tmp_path):
    """The same on SQLite alone, where the database makes no difference."""
    return keeping_everything(Bench.of(tmp_path / "site", invent(8)))


@pytest.fixture(scope="session")
def s3_variables():
    with s3_server("arrays", "backups") as variables:
        yield variables


@pytest.fixture
def bucket(s3_variables, monkeypatch):
    """A function that returns a new, empty location in the bucket `arrays` or `backups`."""
    for name, value in s3_variables.items():
        monkeypatch.setenv(name, value)
    return lambda name="arrays": f"s3://{name}/{secrets.token_hex(4)}"
