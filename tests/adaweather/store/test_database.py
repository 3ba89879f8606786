import os

import pytest
import tenacity.nap

from adaweather.config.settings import StoreSettings
from adaweather.errors import UnavailableError
from adaweather.store import keys, open_store, schema
from adaweather.store.database import ConflictError, again_on_conflict
from tests.services import PRODUCT
from tests.workers.engine.weather import Bench, invent


@pytest.fixture
def database(tmp_path, database_url):
    return open_store(StoreSettings(database=database_url, arrays=str(tmp_path))).database


def test_a_commit_waits_for_the_disk(database):
    if not database.is_sqlite:
        with database.write() as connection:
            connection.exec_driver_sql("SET synchronous_commit = off")
    with database.write() as connection:
        question = "PRAGMA synchronous" if database.is_sqlite else "SHOW synchronous_commit"
        assert connection.exec_driver_sql(question).scalar() == (2 if database.is_sqlite else "on")


def test_all_that_is_published_has_been_flushed_with_its_folders(tmp_path, monkeypatch):
    flushed, flush = set(), os.fsync
    monkeypatch.setattr(os, "fsync", lambda descriptor: flushed.add(os.fstat(descriptor).st_ino) or flush(descriptor))
    bench = Bench.of(tmp_path, invent(2))
    bench.run("replay")
    paths = list((bench.store.objects.root / PRODUCT).rglob("*"))
    assert len(paths) > 50
    assert [path for path in paths if path.stat().st_ino not in flushed] == []


def test_only_a_duplicate_key_is_a_conflict(database):
    with database.write() as connection:
        keys.add_key(connection, "first", "read")
        (row,) = connection.execute(schema.api_keys.select()).mappings()
    for values, error in ((row, ConflictError), ({**row, "name": "second", "scope": None}, UnavailableError)):
        with pytest.raises(error), database.write() as connection:
            connection.execute(schema.api_keys.insert(), dict(values))


def test_a_conflict_that_lasts_is_tried_with_pauses_logged_and_given_up(monkeypatch, caplog):
    pauses = []
    monkeypatch.setattr(tenacity.nap.time, "sleep", pauses.append)

    @again_on_conflict
    def work():
        raise ConflictError("It is taken.")

    with pytest.raises(ConflictError):
        work()
    assert len(pauses) == 9
    assert min(pauses) > 0
    assert "It is taken. Starting again." in caplog.text
