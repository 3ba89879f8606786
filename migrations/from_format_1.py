"""Fills the tables of format 2 from those of format 1, whose names now begin with `old_`.

The old groups stay as they are, and the new rows point into them. Only the learner's states are written anew.
Tables are read from the database, not from the schema, and values are encoded by `format_2`. The states go through
the store's own writer of arrays: a group describes its own layout, so whatever the store writes, it also reads.
"""

import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import UTC, datetime
from itertools import groupby, islice
from operator import attrgetter
from typing import Any

import numpy as np
import orjson
from safetensors.numpy import load
from sqlalchemy import Connection, MetaData, Row, Select, select

from adaweather.errors import UnavailableError
from adaweather.store.arrays import ArrayStore
from adaweather.store.groups import GroupWriter, NewGroup
from migrations import format_2

_TILE_CELLS = 4096
_ROWS_AT_ONCE = 1000
_DOMAIN = -1
_OTHER_TRUTH = -1
"""The version of a truth that has been replaced since it was learned."""

Values = dict[str, Any]


def convert(connection: Connection, arrays: ArrayStore | None) -> None:
    tables = MetaData()
    tables.reflect(connection)
    products = tables.tables["products"]
    for product in connection.execute(select(products)).all():
        if arrays is None:
            raise ValueError("A database that holds products cannot be upgraded without its arrays.")
        _Product(connection, tables, arrays, product).convert()


