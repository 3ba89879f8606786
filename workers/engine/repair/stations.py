"""Moves what is stored of a station product to a new list of stations. Those that stay keep all that they have."""

from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from adaweather.domain import Stations
from adaweather.store import Store, feeds, inputs, ledger, runs, schema
from adaweather.store.addresses import EXPIRED, Address
from adaweather.store.arrays import ArrayStore
from adaweather.store.groups import NewGroup
from adaweather.store.references import ADDRESS_COLUMNS, change_addresses, read_addresses
from adaweather.store.scores import DOMAIN
from adaweather.times import from_hours
from workers.engine.compute.state import UNSTARTED
from workers.engine.compute.tiles import tile_cells
from workers.product import Product


class StationMove:
    def __init__(self, store: Store, product: Product, old: Stations, new: Stations) -> None:
        self._arrays, self._product = store.arrays, product
        places = {label: cell for cell, label in enumerate(old.ids)}
        self._sources = np.array([places.get(label, -1) for label in new.ids])
        self._paths: dict[str, str] = {EXPIRED: EXPIRED}

    def copy_arrays(self, connection: Connection) -> None:
        """Those not copied yet. Call it first outside the transaction, which then has little left to wait for."""
        paths = {path for address in read_addresses(connection, self._product.name) for path in address.paths}
        written = {path: self._copy(path) for path in sorted(paths - self._paths.keys())}
        self._arrays.sync(written.values())
        self._paths |= written

    def publish(self, connection: Connection) -> None:
        name = self._product.name
        self.copy_arrays(connection)
        entered = ledger.rounds_of_runs(connection, name, None, None, with_refreshes=True)
        for variable in {run.key.variable for run in entered}:
            truth = inputs.read_truth(connection, name, variable, None, None)
            own = [run for run in entered if run.key.variable == variable]
            hours, ends = np.concatenate([run.valid_hours for run in own]), np.cumsum([len(run.rounds) for run in own])
            before, after = (np.split(ledger.truth_versions(each, hours), ends) for each in (truth, self._moved(truth)))
            for run, old, new in zip(own, before, after, strict=False):
                run.rounds["truth"] = np.where(run.rounds["truth"] == old, new, run.rounds["truth"])
        ledger.write_rounds(connection, name, entered)
        for column in ADDRESS_COLUMNS:
            change_addresses(connection, name, column, self._moved)
        self._move_scores(connection)
        # A new station is served as soon as its sources have the newest run.
        if span := runs.run_span(connection, name):
            feeds.forget_seen(connection, name, since=span[1])

    def _moved(self, address: Address) -> Address:
        return Address(tuple(each._replace(path=self._paths[each.path]) for each in address.segments))

    def _copy(self, path: str) -> str:
        arrays, (layouts, attributes) = self._arrays, self._arrays.group(path)
        rows, is_new = layouts["time"].shape[0], self._sources < 0
        every_row = Address.of(path, 0, range(rows))
        moved = {}
        for name in layouts.keys() - {"time", "lead_time"}:
            moved[name] = values = arrays.read(every_row, name)[:, self._sources]
            values[:, is_new] = 0 if name in ("tally", "weights") else layouts[name].fill
        if "method_version" in attributes:
            moved[UNSTARTED] = moved.get(UNSTARTED, np.zeros((rows, len(is_new)), bool)) | is_new
        copy = NewGroup.name(path.rpartition("/")[0], (own := _runs_of(arrays, path))[0][0])
        group = NewGroup(copy, own, len(is_new), tile_cells(self._product))
        arrays.write(group, moved, {key: value for key, value in attributes.items() if key != "adaweather_format"})
        return copy

    def _move_scores(self, connection: Connection) -> None:
        """By way of numbers that no cell has, since two stations may swap places."""
        table, name = schema.scores, self._product.name
        own = table.update().filter_by(product=name)
        for new, old in enumerate(self._sources.tolist()):
            if old >= 0:
                connection.execute(own.filter_by(cell=old).values(cell=DOMAIN - 1 - new))
        connection.execute(table.delete().filter_by(product=name).where(table.c.cell > DOMAIN))
        connection.execute(own.where(table.c.cell < DOMAIN).values(cell=DOMAIN - 1 - table.c.cell))


def _runs_of(arrays: ArrayStore, path: str) -> tuple[tuple[datetime, tuple[int, ...]], ...]:
    seconds, leads = arrays.read_axes(path)
    starts = np.flatnonzero(np.diff(seconds, prepend=np.nan)).tolist()
    spans = zip(starts, [*starts[1:], len(leads)], strict=True)
    return tuple((from_hours(seconds[start] / 3600), tuple(leads[start:stop].tolist())) for start, stop in spans)
