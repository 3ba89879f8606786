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
from adaweather.store.schema import FORMAT_VERSION, alembic_version, metadata, store_format

IN_MEMORY = "sqlite:///:memory:"

_CONFLICT_ATTEMPTS = 10
_DUPLICATE_KEY = ("SQLITE_CONSTRAINT_PRIMARYKEY", "SQLITE_CONSTRAINT_UNIQUE", "23505")
"""The errors for a key that exists already. The last is PostgreSQL's."""
_TAKE_TURN = """SELECT
    set_config('idle_in_transaction_session_timeout', '60s', true),
    pg_advisory_xact_lock(2778),
    set_config('synchronous_commit', coalesce(nullif(current_setting('synchronous_commit'), 'off'), 'on'), true)"""
"""Opens a writing transaction on PostgreSQL. All writers ask for the same lock, whose number is arbitrary.

The time-out frees the lock of a client that has frozen or lost its connection. A server that is set not to wait for
its disk could lose a commit, so the last line makes this transaction wait all the same.
"""
_TIMEOUTS = {"connect_timeout": 5, "keepalives_idle": 30, "keepalives_interval": 10, "tcp_user_timeout": 60_000}
"""Without these, a PostgreSQL server that vanishes without a word holds its clients for hours."""


class ConflictError(AdaWeatherError):
    """Another process changed what this work started from. Nothing was published: start again."""


def _log_conflict(attempt: RetryCallState) -> None:
    level = logging.INFO if attempt.attempt_number < 3 else logging.WARNING
    conflict = attempt.outcome.exception() if attempt.outcome else None
    logging.getLogger(__name__).log(level, "%s Starting again.", conflict)


again_on_conflict = retry(
    retry=retry_if_exception_type(ConflictError),
    wait=wait_random_exponential(multiplier=0.01, max=2),
    stop=stop_after_attempt(_CONFLICT_ATTEMPTS),
    before_sleep=_log_conflict,
    reraise=True,
)
"""Decorates work that starts from what is stored, and so may be repeated: a few times, after growing pauses."""


class Database:
    """Connects when it is first used. Its failures are raised as `UnavailableError` or `ConflictError`."""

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
            timeouts = {name: value for name, value in _TIMEOUTS.items() if name not in self.url.query}
            self.engine = create_engine(self.url, pool_pre_ping=True, connect_args=timeouts, **json)

    def __str__(self) -> str:
        """The path of the file, or the URL without its password."""
        return str(self.url.database if self.is_sqlite else self.url.set(drivername="postgresql", query={}))

    def close(self) -> None:
        """Drop the connections, which folds SQLite's log into its file. Using it again opens new ones."""
        self.engine.dispose()

    def read(self) -> AbstractContextManager[Connection]:
        """A transaction whose queries all see the database as it was at one moment."""
        return self._transaction("BEGIN" if self.is_sqlite else "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ")

    def write(self) -> AbstractContextManager[Connection]:
        """One transaction, which commits if the block ends without an error. Writers take turns, so none deadlocks."""
        return self._transaction("BEGIN IMMEDIATE" if self.is_sqlite else _TAKE_TURN)

    @contextmanager
    def lock(self) -> Iterator[Connection]:
        """A writing transaction that may stay idle for long, while work is done outside the database."""
        with self.write() as connection:
            if not self.is_sqlite:
                connection.exec_driver_sql("SET LOCAL idle_in_transaction_session_timeout = 0")
            yield connection

    def shrink(self) -> None:
        """Make SQLite's file smaller, if over a quarter of it is unused."""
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
        """The format of the store, or None if the database has no store yet."""
        if self.is_sqlite and not Path(self.url.database or "").exists():
            return None
        with self.read() as connection:
            if not inspect(connection).has_table(store_format.name):
                return None
            return connection.scalar(select(store_format.c.version))

    def known_format(self) -> int | None:
        """Like `format_version`, but a store that a newer AdaWeather wrote is refused."""
        version = self.format_version()
        if version and version > FORMAT_VERSION:
            raise InputError(
                f"The store has format {version}, which is newer than this AdaWeather's ({FORMAT_VERSION}). "
                "Install a newer AdaWeather."
            )
        return version

    def prepare(self) -> None:
        """Create the store if there is none, and refuse one of another format."""
        if self._in_memory:
            metadata.create_all(self.engine)
            return
        version = self.known_format()
        if version is None:
            self.upgrade()
        elif version < FORMAT_VERSION:
            raise InputError(
                f"The store has format {version}, and this AdaWeather needs {FORMAT_VERSION}. Make a backup, "
                "then run `adaweather db upgrade` in the folder of its adaweather.toml, or with --config."
            )

    def upgrade(self, version: int = FORMAT_VERSION, arrays: ArrayStore | None = None) -> None:
        """Bring the store to a format in one transaction, creating it if there is none.

        A database that holds products needs its `arrays`, since a migration may move data there.
        """
        self.known_format()
        if self.is_sqlite:
            Path(self.url.database or "").parent.mkdir(parents=True, exist_ok=True)
        with self.lock() as connection:
            tables = set(inspect(connection).get_table_names())
            is_new = store_format.name not in tables
            if is_new and not tables.isdisjoint([alembic_version.name, *metadata.tables]):
                raise InputError(f"The database {self} holds another program's tables. Give AdaWeather its own.")
            if is_new and version == FORMAT_VERSION:
                _create_tables(connection)
            else:
                _migrate(connection, version, arrays)


