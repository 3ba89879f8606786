"""Format 3: each variable is declared with its name and delay, and a provisional revision has a flag.

No array changes. A description keeps the few keys that format 2 had for a variable, and is completed when it is read.
"""

import re
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0003"
down_revision = "0002"

_PROVISIONAL_NOTE = "Taken in after its time, before all of its experts were there."
"""Format 2 marked a provisional revision by having this sentence among its notes."""
_NEW_UNITS = {
    "ft": "ft foot feet",
    "km": "km kilometer kilometers kilometre kilometres",
    "mi": "mi mile miles",
    "W m-2": "wm-2 w/m2 w/m²",
    "W": "w watt watts",
    "kW": "kw kilowatt kilowatts",
    "MW": "mw megawatt megawatts",
    "Wh": "wh",
    "kWh": "kwh",
    "MWh": "mwh",
}
"""The units that format 2 stored as the user had spelled them, each with the spellings that format 3 gives it for."""


def upgrade() -> None:
    op.alter_column("products", "roster", new_column_name="expert_list")
    op.alter_column("scores", "tally", new_column_name="score_sums")
    op.alter_column("scores", "patch_tally", new_column_name="patch_score_sums")
    _declare_variables()
    _flag_provisional_revisions()
    op.execute("UPDATE store_format SET version = 3")


def _declare_variables() -> None:
    """Format 2 stored only the shortest delay. A worker brings the longer ones when it registers the product."""
    products = sa.table("products", sa.column("name"), sa.column("description", sa.JSON))
    connection = op.get_bind()
    for product, description in connection.execute(sa.select(products)).all():
        delay = description.pop("truth_delay")
        for name, variable in description["variables"].items():
            variable["name"] = name
            variable["delay"] = delay
        connection.execute(products.update().where(products.c.name == product).values(description=description))
        if any(_is_respelled(variable) for variable in description["variables"].values()):
            _keep_sources_seen(product)


def _is_respelled(variable: dict[str, Any]) -> bool:
    units = variable["units"]
    if units in _NEW_UNITS or units in ("mW", "mWh"):
        return False
    spelling = re.sub(r"[\s_*^.]", "", units).lower()
    return any(spelling in spellings.split() for spellings in _NEW_UNITS.values())


def _keep_sources_seen(product: str) -> None:
    """Keep a new spelling of a unit from having the sources read again, which would undo corrections and withdrawals.

    A fingerprint ends in "read-" and a hash of how the source was read, which covers the units. Without that prefix it
    has the form of format 1, and a worker gives it the present hash when it registers the product.
    """
    seen = sa.table("seen", sa.column("product"), sa.column("fingerprint", sa.String))
    without_prefix = sa.func.replace(seen.c.fingerprint, " read-", " ")
    op.execute(seen.update().where(seen.c.product == product).values(fingerprint=without_prefix))


def _flag_provisional_revisions() -> None:
    op.add_column("revisions", sa.Column("provisional", sa.Boolean()))
    revisions = sa.table("revisions", sa.column("notes", sa.JSON), sa.column("provisional", sa.Boolean))
    has_note = sa.cast(revisions.c.notes, sa.Text).contains(_PROVISIONAL_NOTE)
    op.execute(revisions.update().where(has_note).values(provisional=True))
