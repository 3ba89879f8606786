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
from workers.sources.source import Fields, Source, WrongFields

_GROUP_BYTES = 16 * 2**20
_FILE_BYTES = 4 * 2**20


class SourceDownError(UnavailableError):
    """The fault lies with a source, and not with the store."""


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
    reserved: Sequence[tuple[str, int, range]] = ()
    """Each variable, cell and hours since 1970 whose truth only the user's own station may give."""


class WrittenGroup(NamedTuple):
    variable: str
    group: NewGroup
    layouts: dict[str, Layout]
    attributes: dict[str, Any]


@dataclass
class ReadResult:
    groups: list[WrittenGroup] = field(default_factory=list)
    members: list[np.ndarray] = field(default_factory=list)
    changed: list[np.ndarray] = field(default_factory=list)
    """Both have an array for each group, with an entry for each row."""
    unchanged: int = 0
    """The leads that were not written, since they are stored already."""
    observed: dict[str, list[int]] = field(default_factory=dict)
    """By variable, the first and last hour since 1970 of each day of truth that was read, changed or not."""
    wrong_variables: set[str] = field(default_factory=set)
    """Those with fields that were left out for lying mostly out of range."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


class _Piece(NamedTuple):
    time: datetime
    leads: Leads
    ensemble: LabelledMembers
    changed: np.ndarray


def read_part(reading: IngestWork, cells: slice | None) -> ReadResult:
    """Without `cells`, of the whole domain."""
    return _PartReader(reading, cells).run()


class _PartReader:
    def __init__(self, reading: IngestWork, cells: slice | None) -> None:
        self.reading, self.cells, self.result = reading, cells, ReadResult()
        self.array = "observation" if reading.name == TRUTH else "members"

    def run(self) -> ReadResult:
        source, result = self.reading.source, self.result
        problems, notes = len(source.problems), len(source.notes)
        wrong = source.wrong_fields or WrongFields()
        wrong.variables.clear()
        # The rows of a group share their members, and an ensemble may change its size.
        waiting: dict[tuple, list[_Piece]] = defaultdict(list)
        rows: dict[tuple, int] = defaultdict(int)
        for fields in self._read():
            if self.reading.name == TRUTH and len(fields.leads):
                ends = to_hours(fields.time) + fields.leads[[0, -1]]
                result.observed.setdefault(fields.variable, []).extend(ends.tolist())
            for piece in self._pieces(fields):
                width = piece.ensemble.values.shape[2]
                waiting[kind := (fields.variable, width, *piece.ensemble[1:])].append(piece)
                rows[kind] += len(piece.leads)
                if 4 * rows[kind] * width * self.reading.part_cells >= _GROUP_BYTES:
                    self._write(fields.variable, waiting.pop(kind))
                    del rows[kind]
        for (variable, *_), pieces in waiting.items():
            self._write(variable, pieces)
        result.problems, result.notes = source.problems[problems:], [*source.notes[notes:], *result.notes]
        result.wrong_variables = set(wrong.variables)
        return result

    def _read(self) -> Iterator[Fields]:
        try:
            yield from map(self._unreserved, self.reading.source.read(self.reading.times, self.cells))
        except UnavailableError as error:
            raise SourceDownError(str(error)) from error

    def _unreserved(self, fields: Fields) -> Fields:
        first = self.cells.start if self.cells else 0
        for variable, cell, reserved in self.reading.reserved:
            if variable == fields.variable and 0 <= cell - first < fields.values.shape[2]:
                hours, values = to_hours(fields.time) + fields.leads, fields.values.copy()
                values[(hours >= reserved.start) & (hours < reserved.stop), :, cell - first] = np.nan
                fields = replace(fields, values=values)
        return fields

    def _pieces(self, fields: Fields) -> Iterator[_Piece]:
        leads, new = tuple(fields.leads.tolist()), self._ensemble(fields)
        stored = self.reading.stored.get((fields.variable, fields.time), Address()).only(leads)
        if not stored:
            yield _Piece(fields.time, leads, new, np.ones(len(leads), bool))
            return
        unknown = Segment("", 0, tuple(sorted(set(leads).difference(stored.leads))))
        for segment in (*stored.segments, *([unknown] if unknown.leads else [])):
            own = new._replace(values=new.values[fields.leads.searchsorted(segment.leads)])
            merged, changed = self._merged(fields.time, segment, own)
            # Parts must all write the same rows, since none knows what the others find.
            kept = changed if self.cells is None else np.full(len(changed), segment.path != EXPIRED)
            self.result.unchanged += int((~kept).sum())
            if kept.any():
                own_leads = tuple(np.array(segment.leads)[kept].tolist())
                yield _Piece(fields.time, own_leads, merged._replace(values=merged.values[kept]), changed[kept])

    def _ensemble(self, fields: Fields) -> LabelledMembers:
        """Named members keep their columns in a store that lasts, where more of them may arrive."""
        values = np.array(fields.values.transpose(0, 2, 1), np.float32, order="C")
        if fields.labels and self.reading.arrays.is_durable and self.reading.name != TRUTH:
            return LabelledMembers(values, fields.labels, in_label_order=True)
        if values.shape[2] > 1:
            values.sort()
        return LabelledMembers(values)

    def _merged(self, time: datetime, segment: Segment, new: LabelledMembers) -> tuple[LabelledMembers, np.ndarray]:
        """With a mask of the leads that change. What has expired stays so, and what is lost is taken in anew."""
        arrays, is_new = self.reading.arrays, np.full(len(segment.leads), segment.path != EXPIRED)
        if segment.path in ("", EXPIRED):
            return new, is_new
        try:
            attributes = arrays.group(segment.path).attributes
            values = arrays.read_segment(self.array, segment, self.cells or ALL_CELLS)
        except DamagedObjectError:
            return new, is_new
        labels = tuple(attributes.get(MEMBER_LABELS, ())) if self.array == "members" else ()
        old = LabelledMembers(
            values.reshape(*values.shape[:2], -1), labels, attributes.get(MEMBERS_IN_LABEL_ORDER, False)
        )
        merged = merge(old, new)
        if new.labels and set(old.labels) - set(merged.labels):
            self.result.notes.append(
                f"{format_time(time)}: {len(new.labels)} members replace all {len(old.labels)} that were stored. "
                "To keep the others, take in the whole ensemble again."
            )
        return merged, differs(old, merged)

    def _write(self, variable: str, pieces: list[_Piece]) -> None:
        reading, result, first = self.reading, self.result, pieces[0]
        values = np.concatenate([each.ensemble.values for each in pieces]) if pieces[1:] else first.ensemble.values
        folder = TRUTH if reading.name == TRUTH else f"members/{reading.name}"
        path = NewGroup.name(
            f"{reading.product}/{folder}/{variable}", first.time, f"{reading.token}{len(result.groups)}"
        )
        # A field that comes lead by lead has many tiles in a file, and each tile reads its own chunk of it.
        column_bytes = 4 * max(len(each.leads) for each in pieces) * values.shape[2]
        file_cells = max(
            reading.tile_cells, cells_within(_FILE_BYTES, column_bytes) if reading.arrays.is_durable else 0
        )
        file_cells = min(file_cells, reading.part_cells) if self.cells else file_cells
        runs = tuple((each.time, each.leads) for each in pieces)
        group = NewGroup(path, runs, reading.cells, file_cells, reading.tile_cells, is_read_by_lead=True)
        writer = GroupWriter(reading.arrays, group, self.cells.start if self.cells else 0)
        writer.append({self.array: values[..., 0] if reading.name == TRUTH else values})
        labels = {MEMBER_LABELS: first.ensemble.labels, MEMBERS_IN_LABEL_ORDER: first.ensemble.in_label_order}
        result.groups.append(WrittenGroup(variable, group, writer.layouts, {"source": reading.name} | labels))
        result.members.append(_count_members(values))
        result.changed.append(np.concatenate([each.changed for each in pieces]))


def _count_members(values: np.ndarray) -> np.ndarray:
    """For each lead, in the cell that has most."""
    if not np.isnan(values.max()):
        return np.full(len(values), values.shape[2])
    return np.count_nonzero(~np.isnan(values), axis=2).max(axis=1)
