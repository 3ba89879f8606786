import secrets
from functools import cache

import pytest

from tests.bucket import s3_server
from tests.workers.engine.weather import Bench, invent

HALFWAY = ("--until", "2024-01-05")


def new_bench(folder, database=None):
    """A site for eight runs that keeps everything, since it lacks the retention that `init` writes."""
    site = Bench.of(folder, invent(8), database)
    with site.editing() as document:
        del document["retention"]
    return site


@pytest.fixture
def bench(tmp_path, database_url):
    """Not replayed yet, on each database."""
    return new_bench(tmp_path / "site", database_url)


@pytest.fixture(scope="session")
def original(tmp_path_factory):
    """A function that returns the site after some command, which is run only once. That site must not be changed."""

    @cache
    def build(*command):
        site = new_bench(tmp_path_factory.mktemp("original"))
        if command:
            site.run(*command)
        return site

    return build


@pytest.fixture
def lone_bench(original, tmp_path):
    """Not replayed yet, on SQLite alone, where the database makes no difference."""
    return original().copy_to(tmp_path / "site")


@pytest.fixture
def halfway(original, tmp_path):
    """The same, with five runs replayed."""
    return original("replay", *HALFWAY).copy_to(tmp_path / "site")


@pytest.fixture
def undisturbed(original):
    """What any site of these fixtures should come to hold, with all runs replayed. It is shared, and only read."""
    return original("replay")


@pytest.fixture
def replayed(undisturbed, tmp_path):
    """A copy of it that a test may change."""
    return undisturbed.copy_to(tmp_path / "site")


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
