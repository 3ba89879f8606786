"""The tables of the current format. A change here needs a migration and a new `FORMAT_VERSION`.

The guide in `adaweather.store` says which module reads and writes each table.
"""

from datetime import datetime

import orjson
from sqlalchemy import (
    JSON,
    BigInteger,
    Boolean,
    Column,
    DateTime,
    Dialect,
    Float,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    PrimaryKeyConstraint,
    String,
    Table,
    Text,
    TypeDecorator,
)

from adaweather.store.addresses import Address
from adaweather.times import as_utc, now

FORMAT_VERSION = 3


class UtcTime(TypeDecorator[datetime]):
    """A time is stored without its zone, so that every database and session compares times alike."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return None if value is None else as_utc(value).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return None if value is None else as_utc(value)


class Remark(TypeDecorator[str]):
    """Text that may quote a file or its name, and so hold what a database refuses: NUL, or bytes that are not UTF-8."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        if value is None:
            return None
        return value.replace("\0", "").encode(errors="backslashreplace").decode()


class StoredAddress(TypeDecorator[Address]):
    """An address is stored as JSON in a column of text, which every database can compare."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: Address | None, dialect: Dialect) -> str | None:
        return None if value is None else orjson.dumps(value.to_json()).decode()

    def process_result_value(self, value: str | None, dialect: Dialect) -> Address | None:
        return None if value is None else Address.from_json(orjson.loads(value))


def _key(name: str, type_: type) -> Column:
    return Column(name, type_, primary_key=True, autoincrement=False)


def _required(name: str, type_: type) -> Column:
    return Column(name, type_, nullable=False)


metadata = MetaData()

store_format = Table("store_format", metadata, _key("version", Integer))

# Alembic keeps the name of the last migration here. The table is its own, and so stays out of `metadata`.
alembic_version = Table(
    "alembic_version",
    MetaData(),
    Column("version_num", String(32), nullable=False),
    PrimaryKeyConstraint("version_num", name="alembic_version_pkc"),
)

products = Table(
    "products",
    metadata,
    _key("name", String),
    _required("description", JSON),
    _required("domain", LargeBinary),
    # The learned state has a slot for each of these experts and variables. Both lists only grow, at their ends.
    _required("expert_list", JSON),
    _required("variables", JSON),
    # The generation rises with each publication, which must start from the generation before it.
    _required("generation", Integer),
    # The learned state has seen the truth that was known by this time.
    Column("known_until", UtcTime),
    # Truth has been learned since the latest revision was issued.
    Column("has_newer_truth", Boolean),
    # The scenarios learn from these sums how steps and variables depend on each other.
    Column("rank_sums", LargeBinary),
    # The identity changes with a rebuild or the stations. A process that registered another may publish no more.
    Column("identity", String),
    # While a product is rebuilt, this one is served in its place.
    Column("predecessor", String),
    # Arrays written before this are another database's, and no orphans of this one.
    Column("registered_at", UtcTime, nullable=False, default=now),
    # The ledger before this time is forgotten, with this many learned rounds.
    Column("kept_from", UtcTime),
    Column("rounds_forgotten", Integer),
)

inputs = Table(
    "inputs",
    metadata,
    _key("product", String),
    _key("source", String),
    _key("time", UtcTime),
    _key("variable", String),
    _required("address", StoredAddress),
    # This holds a count of members for each lead, or one count for all leads.
    _required("members", JSON),
    # A forecast is pending until a revision has seen it.
    _required("pending", Boolean),
    Index("inputs_pending", "product", "pending", "time"),
    Index("inputs_by_time", "product", "time"),
)

held = Table(
    "held",
    metadata,
    _key("product", String),
    _key("id", String),
    _key("time", UtcTime),
    _key("variable", String),
    _required("source", String),
    _required("address", StoredAddress),
    _required("members", JSON),
    _required("reason", String),
    _required("held_at", UtcTime),
    _required("released", Boolean),
)

revisions = Table(
    "revisions",
    metadata,
    _key("product", String),
    _key("init_time", UtcTime),
    _key("number", Integer),
    _key("variable", String),
    _required("as_of", UtcTime),
    _required("issued_at", UtcTime),
    _required("method", String),
    Column("network", Integer),
    _required("notes", JSON),
    _required("address", StoredAddress),
    _required("inputs", JSON),
    _required("expected", JSON),
    _required("refreshed", Boolean),
    Column("dependence", JSON),
    Column("withdrawn", Boolean),
    # The scoring of a provisional revision is deferred, since more experts may be on their way.
    Column("provisional", Boolean),
)

rounds = Table(
    "rounds",
    metadata,
    _key("product", String),
    _key("init_time", UtcTime),
    _key("variable", String),
    _key("refresh", Integer),
    _required("rounds", LargeBinary),
    _required("scored", StoredAddress),
    _required("news", Integer),
    # These four sum up `rounds`, for queries.
    _required("ends_at", UtcTime),
    _required("open", Boolean),
    _required("learned", Integer),
    Column("learned_until", UtcTime),
    Index("rounds_with_news", "product", "news"),
    Index("rounds_by_end", "product", "ends_at"),
)

scores = Table(
    "scores",
    metadata,
    _key("product", String),
    _key("variable", String),
    _key("cell", Integer),
    _key("init_time", UtcTime),
    _key("refresh", Integer),
    _required("score_sums", LargeBinary),
    # A station has none, since its patch is the station itself.
    Column("patch_score_sums", LargeBinary),
    Index("scores_by_run", "product", "init_time"),
)

states = Table(
    "states",
    metadata,
    _key("product", String),
    _key("variable", String),
    _key("cycle", Integer),
    _required("method", String),
    _required("address", StoredAddress),
)

sizes = Table(
    "sizes",
    metadata,
    _key("product", String),
    _key("day", UtcTime),
    _required("measured_at", UtcTime),
    _required("array_bytes", BigInteger),
    # The database is measured whole, with all of its products.
    _required("database_bytes", BigInteger),
)

deliveries = Table("deliveries", metadata, _key("product", String), _key("name", String), _required("state", JSON))

jobs = Table(
    "jobs",
    metadata,
    _key("id", String),
    _required("kind", String),
    _required("product", String),
    _required("arguments", JSON),
    _required("state", String),
    # The job was asked for once more while it was running.
    _required("again", Boolean),
    _required("attempts", Integer),
    # At this time a queued job may start, or a running job's lease ends.
    _required("due_at", UtcTime),
    Column("lease", String),
    _required("updated_at", UtcTime),
    Column("message", Remark),
    # The latest attempt took this long.
    Column("seconds", Float),
    Index("jobs_due", "state", "due_at"),
)

feeds = Table(
    "feeds",
    metadata,
    _key("product", String),
    _key("source", String),
    _required("checked_at", UtcTime),
    # These say what went wrong when the source was last listed, and when it was last read.
    Column("error", Remark),
    Column("refused", Remark),
)

seen = Table(
    "seen",
    metadata,
    _key("product", String),
    _key("source", String),
    _key("time", UtcTime),
    _required("fingerprint", String),
)

networks = Table(
    "networks",
    metadata,
    _key("product", String),
    _key("number", Integer),
    _required("kind", String),
    _required("path", String),
    _required("train_until", UtcTime),
    _required("registered_at", UtcTime),
    _required("details", JSON),
    # Activations stack up: the highest is active, and rolling back takes it off.
    Column("activation", Integer),
)

api_keys = Table(
    "api_keys",
    metadata,
    _key("name", String),
    _required("digest", String),
    _required("scope", String),
    _required("created_at", UtcTime),
)

stations = Table(
    "stations",
    metadata,
    _key("name", String),
    _required("product", String),
    _required("place", String),
    Column("digest", String),
    Column("elevation", Float),
    _required("ignored", JSON),
    _required("measured", JSON),
    _required("flags", JSON),
)

station_readings = Table(
    "station_readings",
    metadata,
    _key("station", String),
    _key("time", UtcTime),
    _required("product", String),
    _required("values", JSON),
    # A reading is pending until it is part of an hourly value.
    _required("pending", Boolean),
    Index("station_readings_pending", "product", "pending", "time"),
)
