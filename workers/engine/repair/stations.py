"""Moves what is stored of a station product to a new list of stations. Those that stay keep all that they have."""

from datetime import datetime
from itertools import groupby

import numpy as np
from sqlalchemy import Connection

from adaweather.domain import Stations
from adaweather.score_sums import SCORE_SUMS_ARRAY
from adaweather.store import Store, feeds, inputs, ledger, runs, schema
from adaweather.store.addresses import EXPIRED, Address, Leads
from adaweather.store.arrays import AXES, ArrayStore
from adaweather.store.groups import NewGroup
from adaweather.store.references import ADDRESS_COLUMNS, change_addresses, read_addresses
from adaweather.store.scores import DOMAIN
from adaweather.times import from_hours
from workers.engine.compute.state import UNSTARTED
from workers.engine.compute.tiles import tile_cells
from workers.product import Product

_ZERO_WHEN_NEW = (SCORE_SUMS_ARRAY, "weights")
"""A new station has 0 in these arrays, and the fill value in all others."""


class StationMove:
    """Copies every group with its cells in the new order, and then points the database to the copies."""

    def __init__(self, store: Store, product: Product, old: Stations, new: Stations) -> None:
        self._arrays = store.arrays
        self._product = product
        old_cell_of = {station: cell for cell, station in enumerate(old.ids)}
        self._is_new = np.array([station not in old_cell_of for station in new.ids])
        self._old_cells = np.array([old_cell_of.get(station, 0) for station in new.ids])
        """For each new cell, the old one that it is copied from. A new station's copy is overwritten."""
        self._copies: dict[str, str] = {EXPIRED: EXPIRED}
        """The path of each group's copy, by its own."""

    def copy_arrays(self, connection: Connection) -> None:
        """Copies the groups that have no copy yet. Call it before `publish`, which then has little left to copy."""
        paths = {path for address in read_addresses(connection, self._product.name) for path in address.paths}
        written = {path: self._copy(path) for path in sorted(paths - self._copies.keys())}
        self._arrays.sync(written.values())
        self._copies |= written

    def publish(self, connection: Connection) -> None:
        name = self._product.name
        self.copy_arrays(connection)
        self._move_truth_versions(connection)
        for column in ADDRESS_COLUMNS:
            change_addresses(connection, name, column, self._moved)
        self._move_scores(connection)
        # The sources are read again from the newest run on, so that a new station is served as soon as can be.
        span = runs.run_span(connection, name)
        if span:
            feeds.forget_seen(connection, name, since=span[1])

    def _moved(self, address: Address) -> Address:
        return Address(tuple(segment._replace(path=self._copies[segment.path]) for segment in address.segments))

    def _copy(self, path: str) -> str:
        """Returns the path of the copy. It keeps the group's attributes, its predictors among them."""
        layouts, attributes = self._arrays.group(path)
        rows = layouts["time"].shape[0]
        every_row = Address.of(path, 0, range(rows))
        moved = {}
        for name in layouts.keys() - AXES:
            moved[name] = self._arrays.read(every_row, name)[:, self._old_cells]
            moved[name][:, self._is_new] = 0 if name in _ZERO_WHEN_NEW else layouts[name].fill
        is_state = "method_version" in attributes
        if is_state:
            # Only the method can start a state, so the cells are marked for the next task that reads them.
            marked_before = moved.get(UNSTARTED, np.zeros((rows, len(self._is_new)), bool))
            moved[UNSTARTED] = marked_before | self._is_new

        group_runs = _runs_of(self._arrays, path)
        first_time, _ = group_runs[0]
        copy = NewGroup.name(path.rpartition("/")[0], first_time)
        group = NewGroup(copy, group_runs, len(self._is_new), tile_cells(self._product))
        self._arrays.write(
            group, moved, {key: value for key, value in attributes.items() if key != "adaweather_format"}
        )
        return copy

    def _move_truth_versions(self, connection: Connection) -> None:
        """A version of the truth depends on its path. Truth that has only moved must not pass for a correction."""
        name = self._product.name
        entered = ledger.rounds_of_runs(connection, name, None, None, with_refreshes=True)
        for variable in {run.key.variable for run in entered}:
            truth = inputs.read_truth(connection, name, variable, None, None)
            of_variable = [run for run in entered if run.key.variable == variable]
            valid_hours = np.concatenate([run.valid_hours for run in of_variable])
            borders = np.cumsum([len(run.rounds) for run in of_variable[:-1]], dtype=int)
            old_versions = np.split(ledger.truth_versions(truth, valid_hours), borders)
            new_versions = np.split(ledger.truth_versions(self._moved(truth), valid_hours), borders)
            for run, old, new in zip(of_variable, old_versions, new_versions, strict=True):
                run.rounds["truth"] = np.where(run.rounds["truth"] == old, new, run.rounds["truth"])
        ledger.write_rounds(connection, name, entered)

    def _move_scores(self, connection: Connection) -> None:
        """Two stations may swap cells, so the scores of those that stay are first parked below `DOMAIN`."""
        table = schema.scores
        update = table.update().filter_by(product=self._product.name)
        first_parked = DOMAIN - 1
        for cell in np.flatnonzero(~self._is_new).tolist():
            connection.execute(update.filter_by(cell=int(self._old_cells[cell])).values(cell=first_parked - cell))
        connection.execute(table.delete().filter_by(product=self._product.name).where(table.c.cell > DOMAIN))
        connection.execute(update.where(table.c.cell < DOMAIN).values(cell=first_parked - table.c.cell))


def _runs_of(arrays: ArrayStore, path: str) -> tuple[tuple[datetime, Leads], ...]:
    """A group's rows as `NewGroup` takes them: each stretch of rows with the same time, and its leads."""
    seconds, leads = arrays.read_axes(path)
    rows = zip(seconds.tolist(), leads.tolist(), strict=True)
    return tuple(
        (from_hours(time / 3600), tuple(lead for _, lead in stretch))
        for time, stretch in groupby(rows, key=lambda row: row[0])
    )