class _Product:
    def __init__(self, connection: Connection, tables: MetaData, arrays: ArrayStore, row: Row) -> None:
        self.connection = connection
        self.tables = tables.tables
        self.arrays = arrays
        self.row = row
        self.variable = format_2.variable_name(row.description["variable"]["standard_name"])
        self.units = row.description["variable"]["units"]

    def convert(self) -> None:
        self._describe()
        self._insert("inputs", self._forecasts())
        self._insert("inputs", self._truths())
        self._insert("revisions", self._revisions())
        self._insert("rounds", self._rounds())
        self._insert("scores", self._domain_scores())
        self._insert("scores", self._place_scores())
        self._insert("states", self._states())

    def _describe(self) -> None:
        description = dict(self.row.description)
        description["variables"] = {self.variable: description.pop("variable")}
        statement = self.tables["products"].update().filter_by(name=self.row.name)
        self.connection.execute(statement.values(description=description, variables=[self.variable]))

    def _forecasts(self) -> Iterator[Values]:
        for (time, expert), rows in self._grouped("old_forecasts", attrgetter("init_time", "expert")):
            counts = [row.members for row in rows]
            yield {
                "source": expert,
                "time": time,
                "address": _text(_by_lead(rows)),
                "members": counts if len(set(counts)) > 1 else counts[:1],
                "pending": any(row.pending for row in rows),
            }

    def _truths(self) -> Iterator[Values]:
        for day, rows in self._grouped("old_truths", lambda row: row.valid_time.replace(hour=0)):
            address = _address({row.valid_time.hour: row.array_row for row in rows})
            yield {"source": "truth", "time": day, "address": _text(address), "members": [1], "pending": False}

    def _revisions(self) -> Iterator[Values]:
        key = attrgetter("init_time", "revision")
        revisions = {key(row): row for row in self.connection.execute(self._rows_of("old_revisions"))}
        for (time, number), steps in self._grouped("old_steps", key):
            inputs: dict[str, dict[int, str]] = defaultdict(dict)
            expected = defaultdict(list)
            for step in steps:
                for name, place in step.inputs.items():
                    inputs[name][step.lead_hours] = place
                for name in step.expected:
                    expected[name].append(step.lead_hours)
            kept = ("init_time", "as_of", "issued_at", "method", "network", "notes")
            yield {name: getattr(revisions[time, number], name) for name in kept} | {
                "number": number,
                "address": _text(_by_lead(steps)),
                "inputs": {name: (format_2.hours(time), _address(places)) for name, places in inputs.items()},
                "expected": {name: format_2.leads(leads) for name, leads in expected.items()},
                "refreshed": False,
            }

    def _rounds(self) -> Iterator[Values]:
        truths = self.connection.execute(self._rows_of("old_truths"))
        versions = {(row.valid_time, row.digest): format_2.truth_version(*_parse(row.array_row)) for row in truths}

        def version(row: Row) -> int:
            if not row.truth_digest:
                return 0
            return versions.get((row.valid_time, row.truth_digest), _OTHER_TRUTH)

        for time, rows in self._grouped("old_rounds", attrgetter("init_time")):
            fields = [(row.lead_hours, row.revision, version(row), row.closed) for row in rows]
            rounds = np.array(fields, format_2.ROUND)
            learned = [row for row in rows if row.truth_digest]
            is_open = not rounds["closed"].all()
            yield {
                "init_time": time,
                "refresh": 0,
                "rounds": zlib.compress(rounds.tobytes(), 1),
                "scored": _text(_by_lead(learned)),
                "news": int(is_open),
                "ends_at": rows[-1].valid_time,
                "open": is_open,
                "learned": len(learned),
                "learned_until": learned[-1].valid_time if learned else None,
            }

    def _domain_scores(self) -> Iterator[Values]:
        for time, rows in self._grouped("old_rounds", attrgetter("init_time")):
            sums = _score_sums(rows, "tally")
            if sums:
                yield {"cell": _DOMAIN, "init_time": time, "refresh": 0, "tally": sums, "patch_tally": None}

    def _place_scores(self) -> Iterator[Values]:
        for (cell, time), rows in self._grouped("old_place_scores", attrgetter("cell", "init_time")):
            sums = {"tally": _score_sums(rows, "cell_tally"), "patch_tally": _score_sums(rows, "patch_tally")}
            yield {"cell": cell, "init_time": time, "refresh": 0} | sums

    def _states(self) -> Iterator[Values]:
        all_streams = self.connection.execute(self._rows_of("old_streams")).all()
        for cycle, rows in groupby(all_streams, attrgetter("cycle")):
            streams = list(rows)
            address = format_2.address({stream.lead_hours: (self._write_state(stream), 0) for stream in streams})
            yield {"cycle": cycle, "method": streams[0].method, "address": _text(address)}

    def _write_state(self, stream: Row) -> str:
        """The group is named for the old version, so an upgrade that is run again writes over what the last left."""
        time = datetime(1970, 1, 1, stream.cycle, tzinfo=UTC)
        cells = _count_cells(self.row.domain)
        path = NewGroup.name(f"{self.row.name}/state/{self.variable}", time, stream.version)
        group = NewGroup(path, ((time, (stream.lead_hours,)),), cells, _TILE_CELLS)
        for first in range(0, cells, _TILE_CELLS):
            writer = GroupWriter(self.arrays, group, first)
            writer.append({name: values[None] for name, values in self._tile(stream, first // _TILE_CELLS).items()})
        origin = {name: getattr(stream, name) for name in ("method", "method_version", "experts")}
        self.arrays.finish(group, writer.layouts, origin | {"units": self.units, "variables": [self.variable]})
        self.arrays.sync([path])
        return path

    def _tile(self, stream: Row, tile: int) -> dict[str, np.ndarray]:
        query = select(self.tables["old_tile_states"]).filter_by(version=stream.version, tile=tile)
        if (row := self.connection.execute(query).one_or_none()) is None:
            raise UnavailableError(
                f"The database has lost tile {tile} of a learner's state of {self.row.name!r}, "
                "so nothing was upgraded. Restore it from a backup."
            )
        return load(row.state) | load(row.tally)

    def _rows_of(self, name: str) -> Select:
        table = self.tables[name]
        return select(table).filter_by(product=self.row.name).order_by(*table.primary_key)

    def _grouped(self, table: str, key: Callable[[Row], Any]) -> Iterator[tuple[Any, list[Row]]]:
        with self.connection.execute(self._rows_of(table), execution_options={"yield_per": _ROWS_AT_ONCE}) as rows:
            for value, group in groupby(rows, key):
                yield value, list(group)

    def _insert(self, table: str, rows: Iterator[Values]) -> None:
        common = {"product": self.row.name, "variable": self.variable}
        while some := [common | row for row in islice(rows, _ROWS_AT_ONCE)]:
            self.connection.execute(self.tables[table].insert(), some)


def _parse(place: str) -> tuple[str, int]:
    path, _, row = place.rpartition("#")
    return path, int(row)


def _address(places: Mapping[int, str]) -> list:
    return format_2.address({lead: _parse(place) for lead, place in places.items()})


def _by_lead(rows: Iterable[Row]) -> list:
    return _address({row.lead_hours: row.array_row for row in rows})


def _text(address: list) -> str:
    return orjson.dumps(address).decode()


def _score_sums(rows: Sequence[Row], column: str) -> bytes | None:
    packed = {row.lead_hours: getattr(row, column) for row in rows}
    by_lead = {lead: np.frombuffer(sums, "<f8") for lead, sums in packed.items() if sums}
    return format_2.score_sums(by_lead) if by_lead else None


def _count_cells(domain: bytes) -> int:
    axes = load(domain)
    return len(axes["latitude"]) if "labels" in axes else len(axes["rows"]) * len(axes["columns"])
