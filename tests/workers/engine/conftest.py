import pytest

from tests.workers.engine.weather import Bench, invent


@pytest.fixture
def bench(tmp_path, database_url):
    return Bench.of(tmp_path / "site", invent(), database_url)
