import pytest

from tests.app.api import worlds
from tests.app.api.serving import api
from tests.services import Site
from tests.workers.engine.weather import Bench, invent


@pytest.fixture(scope="session")
def india_site(tmp_path_factory, new_database):
    """Eight simulated runs from 2024-01-01 on a 2° grid. No test changes it."""
    return Site.simulated(tmp_path_factory.mktemp("india"), new_database(), resolution=2.0)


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


@pytest.fixture
def bench(tmp_path, database_url):
    """Three experts on a 3x4 grid from 20° N, 70° E. It takes runs only as they are given to it."""
    site = Bench.of(tmp_path / "site", invent(6), database_url, method="vtmos", places={"Diu": [20.25, 70.5]})
    with site.editing() as document:
        for product in document["products"].values():
            for source in (*product["experts"].values(), product["truth"]):
                del source["path"]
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
