"""Format 2: a row for each run and variable instead of each lead, and the learner's state in the array store."""

import sqlalchemy as sa
from alembic import context, op

from migrations.from_format_1 import convert

revision = "0002"
down_revision = "0001"

_REPLACED = ("forecasts", "truths", "revisions", "steps", "rounds", "place_scores", "streams", "tile_states")


def upgrade() -> None:
    for name in _REPLACED:
        op.rename_table(name, f"old_{name}")
    if op.get_bind().dialect.name == "postgresql":
        for name in ("revisions", "rounds"):
            op.execute(f"ALTER INDEX {name}_pkey RENAME TO old_{name}_pkey")
    _create_tables()
    _create_station_tables()
    op.add_column("products", sa.Column("variables", sa.JSON()))
    op.add_column("products", sa.Column("has_newer_truth", sa.Boolean()))
    op.add_column("products", sa.Column("kept_from", sa.DateTime()))
    op.add_column("products", sa.Column("rounds_forgotten", sa.Integer()))
    op.add_column("products", sa.Column("rank_sums", sa.LargeBinary()))
    op.add_column("products", sa.Column("identity", sa.String()))
    op.add_column("products", sa.Column("predecessor", sa.String()))
    convert(op.get_bind(), context.config.attributes["arrays"])
    with op.batch_alter_table("products") as products:
        products.alter_column("variables", nullable=False)
    for name in _REPLACED:
        op.drop_table(f"old_{name}")
    op.execute("UPDATE store_format SET version = 2")


def _create_tables() -> None:
    _create(
        "inputs",
        key={"source": sa.String, "time": sa.DateTime, "variable": sa.String},
        required={"address": sa.Text, "members": sa.JSON, "pending": sa.Boolean},
    )
    op.create_index("inputs_pending", "inputs", ["product", "pending", "time"])
    op.create_index("inputs_by_time", "inputs", ["product", "time"])
    _create(
        "revisions",
        key={"init_time": sa.DateTime, "number": sa.Integer, "variable": sa.String},
        required={"as_of": sa.DateTime, "issued_at": sa.DateTime, "method": sa.String, "notes": sa.JSON}
        | {"address": sa.Text, "inputs": sa.JSON, "expected": sa.JSON, "refreshed": sa.Boolean},
        network=sa.Integer,
        dependence=sa.JSON,
        withdrawn=sa.Boolean,
    )
    _create("deliveries", key={"name": sa.String}, required={"state": sa.JSON})
    _create(
        "held",
        key={"id": sa.String, "time": sa.DateTime, "variable": sa.String},
        required={"source": sa.String, "address": sa.Text, "members": sa.JSON}
        | {"reason": sa.String, "held_at": sa.DateTime, "released": sa.Boolean},
    )
    _create(
        "rounds",
        key={"init_time": sa.DateTime, "variable": sa.String, "refresh": sa.Integer},
        required={"rounds": sa.LargeBinary, "scored": sa.Text, "news": sa.Integer}
        | {"ends_at": sa.DateTime, "open": sa.Boolean, "learned": sa.Integer},
        learned_until=sa.DateTime,
    )
    op.create_index("rounds_with_news", "rounds", ["product", "news"])
    op.create_index("rounds_by_end", "rounds", ["product", "ends_at"])
    _create(
        "scores",
        key={"variable": sa.String, "cell": sa.Integer, "init_time": sa.DateTime, "refresh": sa.Integer},
        required={"tally": sa.LargeBinary},
        patch_tally=sa.LargeBinary,
    )
    op.create_index("scores_by_run", "scores", ["product", "init_time"])
    _create(
        "states",
        key={"variable": sa.String, "cycle": sa.Integer},
        required={"method": sa.String, "address": sa.Text},
    )
    _create(
        "sizes",
        key={"day": sa.DateTime},
        required={"measured_at": sa.DateTime, "array_bytes": sa.BigInteger, "database_bytes": sa.BigInteger},
    )


def _create_station_tables() -> None:
    op.create_table(
        "stations",
        sa.Column("name", sa.String, primary_key=True),
        *(sa.Column(name, sa.String, nullable=False) for name in ("product", "place")),
        sa.Column("digest", sa.String),
        sa.Column("elevation", sa.Float),
        *(sa.Column(name, sa.JSON, nullable=False) for name in ("ignored", "measured", "flags")),
    )
    op.create_table(
        "station_readings",
        sa.Column("station", sa.String, primary_key=True),
        sa.Column("time", sa.DateTime, primary_key=True),
        sa.Column("product", sa.String, nullable=False),
        sa.Column("values", sa.JSON, nullable=False),
        sa.Column("pending", sa.Boolean, nullable=False),
    )
    op.create_index("station_readings_pending", "station_readings", ["product", "pending", "time"])


def _create(table: str, key: dict[str, type], required: dict[str, type], **optional: type) -> None:
    key = {"product": sa.String} | key
    op.create_table(
        table,
        *(sa.Column(name, type_, primary_key=True, autoincrement=False) for name, type_ in key.items()),
        *(sa.Column(name, type_, nullable=False) for name, type_ in required.items()),
        *(sa.Column(name, type_) for name, type_ in optional.items()),
    )
