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
def small_tiles(monkeypatch):
    monkeypatch.setattr(tiles, "TILE_BYTES", 2**21)
