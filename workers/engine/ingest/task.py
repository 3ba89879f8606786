"""Reads some times of a source on some cells, and writes them beside what is stored. It never sees the database."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from adaweather.config.source import TRUTH
from adaweather.errors import UnavailableError
from adaweather.store.addresses import EXPIRED, Address, Leads, Segment
from adaweather.store.arrays import ALL_CELLS, ArrayStore
from adaweather.store.forecast_arrays import MEMBER_LABELS, MEMBERS_IN_LABEL_ORDER
from adaweather.store.groups import GroupWriter, NewGroup
from adaweather.store.objects import DamagedObjectError
from adaweather.store.zarr_format import Layout
from adaweather.times import format_time, to_hours
from workers.engine.compute.tiles import cells_within
from workers.engine.ingest.merging import LabelledMembers, differs, merge
from workers.sources.source import Fields, Source

_VALUE_BYTES = 4
_GROUP_BYTES = 16 * 2**20
"""Fields wait in memory until those of one kind fill about this much, and are then written as one group."""
_FILE_BYTES = 4 * 2**20


class SourceDownError(UnavailableError):
    """The fault lies with a source, and not with the store."""


class Reserved(NamedTuple):
    """Truth that only the user's own station may give."""

    variable: str
    cell: int
    hours: range
    """Since 1970."""


@dataclass(frozen=True)
class IngestWork:
    """What the tasks of one source have in common."""

    arrays: ArrayStore
    product: str
    name: str
    source: Source
    times: Sequence[datetime]
    stored: dict[tuple[str, datetime], Address]
    """By variable and time."""
    token: str
    """Names the groups, which the tasks must agree on."""
    cells: int
    tile_cells: int
    part_cells: int
    """The most that one task reads."""
    reserved: Sequence[Reserved] = ()
    wants_doubted: bool = False
    """Whether the fields that the source doubts are written too, to be held aside. It needs the whole domain."""


class WrittenGroup(NamedTuple):
    """A group whose values are written on the task's cells. Its metadata follow once all tasks are done."""

    variable: str
    group: NewGroup
    layouts: dict[str, Layout]
    attributes: dict[str, Any]
    is_doubted: bool


