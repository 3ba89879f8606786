"""The sites that the API's tests share. Each is built once in a process, and a test that changes one takes a copy.

Tests of `india`, `rockies`, `bench` and `started` run again on PostgreSQL, as long ones.
"""

import pytest

from tests.app.api import worlds
from tests.app.api.serving import api
from tests.services import Site
from tests.workers.engine.weather import Bench

INDIA = {"resolution": 2.0}


def is_sqlite(url):
    return url.startswith("sqlite")


@pytest.fixture(scope="session")
def india_folder_site(tmp_path_factory):
    """Eight simulated runs from 2024-01-01 on a 2° grid, with the database in the site's folder."""
    return Site.simulated(tmp_path_factory.mktemp("india"), **INDIA)


@pytest.fixture(scope="session")
def india_site(request, tmp_path_factory, new_database):
    url = new_database()
    if is_sqlite(url):
        return request.getfixturevalue("india_folder_site")
    return Site.simulated(tmp_path_factory.mktemp("india"), url, **INDIA)


@pytest.fixture(scope="session")
def india(india_site):
    with api(india_site) as client:
        yield client


@pytest.fixture(scope="session")
def rockies_site(tmp_path_factory, new_database):
    site = Bench.of(tmp_path_factory.mktemp("rockies"), worlds.rockies(), new_database(), method="vtmos")
    site.run("replay")
    return site


@pytest.fixture(scope="session")
def rockies(rockies_site):
    with api(rockies_site) as client:
        yield client


@pytest.fixture(scope="session")
def globe(tmp_path_factory):
    site = Bench.of(tmp_path_factory.mktemp("globe"), worlds.globe(), method="equal")
    site.run("replay")
    with api(site) as client:
        yield client


@pytest.fixture(scope="session")
def empty_site(tmp_path_factory):
    return worlds.empty_bench(tmp_path_factory.mktemp("empty"))


@pytest.fixture(scope="session")
def started_site(tmp_path_factory, empty_site):
    site = worlds.copy_of(empty_site, tmp_path_factory.mktemp("started") / "site")
    site.give_run(0, ["sharp"])
    return site


@pytest.fixture
def bench(request, tmp_path, database_url):
    """An empty bench of the test's own."""
    if is_sqlite(database_url):
        return worlds.copy_of(request.getfixturevalue("empty_site"), tmp_path / "site")
    return worlds.empty_bench(tmp_path / "site", database_url)


@pytest.fixture
def started(request, tmp_path, database_url):
    """A bench of the test's own, which has the first run of the expert `sharp`."""
    if is_sqlite(database_url):
        return worlds.copy_of(request.getfixturevalue("started_site"), tmp_path / "site")
    site = worlds.empty_bench(tmp_path / "site", database_url)
    site.give_run(0, ["sharp"])
    return site


@pytest.fixture(scope="session")
def coast_site(tmp_path_factory):
    site = worlds.coast_site(tmp_path_factory.mktemp("coast"))
    site.run("replay")
    return site


@pytest.fixture(scope="session")
def coast(coast_site):
    with api(coast_site) as client:
        yield client


@pytest.fixture(scope="session")
def harbour_site(tmp_path_factory):
    site = worlds.harbour_site(tmp_path_factory.mktemp("harbour"))
    site.run("replay")
    return site


@pytest.fixture(scope="session")
def harbour(harbour_site):
    with api(harbour_site) as client:
        yield client