def _create_tables(connection: Connection) -> None:
    """Make an empty store as the migrations would leave it. This takes a tenth of their time."""
    metadata.create_all(connection, checkfirst=False)
    connection.execute(store_format.insert().values(version=FORMAT_VERSION))
    alembic_version.create(connection)
    connection.execute(alembic_version.insert().values(version_num=_migration_to(FORMAT_VERSION)))


def _migrate(connection: Connection, version: int, arrays: ArrayStore | None) -> None:
    from alembic import command
    from alembic.config import Config

    config = Config()
    config.set_main_option("script_location", str(resources.files("migrations")).replace("%", "%%"))
    config.attributes.update(connection=connection, arrays=arrays)
    command.upgrade(config, _migration_to(version))


def _migration_to(version: int) -> str:
    """Each migration is named for the format that it leads to."""
    return f"{version:04}"


def upsert(
    connection: Connection,
    table: Table,
    rows: Sequence[dict[str, Any]],
    *,
    replace: bool = True,
    on_insert: Mapping[str, Any] | None = None,
) -> None:
    """Insert rows. Where the key exists, replace the columns given, or with `replace=False` keep the old row.

    The values of `on_insert` go only into rows that are new.
    """
    if not rows:
        return
    dialect = sqlite if connection.dialect.name == "sqlite" else postgresql
    statement: Any = dialect.insert(table)
    key = table.primary_key.columns.keys()
    changes = {name: statement.excluded[name] for name in rows[0] if name not in key}
    if replace and changes:
        statement = statement.on_conflict_do_update(index_elements=key, set_=changes)
    else:
        statement = statement.on_conflict_do_nothing(index_elements=key)
    if on_insert:
        rows = [{**row, **on_insert} for row in rows]
    connection.execute(statement, rows)


def between(column: ColumnElement, since: datetime | None, until: datetime | None) -> list[ColumnElement[bool]]:
    """The conditions for a span of time that includes its ends, and is open where one is None."""
    conditions = []
    if since:
        conditions.append(column >= since)
    if until:
        conditions.append(column <= until)
    return conditions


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
    # The driver must not open transactions by itself, since `read` and `write` each open their own kind.
    connection.isolation_level = None
    # With less than FULL, a power cut can undo a commit that was acknowledged, or after which arrays were deleted.
    connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL")
    # The log would otherwise stay as large as the largest transaction ever was.
    connection.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
