"""Format 1."""

import sqlalchemy as sa
from alembic import op

revision = "0001"
down_revision = None


def upgrade() -> None:
    op.create_table(
        "api_keys",
        sa.Column("name", sa.String(), autoincrement=False, nullable=False),
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column("scope", sa.String(), nullable=False),
        sa.Column("created_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "feeds",
        sa.Column("product", sa.String(), autoincrement=False, nullable=False),
        sa.Column("source", sa.String(), autoincrement=False, nullable=False),
        sa.Column("checked_at", sa.DateTime(), nullable=False),
        sa.Column("error", sa.Text(), nullable=True),
        sa.Column("refused", sa.Text(), nullable=True),
        sa.PrimaryKeyConstraint("product", "source"),
    )
    op.create_table(
        "forecasts",
        sa.Column("product", sa.String(), autoincrement=False, nullable=False),
        sa.Column("init_time", sa.DateTime(), autoincrement=False, nullable=False),
        sa.Column("expert", sa.String(), autoincrement=False, nullable=False),
        sa.Column("lead_hours", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("members", sa.Integer(), nullable=False),
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column("array_row", sa.String(), nullable=False),
        sa.Column("pending", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("product", "init_time", "expert", "lead_hours"),
    )
    op.create_index("forecasts_pending", "forecasts", ["product", "pending"])
    op.create_table(
        "jobs",
        sa.Column("id", sa.String(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("product", sa.String(), nullable=False),
        sa.Column("arguments", sa.JSON(), nullable=False),
        sa.Column("state", sa.String(), nullable=False),
        sa.Column("again", sa.Boolean(), nullable=False),
        sa.Column("attempts", sa.Integer(), nullable=False),
        sa.Column("due_at", sa.DateTime(), nullable=False),
        sa.Column("lease", sa.String(), nullable=True),
        sa.Column("updated_at", sa.DateTime(), nullable=False),
        sa.Column("message", sa.Text(), nullable=True),
        sa.Column("seconds", sa.Float(), nullable=True),
        sa.PrimaryKeyConstraint("id"),
    )
    op.create_index("jobs_due", "jobs", ["state", "due_at"])
    op.create_table(
        "networks",
        sa.Column("product", sa.String(), autoincrement=False, nullable=False),
        sa.Column("number", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("kind", sa.String(), nullable=False),
        sa.Column("path", sa.String(), nullable=False),
        sa.Column("train_until", sa.DateTime(), nullable=False),
        sa.Column("registered_at", sa.DateTime(), nullable=False),
        sa.Column("details", sa.JSON(), nullable=False),
        sa.Column("activation", sa.Integer(), nullable=True),
        sa.PrimaryKeyConstraint("product", "number"),
    )
    op.create_table(
        "place_scores",
        sa.Column("product", sa.String(), autoincrement=False, nullable=False),
        sa.Column("cell", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("init_time", sa.DateTime(), autoincrement=False, nullable=False),
        sa.Column("lead_hours", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("cell_tally", sa.LargeBinary(), nullable=False),
        sa.Column("patch_tally", sa.LargeBinary(), nullable=True),
        sa.PrimaryKeyConstraint("product", "cell", "init_time", "lead_hours"),
    )
    op.create_table(
        "products",
        sa.Column("name", sa.String(), autoincrement=False, nullable=False),
        sa.Column("description", sa.JSON(), nullable=False),
        sa.Column("domain", sa.LargeBinary(), nullable=False),
        sa.Column("roster", sa.JSON(), nullable=False),
        sa.Column("generation", sa.Integer(), nullable=False),
        sa.Column("known_until", sa.DateTime(), nullable=True),
        sa.Column("registered_at", sa.DateTime(), nullable=False),
        sa.PrimaryKeyConstraint("name"),
    )
    op.create_table(
        "revisions",
        sa.Column("product", sa.String(), autoincrement=False, nullable=False),
        sa.Column("init_time", sa.DateTime(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("as_of", sa.DateTime(), nullable=False),
        sa.Column("issued_at", sa.DateTime(), nullable=False),
        sa.Column("method", sa.String(), nullable=False),
        sa.Column("network", sa.Integer(), nullable=True),
        sa.Column("notes", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("product", "init_time", "revision"),
    )
    op.create_table(
        "rounds",
        sa.Column("product", sa.String(), autoincrement=False, nullable=False),
        sa.Column("init_time", sa.DateTime(), autoincrement=False, nullable=False),
        sa.Column("lead_hours", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("valid_time", sa.DateTime(), nullable=False),
        sa.Column("revision", sa.Integer(), nullable=False),
        sa.Column("truth_digest", sa.String(), nullable=True),
        sa.Column("array_row", sa.String(), nullable=True),
        sa.Column("tally", sa.LargeBinary(), nullable=True),
        sa.Column("closed", sa.Boolean(), nullable=False),
        sa.PrimaryKeyConstraint("product", "init_time", "lead_hours"),
    )
    op.create_index("rounds_open", "rounds", ["product", "closed", "valid_time"])
    op.create_table(
        "seen",
        sa.Column("product", sa.String(), autoincrement=False, nullable=False),
        sa.Column("source", sa.String(), autoincrement=False, nullable=False),
        sa.Column("time", sa.DateTime(), autoincrement=False, nullable=False),
        sa.Column("fingerprint", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("product", "source", "time"),
    )
    op.create_table(
        "steps",
        sa.Column("product", sa.String(), autoincrement=False, nullable=False),
        sa.Column("init_time", sa.DateTime(), autoincrement=False, nullable=False),
        sa.Column("revision", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("lead_hours", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("array_row", sa.String(), nullable=False),
        sa.Column("inputs", sa.JSON(), nullable=False),
        sa.Column("expected", sa.JSON(), nullable=False),
        sa.PrimaryKeyConstraint("product", "init_time", "revision", "lead_hours"),
    )
    op.create_table(
        "store_format",
        sa.Column("version", sa.Integer(), autoincrement=False, nullable=False),
        sa.PrimaryKeyConstraint("version"),
    )
    op.create_table(
        "streams",
        sa.Column("product", sa.String(), autoincrement=False, nullable=False),
        sa.Column("cycle", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("lead_hours", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("version", sa.String(), nullable=False),
        sa.Column("method", sa.String(), nullable=False),
        sa.Column("method_version", sa.Integer(), nullable=False),
        sa.Column("experts", sa.JSON(), nullable=False),
        sa.Column("pooled", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("product", "cycle", "lead_hours"),
    )
    op.create_table(
        "tile_states",
        sa.Column("version", sa.String(), autoincrement=False, nullable=False),
        sa.Column("tile", sa.Integer(), autoincrement=False, nullable=False),
        sa.Column("written_at", sa.DateTime(), nullable=False),
        sa.Column("tally", sa.LargeBinary(), nullable=False),
        sa.Column("state", sa.LargeBinary(), nullable=False),
        sa.PrimaryKeyConstraint("version", "tile"),
    )
    op.create_table(
        "truths",
        sa.Column("product", sa.String(), autoincrement=False, nullable=False),
        sa.Column("valid_time", sa.DateTime(), autoincrement=False, nullable=False),
        sa.Column("digest", sa.String(), nullable=False),
        sa.Column("array_row", sa.String(), nullable=False),
        sa.PrimaryKeyConstraint("product", "valid_time"),
    )
    op.execute("INSERT INTO store_format (version) VALUES (1)")
