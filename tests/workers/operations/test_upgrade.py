import shutil
import sqlite3
from contextlib import closing

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import inspect

from adaweather.errors import InputError, UnavailableError
from adaweather.store import schema
from adaweather.store.database import Database
from tests.workers.operations import frozen
from tests.workers.operations.watching import answers, client_of, configure

FROZEN = [frozen.FOLDER / f"format-{version}.tar.xz" for version in range(1, schema.FORMAT_VERSION + 1)]


def assert_still_says(now, then):
    """An answer may gain fields, and a number may round otherwise on another processor."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert_still_says(now[key], value)
    elif isinstance(then, list):
        for each, value in zip(now, then, strict=True):
            assert_still_says(each, value)
    else:
        assert now == (pytest.approx(then, rel=1e-6) if isinstance(then, float) else then)


def test_the_migrations_lead_to_the_schema(database_url):
    database = Database(database_url)
    database.upgrade()
    assert database.format_version() == schema.FORMAT_VERSION
    with database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), schema.metadata) == []
        for name, table in schema.metadata.tables.items():
            key = inspect(connection).get_pk_constraint(name)["constrained_columns"]
            assert key == table.primary_key.columns.keys()


@pytest.mark.parametrize("archive", FROZEN, ids=lambda path: path.name)
@pytest.mark.parametrize("way", ["upgrade", "restore"])
def test_a_frozen_store_answers_as_it_did_and_goes_on(archive, way, tmp_path, postgres):
    site, said = frozen.thaw(archive, tmp_path)
    if way == "upgrade":
        site.run("db", "upgrade")
    else:
        shutil.rmtree(site.folder / "data")
        configure(site, store={"database": postgres.new_database()}).run("restore", site.folder / "backup")
    assert_still_says(answers(site), said)
    assert "Issued 2 runs and learned 7 rounds" in site.run("replay")
    assert "sound" in site.run("verify")


def test_upgrade_creates_a_store_and_is_safe_to_repeat(bench):
    assert "nothing stored yet" in bench.run("status")
    assert "Created a store" in bench.run("db", "upgrade")
    assert "already" in bench.run("db", "upgrade")


def test_a_newer_store_is_refused_by_every_command(bench, tmp_path):
    with bench.store.database.write() as connection:
        connection.execute(schema.store_format.update().values(version=schema.FORMAT_VERSION + 1))
    for command in (["db", "upgrade"], ["replay"], ["status"], ["prune"], ["retry"], ["backup", tmp_path / "backup"]):
        with pytest.raises(InputError, match="newer than this AdaWeather's"):
            bench.run(*command)
    with client_of(bench) as client:
        assert "Install a newer AdaWeather" in client.get("/readyz").json()["detail"]


def test_an_older_store_is_sent_to_upgrade(lone_bench, monkeypatch):
    lone_bench.run("db", "upgrade")
    monkeypatch.setattr("adaweather.store.database.FORMAT_VERSION", schema.FORMAT_VERSION + 1)
    with pytest.raises(InputError, match="adaweather db upgrade"):
        lone_bench.run("replay")


def test_what_is_not_ours_is_left_as_it_is(tmp_path):
    with closing(sqlite3.connect(tmp_path / "other.db")) as other:
        other.execute("CREATE TABLE products (price)")
    with pytest.raises(InputError, match="another program's tables"):
        Database(f"sqlite:///{tmp_path / 'other.db'}").prepare()
    (tmp_path / "notes.db").write_text("Not a database, whatever its name.")
    with pytest.raises(UnavailableError, match="not a database"):
        Database(f"sqlite:///{tmp_path / 'notes.db'}").prepare()


def test_an_error_never_shows_the_password(postgres):
    url = postgres.new_database().replace("postgres@", "postgres:hunter2@") + "_absent"
    with pytest.raises(UnavailableError, match="does not exist") as caught:
        Database(url).prepare()
    assert "hunter2" not in str(caught.value)
