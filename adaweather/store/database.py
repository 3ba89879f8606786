"""Connections, transactions and the format version, on SQLite or PostgreSQL."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from datetime import datetime
from importlib import resources
from pathlib import Path
from typing import Any

import orjson
from sqlalchemy import URL, ColumnElement, Connection, Table, create_engine, event, exc, inspect, make_url, select
from sqlalchemy.dialects import postgresql, sqlite
from sqlalchemy.pool import StaticPool
from tenacity import (
    RetryCallState,
    retry,
    retry_if_exception,
    retry_if_exception_type,
    stop_after_attempt,
    stop_after_delay,
    wait_random,
    wait_random_exponential,
)

from adaweather.errors import AdaWeatherError, InputError, UnavailableError, require
from adaweather.store.arrays import ArrayStore
from adaweather.store.schema import FORMAT_VERSION, metadata, store_format

IN_MEMORY = "sqlite:///:memory:"

_CONFLICT_ATTEMPTS = 10
_DUPLICATE_KEY = ("SQLITE_CONSTRAINT_PRIMARYKEY", "SQLITE_CONSTRAINT_UNIQUE", "23505")
# The time-out frees the lock of a client that has frozen or lost its network.
# A server that is set not to wait for its disk could lose a commit, so ours wait all the same.
_TAKE_TURN = """SELECT set_config('idle_in_transaction_session_timeout', '60s', true), pg_advisory_xact_lock(2778),
set_config('synchronous_commit', coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'), true)"""
# Without these, a server that vanishes without a word holds its clients for hours.
_PATIENCE = {"connect_timeout": 5, "keepalives_idle": 30, "keepalives_interval": 10, "tcp_user_timeout": 60_000}


class ConflictError(AdaWeatherError):
    """Another process changed what this work started from. Nothing was published: start again."""


def _log_conflict(attempt: RetryCallState) -> None:
    level = logging.INFO if attempt.attempt_number < 3 else logging.WARNING
    logging.getLogger(__name__).log(level, "%s Starting again.", attempt.outcome and attempt.outcome.exception())


again_on_conflict = retry(
    retry=retry_if_exception_type(ConflictError),
    wait=wait_random_exponential(multiplier=0.01, max=2),
    stop=stop_after_attempt(_CONFLICT_ATTEMPTS),
    before_sleep=_log_conflict,
    reraise=True,
)
"""Decorates work that starts from what is stored, and so may be repeated: a few times, after growing pauses."""


class Database:
    def __init__(self, url: str) -> None:
        self.url = _parse_url(url)
        self.is_sqlite = self.url.get_backend_name() == "sqlite"
        self._in_memory = url == IN_MEMORY
        json = {"json_serializer": lambda value: orjson.dumps(value).decode(), "json_deserializer": orjson.loads}
        if self.is_sqlite:
            pool: dict[str, Any] = {"poolclass": StaticPool} if self._in_memory else {"max_overflow": -1}
            self.engine = create_engine(self.url, connect_args={"timeout": 120}, **pool, **json)
            event.listen(self.engine, "connect", _configure_sqlite)
        else:
            require("psycopg", extra="postgres", purpose="PostgreSQL")
            patience = {name: value for name, value in _PATIENCE.items() if name not in self.url.query}
            self.engine = create_engine(self.url, pool_pre_ping=True, connect_args=patience, **json)

    def __str__(self) -> str:
        """Without a password."""
        return str(self.url.database if self.is_sqlite else self.url.set(drivername="postgresql", query={}))

    def close(self) -> None:
        """Drop the connections, which folds SQLite's log into its file. Using it again opens new ones."""
        self.engine.dispose()

    def read(self) -> AbstractContextManager[Connection]:
        """One snapshot."""
        return self._transaction("BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")

    def write(self) -> AbstractContextManager[Connection]:
        """One transaction, which commits if the block ends without an error. Writers take turns, so none deadlocks."""
        return self._transaction("BEGIN IMMEDIATE" if self.is_sqlite else _TAKE_TURN)

    @contextmanager
    def lock(self) -> Iterator[Connection]:
        """The same, for work outside the database that may keep the other writers waiting for long."""
        with self.write() as connection:
            if not self.is_sqlite:
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            yield connection

    def shrink(self) -> None:
        """Give the disk back what SQLite's file holds free, if that is over a quarter."""
        if not self.is_sqlite:
            return
        with self.read() as connection:
            query = "SELECT 4 * freelist_count > page_count FROM pragma_freelist_count, pragma_page_count"
            is_worth_it = connection.exec_driver_sql(query).scalar()
        if is_worth_it:
            with self._transaction("VACUUM") as connection:
                connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")

    @contextmanager
    def _transaction(self, opening: str) -> Iterator[Connection]:
        try:
            with self.engine.begin() as connection:
                connection.exec_driver_sql(opening)
                yield connection
        except (exc.DBAPIError, exc.TimeoutError) as error:
            origin = getattr(error, "orig", error)
            if getattr(origin, "sqlite_errorname" if self.is_sqlite else "sqlstate", None) in _DUPLICATE_KEY:
                raise ConflictError("Another process stored the same thing first.") from error
            cause = str(origin).strip().partition("\n")[0].rstrip(".")
            check = "its disk and the file's permissions" if self.is_sqlite else "its server and store.database"
            raise UnavailableError(f"The database {self} failed: {cause}. Check {check}.") from error

    def format_version(self) -> int | None:
        """None for a database that has no store yet."""
        if self.is_sqlite and not Path(self.url.database or "").exists():
            return None
        with self.read() as connection:
            if not inspect(connection).has_table(store_format.name):
                return None
            return connection.scalar(select(store_format.c.version))

    def known_format(self) -> int | None:
        """The same, but refuses a store that a newer AdaWeather wrote."""
        version = self.format_version()
        if version and version > FORMAT_VERSION:
            raise InputError(
                f"The store has format {version}, which is newer than this AdaWeather's ({FORMAT_VERSION}). "
                "Install a newer AdaWeather."
            )
        return version

    def prepare(self) -> None:
        """Create a new store, and refuse one of another format."""
        version = self.known_format()
        if self._in_memory:
            metadata.create_all(self.engine)
        elif version is None:
            self.upgrade()
        elif version < FORMAT_VERSION:
            raise InputError(
                f"The store has format {version}, and this AdaWeather needs {FORMAT_VERSION}. "
                "Make a backup, then run `adaweather db upgrade`."
            )

    def upgrade(self, version: int = FORMAT_VERSION, arrays: ArrayStore | None = None) -> None:
        """Migrate in one transaction. Each migration is named for the format that it leads to.

        A database that holds products needs its `arrays`, since a migration may move data there.
        """
        from alembic import command
        from alembic.config import Config

        self.known_format()
        if self.is_sqlite:
            Path(self.url.database or "").parent.mkdir(parents=True, exist_ok=True)
        config = Config()
        config.set_main_option("script_location", str(resources.files("migrations")).replace("%", "%%"))
        with self.lock() as connection:
            tables = inspect(connection).get_table_names()
            if tables and store_format.name not in tables and {*tables} & {"alembic_version", *metadata.tables}:
                raise InputError(f"The database {self} holds another program's tables. Give AdaWeather its own.")
            config.attributes.update(connection=connection, arrays=arrays)
            command.upgrade(config, f"{version:04}")


def upsert(
    connection: Connection,
    table: Table,
    rows: Sequence[dict[str, Any]],
    *,
    replace: bool = True,
    on_insert: Mapping[str, Any] | None = None,
) -> None:
    """Insert rows. Where the key exists, replace the columns given, or with `replace=False` keep the old row."""
    if not rows:
        return
    statement: Any = (sqlite if connection.dialect.name == "sqlite" else postgresql).insert(table)
    key = table.primary_key.columns.keys()
    changes = {name: statement.excluded[name] for name in rows[0] if name not in key and replace}
    rows = [{**row, **on_insert} for row in rows] if on_insert else rows
    if changes:
        connection.execute(statement.on_conflict_do_update(index_elements=key, set_=changes), rows)
    else:
        connection.execute(statement.on_conflict_do_nothing(index_elements=key), rows)


def between(column: ColumnElement, since: datetime | None, until: datetime | None) -> list[ColumnElement[bool]]:
    """The conditions for a span of time that includes its ends, and is open where one is None."""
    return [*([column >= since] if since else []), *([column <= until] if until else [])]


def _parse_url(url: str) -> URL:
    if url.startswith("sqlite:///"):
        return URL.create("sqlite", database=url.removeprefix("sqlite:///"))
    try:
        parsed = make_url(url)
    except (exc.ArgumentError, ValueError):
        parsed = None
    if parsed is None or parsed.get_backend_name() not in ("postgres", "postgresql"):
        raise InputError("store.database must be the path of an SQLite file, or postgresql://user@host/name.")
    return parsed.set(drivername="postgresql+psycopg")


def _is_busy(error: BaseException) -> bool:
    return getattr(error, "sqlite_errorname", "").startswith("SQLITE_BUSY")


# Of two processes that turn a new file to WAL, SQLite refuses one without waiting.
@retry(retry=retry_if_exception(_is_busy), wait=wait_random(0, 0.1), stop=stop_after_delay(10), reraise=True)
def _configure_sqlite(connection: Any, _: Any) -> None:
    connection.isolation_level = None
    # With less than FULL, a power cut can undo a commit that was acknowledged, or after which arrays were deleted.
    connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
    # The log would otherwise stay as large as the largest transaction ever was.
    connection.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
