"""Format 3: each variable is declared with its own delay, and a provisional revision has a flag."""

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_PROVISIONAL_NOTE = "Taken in after its time, before all of its experts were there."
"""Format 2 marked a provisional revision by having this sentence among its notes."""


def upgrade() -> None:
    op.alter_column("products", "roster", new_column_name="expert_list")
    _give_variables_their_delay()
    _flag_provisional_revisions()
    op.execute("UPDATE store_format SET version = 3")


def _give_variables_their_delay() -> None:
    """Format 2 stored only the shortest delay. A worker brings the longer ones when it registers the product."""
    products = sa.table("products", sa.column("name"), sa.column("description", sa.JSON))
    connection = op.get_bind()
    for name, description in connection.execute(sa.select(products)).all():
        delay = description.pop("truth_delay")
        for variable in description["variables"].values():
            variable["delay"] = delay
        connection.execute(products.update().where(products.c.name == name).values(description=description))


def _flag_provisional_revisions() -> None:
    op.add_column("revisions", sa.Column("provisional", sa.Boolean()))
    revisions = sa.table("revisions", sa.column("notes", sa.JSON), sa.column("provisional", sa.Boolean))
    has_note = sa.cast(revisions.c.notes, sa.Text).contains(_PROVISIONAL_NOTE)
    op.execute(revisions.update().where(has_note).values(provisional=True))