@dataclass
class ReadResult:
    groups: list[WrittenGroup] = field(default_factory=list)
    members: list[np.ndarray] = field(default_factory=list)
    """For each group, how many members each of its rows has."""
    changed: list[np.ndarray] = field(default_factory=list)
    """For each group, which of its rows differ from what is stored."""
    unchanged: int = 0
    """The number of leads that were not written, since they are stored already."""
    observed: dict[str, list[int]] = field(default_factory=dict)
    """By variable, the first and last hour since 1970 of each day of truth that was read, changed or not."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _Piece(NamedTuple):
    """Some leads of one run, merged with what is stored of them."""

    time: datetime
    leads: Leads
    ensemble: LabelledMembers
    changed: np.ndarray


class _Kind(NamedTuple):
    """What the rows of a group share. An ensemble may change its size from one run to the next."""

    variable: str
    members: int
    labels: tuple[str, ...]
    in_label_order: bool
    is_doubted: bool

    @classmethod
    def of(cls, fields: Fields, ensemble: LabelledMembers) -> "_Kind":
        members = ensemble.values.shape[2]
        return cls(fields.variable, members, ensemble.labels, ensemble.in_label_order, fields.is_doubted)


def read_part(work: IngestWork, cells: slice | None) -> ReadResult:
    """One task. Without `cells`, it reads the whole domain."""
    return _PartReader(work, cells).run()


class _PartReader:
    def __init__(self, work: IngestWork, cells: slice | None) -> None:
        self._work = work
        self._cells = cells
        self._first_cell = cells.start if cells else 0
        self._is_truth = work.name == TRUTH
        self._array = "observation" if self._is_truth else "members"
        self._waiting: dict[_Kind, list[_Piece]] = defaultdict(list)
        self._waiting_rows: dict[_Kind, int] = defaultdict(int)
        self._result = ReadResult()

    def run(self) -> ReadResult:
        source, result = self._work.source, self._result
        old_problems = len(source.problems)
        old_notes = len(source.notes)
        for fields in self._read():
            if self._is_truth and len(fields.leads) and not fields.is_doubted:
                ends = to_hours(fields.time) + fields.leads[[0, -1]]
                result.observed.setdefault(fields.variable, []).extend(ends.tolist())
            for piece in self._pieces(fields):
                self._add(_Kind.of(fields, piece.ensemble), piece)
        for kind, pieces in self._waiting.items():
            self._write(kind, pieces)
        result.problems = source.problems[old_problems:]
        result.notes = source.notes[old_notes:] + result.notes
        return result

    def _read(self) -> Iterator[Fields]:
        work = self._work
        try:
            if work.wants_doubted:
                yield from map(self._without_reserved, work.source.read_with_doubted(work.times))
            else:
                yield from map(self._without_reserved, work.source.read(work.times, self._cells))
        except UnavailableError as error:
            raise SourceDownError(str(error)) from error

    def _without_reserved(self, fields: Fields) -> Fields:
        for reserved in self._work.reserved:
            column = reserved.cell - self._first_cell
            if reserved.variable != fields.variable or not 0 <= column < fields.values.shape[2]:
                continue
            hours = to_hours(fields.time) + fields.leads
            values = fields.values.copy()
            values[(hours >= reserved.hours.start) & (hours < reserved.hours.stop), :, column] = np.nan
            fields = replace(fields, values=values)
        return fields

    def _pieces(self, fields: Fields) -> Iterator[_Piece]:
        """The leads to write: a piece for each stored segment that they touch, and one for the rest."""
        leads = tuple(fields.leads.tolist())
        arrived = self._ensemble(fields)
        stored = self._work.stored.get((fields.variable, fields.time), Address()).only(leads)
        if not stored:
            yield _Piece(fields.time, leads, arrived, np.ones(len(leads), bool))
            return

        def arrived_at(some_leads: Leads) -> LabelledMembers:
            return arrived._replace(values=arrived.values[fields.leads.searchsorted(some_leads)])

        for segment in stored.segments:
            merged, changed = self._merged(fields, segment, arrived_at(segment.leads))
            # All parts must write the same rows, since none knows what the others find.
            written = changed if self._cells is None else np.full(len(changed), segment.path != EXPIRED)
            if not fields.is_doubted:
                self._result.unchanged += int((~written).sum())
            if written.any():
                written_leads = tuple(np.array(segment.leads)[written].tolist())
                ensemble = merged._replace(values=merged.values[written])
                yield _Piece(fields.time, written_leads, ensemble, changed[written])
        new_leads = tuple(sorted(set(leads).difference(stored.leads)))
        if new_leads:
            yield _Piece(fields.time, new_leads, arrived_at(new_leads), np.ones(len(new_leads), bool))

    def _ensemble(self, fields: Fields) -> LabelledMembers:
        """Named members keep their columns in a store that lasts, where more of them may arrive. Others are sorted."""
        values = np.array(fields.values.transpose(0, 2, 1), np.float32, order="C")
        if fields.labels and self._work.arrays.is_durable and not self._is_truth:
            return LabelledMembers(values, fields.labels, in_label_order=True)
        if values.shape[2] > 1:
            values.sort()
        return LabelledMembers(values)

    def _merged(self, fields: Fields, segment: Segment, arrived: LabelledMembers) -> tuple[LabelledMembers, np.ndarray]:
        """The values of a stored segment once these have arrived, and which of its leads that changes."""
        if segment.path == EXPIRED:  # What has expired stays so.
            return arrived, np.zeros(len(segment.leads), bool)
        try:
            old = self._stored(segment)
        except DamagedObjectError:  # What is lost is taken in anew.
            return arrived, np.ones(len(segment.leads), bool)
        merged = merge(old, arrived)
        loses_members = arrived.labels and set(old.labels) - set(merged.labels)
        if loses_members and not fields.is_doubted:
            self._result.notes.append(
                f"{format_time(fields.time)}: {len(arrived.labels)} members replace all {len(old.labels)} that were "
                "stored. To keep the others, take in the whole ensemble again."
            )
        return merged, differs(old, merged)

    def _stored(self, segment: Segment) -> LabelledMembers:
        arrays = self._work.arrays
        attributes = arrays.group(segment.path).attributes
        values = arrays.read_segment(self._array, segment, self._cells or ALL_CELLS)
        return LabelledMembers(
            values=values.reshape(*values.shape[:2], -1),
            labels=() if self._is_truth else tuple(attributes.get(MEMBER_LABELS, ())),
            in_label_order=attributes.get(MEMBERS_IN_LABEL_ORDER, False),
        )

    def _add(self, kind: _Kind, piece: _Piece) -> None:
        """The size is reckoned on `part_cells`, so that a smaller last part ends its groups where the others do."""
        self._waiting[kind].append(piece)
        self._waiting_rows[kind] += len(piece.leads)
        row_bytes = _VALUE_BYTES * kind.members * self._work.part_cells
        if self._waiting_rows[kind] * row_bytes >= _GROUP_BYTES:
            self._write(kind, self._waiting.pop(kind))
            del self._waiting_rows[kind]

    def _write(self, kind: _Kind, pieces: list[_Piece]) -> None:
        result = self._result
        group = self._new_group(kind, pieces)
        blocks = [piece.ensemble.values for piece in pieces]
        values = blocks[0] if len(blocks) == 1 else np.concatenate(blocks)
        writer = GroupWriter(self._work.arrays, group, self._first_cell)
        writer.append({self._array: values[..., 0] if self._is_truth else values})
        attributes = {
            "source": self._work.name,
            MEMBER_LABELS: kind.labels,
            MEMBERS_IN_LABEL_ORDER: kind.in_label_order,
        }
        result.groups.append(WrittenGroup(kind.variable, group, writer.layouts, attributes, kind.is_doubted))
        result.members.append(_count_members(values))
        result.changed.append(np.concatenate([piece.changed for piece in pieces]))

    def _new_group(self, kind: _Kind, pieces: list[_Piece]) -> NewGroup:
        work = self._work
        folder = TRUTH if self._is_truth else f"members/{work.name}"
        token = f"{work.token}{len(self._result.groups)}"
        path = NewGroup.name(f"{work.product}/{folder}/{kind.variable}", pieces[0].time, token)
        file_cells = work.tile_cells
        if work.arrays.is_durable:
            # A field that comes lead by lead has many tiles in a file, and each tile reads its own chunk of it.
            cell_bytes = _VALUE_BYTES * kind.members * max(len(piece.leads) for piece in pieces)
            file_cells = max(file_cells, cells_within(_FILE_BYTES, cell_bytes))
        if self._cells:
            file_cells = min(file_cells, work.part_cells)  # No two tasks may write the same file.
        runs = tuple((piece.time, piece.leads) for piece in pieces)
        return NewGroup(path, runs, work.cells, file_cells, work.tile_cells, is_read_by_lead=True)


def _count_members(values: np.ndarray) -> np.ndarray:
    """For each lead, the number of known members in the cell that has most."""
    if not np.isnan(values.max()):
        return np.full(len(values), values.shape[2])
    return np.count_nonzero(~np.isnan(values), axis=2).max(axis=1)
