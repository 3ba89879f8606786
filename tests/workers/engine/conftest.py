import pytest

from tests.workers.engine.weather import Bench, invent
from workers.engine.compute import tiles


@pytest.fixture
def bench(tmp_path, database_url):
    return Bench.of(tmp_path / "site", invent(), database_url)


@pytest.fixture
def lone_bench(tmp_path):
    """On SQLite alone, where the database makes no difference."""
    return Bench.of(tmp_path / "site", invent())


@pytest.fixture
def vtmos_bench(tmp_path, database_url):
    """For tests of the experts' weights. Those of `vtmos` are just one for each expert."""
    return Bench.of(tmp_path / "site", invent(), database_url, method="vtmos")


@pytest.fixture(scope="session")
def _replayed(tmp_path_factory):
    bench = Bench.of(tmp_path_factory.mktemp("replayed"), invent())
    bench.run("replay")
    return bench


@pytest.fixture
def replayed_bench(_replayed, tmp_path):
    """A `lone_bench` after a whole replay. Its archive is shared, and must stay as it is."""
    return _replayed.copy_to(tmp_path / "site")


@pytest.fixture
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "TILE_BYTES", 2**21)
