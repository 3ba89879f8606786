"""Hands out the rows of the groups that a batch will write, so that every address is known before a tile starts."""

from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Literal, NamedTuple

from adaweather.store.addresses import Address, Leads
from adaweather.store.groups import NewGroup
from adaweather.store.states import StateKey
from workers.engine.compute.tiles import cells_within, tile_cells
from workers.product import Product

_POINT_ROWS = 1024
"""Leads times cells of an issued run that are decoded to serve one point."""


class GroupKey(NamedTuple):
    """A batch writes at most one group for each of these."""

    folder: Literal["issued", "scored", "state"]
    variable: str
    cycle: int | None = None
    """Only the groups of learned state have one."""

    @classmethod
    def of_state(cls, key: StateKey) -> "GroupKey":
        return cls("state", key.variable, key.cycle)


@dataclass
class _ReservedRows:
    path: str
    runs: list[tuple[datetime, Leads]] = field(default_factory=list)
    count: int = 0


class NewGroups:
    def __init__(self, product: Product) -> None:
        self._product = product
        self._reserved: dict[GroupKey, _ReservedRows] = {}

    def reserve(self, key: GroupKey, time: datetime, leads: Leads) -> Address:
        """The next rows of a group, one for each lead. The tiles must write them in the order of these calls."""
        if key not in self._reserved:
            folder = f"{self._product.name}/{key.folder}/{key.variable}"
            self._reserved[key] = _ReservedRows(NewGroup.name(folder, time))
        rows = self._reserved[key]
        address = Address.of(rows.path, rows.count, leads)
        rows.runs.append((time, leads))
        rows.count += len(leads)
        return address

    def lay_out(self) -> dict[GroupKey, NewGroup]:
        """The groups with all the rows that have been reserved."""
        return {key: self._lay_out(key, rows) for key, rows in self._reserved.items()}

    def _lay_out(self, key: GroupKey, rows: _ReservedRows) -> NewGroup:
        product = self._product
        group = NewGroup(rows.path, tuple(rows.runs), product.domain.size, tile_cells(product))
        if key.folder == "issued":
            # Forecasts are kept for long, and are read a point at a time.
            chunk_cells = cells_within(_POINT_ROWS, len(product.settings.leads))
            return replace(group, chunk_cells=chunk_cells, compression="tight")
        if key.folder == "state" and group.cells > group.file_cells:
            # A large state is soon replaced, and would take longer to compress than to write.
            return replace(group, compression="none")
        return group
