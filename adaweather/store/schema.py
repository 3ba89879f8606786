"""The tables of the current format. A change here needs a migration and a new `FORMAT_VERSION`."""

from datetime import datetime

from sqlalchemy import (
    JSON,
    Boolean,
    Column,
    DateTime,
    Dialect,
    Float,
    Index,
    Integer,
    LargeBinary,
    MetaData,
    String,
    Table,
    Text,
    TypeDecorator,
)

from adaweather.times import as_utc, now

FORMAT_VERSION = 1
EXPIRED = "expired#0"
"""Stands for the address of an array row that retention has dropped."""


class UtcTime(TypeDecorator[datetime]):
    """Stored without a zone, so that every database and session compares times alike."""

    impl = DateTime
    cache_ok = True

    def process_bind_param(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and as_utc(value).replace(tzinfo=None)

    def process_result_value(self, value: datetime | None, dialect: Dialect) -> datetime | None:
        return value and as_utc(value)


class Remark(TypeDecorator[str]):
    """Text that may quote a file or its name, and so hold what a database refuses: NUL, or bytes that are not UTF-8."""

    impl = Text
    cache_ok = True

    def process_bind_param(self, value: str | None, dialect: Dialect) -> str | None:
        return value and value.replace("\0", "").encode(errors="backslashreplace").decode()


def _key(name: str, type_: type) -> Column:
    return Column(name, type_, primary_key=True, autoincrement=False)


def _required(name: str, type_: type) -> Column:
    return Column(name, type_, nullable=False)


metadata = MetaData()

store_format = Table("store_format", metadata, _key("version", Integer))

products = Table(
    "products",
    metadata,
    _key("name", String),
    _required("description", JSON),
    _required("domain", LargeBinary),
    # Every expert that the state has a slot for. It only grows, at its end.
    _required("roster", JSON),
    # Rises with each publication, which must start from the generation before it.
    _required("generation", Integer),
    # The logical time of the latest truth that the state has seen.
    Column("known_until", UtcTime),
    # Arrays written before this are another database's, and no orphans of this one.
    Column("registered_at", UtcTime, nullable=False, default=now),
)

forecasts = Table(
    "forecasts",
    metadata,
    _key("product", String),
    _key("init_time", UtcTime),
    _key("expert", String),
    _key("lead_hours", Integer),
    _required("members", Integer),
    _required("digest", String),
    _required("array_row", String),
    # Not yet part of a revision.
    _required("pending", Boolean),
    Index("forecasts_pending", "product", "pending"),
)

truths = Table(
    "truths",
    metadata,
    _key("product", String),
    _key("valid_time", UtcTime),
    _required("digest", String),
    _required("array_row", String),
)

revisions = Table(
    "revisions",
    metadata,
    _key("product", String),
    _key("init_time", UtcTime),
    _key("revision", Integer),
    _required("as_of", UtcTime),
    _required("issued_at", UtcTime),
    _required("method", String),
    Column("network", Integer),
    _required("notes", JSON),
)

steps = Table(
    "steps",
    metadata,
    _key("product", String),
    _key("init_time", UtcTime),
    _key("revision", Integer),
    _key("lead_hours", Integer),
    _required("array_row", String),
    # The array row of each expert that was blended.
    _required("inputs", JSON),
    # The experts that were counted on.
    _required("expected", JSON),
)

# The ledger: one row for each issued lead of a run, with the truth that it has been learned from.
rounds = Table(
    "rounds",
    metadata,
    _key("product", String),
    _key("init_time", UtcTime),
    _key("lead_hours", Integer),
    _required("valid_time", UtcTime),
    # The revision that is scored, which is settled once truth has been learned.
    _required("revision", Integer),
    Column("truth_digest", String),
    Column("array_row", String),
    Column("tally", LargeBinary),
    # Past the correction window.
    _required("closed", Boolean),
    Index("rounds_open", "product", "closed", "valid_time"),
)

streams = Table(
    "streams",
    metadata,
    _key("product", String),
    _key("cycle", Integer),
    _key("lead_hours", Integer),
    _required("version", String),
    _required("method", String),
    _required("method_version", Integer),
    _required("experts", JSON),
    _required("pooled", LargeBinary),
)

tile_states = Table(
    "tile_states",
    metadata,
    _key("version", String),
    _key("tile", Integer),
    _required("written_at", UtcTime),
    _required("tally", LargeBinary),
    _required("state", LargeBinary),
)

place_scores = Table(
    "place_scores",
    metadata,
    _key("product", String),
    _key("cell", Integer),
    _key("init_time", UtcTime),
    _key("lead_hours", Integer),
    _required("cell_tally", LargeBinary),
    # Null at a station, whose patch is itself.
    Column("patch_tally", LargeBinary),
)

jobs = Table(
    "jobs",
    metadata,
    _key("id", String),
    _required("kind", String),
    _required("product", String),
    _required("arguments", JSON),
    _required("state", String),
    # Asked for once more while it was running.
    _required("again", Boolean),
    _required("attempts", Integer),
    # When a queued job may start, or a running job's lease ends.
    _required("due_at", UtcTime),
    Column("lease", String),
    _required("updated_at", UtcTime),
    Column("message", Remark),
    # How long the latest attempt took.
    Column("seconds", Float),
    Index("jobs_due", "state", "due_at"),
)

feeds = Table(
    "feeds",
    metadata,
    _key("product", String),
    _key("source", String),
    _required("checked_at", UtcTime),
    # What went wrong when the source was last listed, and when it was last read.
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
