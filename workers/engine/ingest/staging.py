"""Has sources read tile by tile, and turns what was written into entries for the catalogue.

What is already there changes nothing. New values replace old ones cell by cell, and a gap never does.
"""

import secrets
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from adaweather.config.source import TRUTH
from adaweather.store import inputs, ledger
from adaweather.store.addresses import Address
from adaweather.store.inputs import Input
from adaweather.times import format_time, from_hours, now, to_hours
from adaweather.words import count
from workers.engine.context import Context
from workers.engine.ingest.task import Reading, ReadResult, read_part
from workers.engine.tiles import cut_cells, tile_cells
from workers.sources.source import Source

_TILES_IN_PART = 4
_AHEAD = timedelta(days=1)


@dataclass
class Staged:
    """Arrays that are written, and that nothing points to yet."""

    source: str
    stored: dict[tuple[str, datetime], Input]
    fields_read: int = 0
    fields_new: int = 0
    changed: dict[tuple[str, datetime], Input] = field(default_factory=dict)
    valid_hours: dict[str, list[int]] = field(default_factory=dict)
    """By variable, those whose truth is new."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def add(self, variable: str, time: datetime, address: Address, members: Sequence[int]) -> None:
        key = variable, time
        self.fields_new += len(members)
        if self.source == TRUTH:
            self.valid_hours.setdefault(variable, []).extend(address.shifted(to_hours(time)).leads)
        if old := self.changed.get(key) or self.stored.get(key):
            counts = dict(zip(old.address.leads + address.leads, (*old.members, *members), strict=True))
            address, members = address.over(old.address), [counts[lead] for lead in sorted(counts)]
        self.changed[key] = Input(self.source, variable, time, address, tuple(members))

    def commit(self, connection: Connection, product: str) -> None:
        inputs.replace_inputs(connection, product, [(self.stored.get(key), new) for key, new in self.changed.items()])
        for variable, hours in self.valid_hours.items():
            ledger.announce_truth(connection, product, variable, from_hours(min(hours)), from_hours(max(hours)))

    def summary(self) -> str:
        noun = "valid time" if self.source == TRUTH else "field"
        return f"{self.source}: {count(self.fields_read, noun)} read, {self.fields_new} new or changed."


def stage(context: Context, wanted: Mapping[str, tuple[Source, Sequence[datetime]]]) -> list[Staged]:
    """Read these times of each source, and write whatever differs from the store."""
    stagers = [_Stager(context, name, source, sorted(times)) for name, (source, times) in wanted.items()]
    tasks = [stager.start() for stager in stagers]
    staged = [stager.finish(list(results)) for stager, results in zip(stagers, tasks, strict=True)]
    context.store.arrays.sync([path for stager in stagers for path in stager.paths])
    return staged


class _Stager:
    def __init__(self, context: Context, name: str, source: Source, times: Sequence[datetime]) -> None:
        self.context, self.source, self.times = context, source, times
        self.paths: list[str] = []
        self.said = len(source.problems), len(source.notes)
        with context.store.database.read() as connection:
            stored = inputs.source_inputs(connection, context.product.name, name, times[0], times[-1]) if times else []
        self.staged = Staged(name, {each.key: each for each in stored})

    def start(self, *, whole: bool = False) -> Iterator[ReadResult]:
        context, cells, tile = self.context, self.context.product.domain.size, tile_cells(self.context.product)
        if not self.times:
            return iter([ReadResult()])
        whole = whole or cells <= _TILES_IN_PART * tile or not self.source.reads_parts(self.times)
        reading = Reading(
            arrays=context.store.arrays,
            product=context.product.name,
            name=self.staged.source,
            source=self.source,
            times=self.times,
            stored={key: each.address for key, each in self.staged.stored.items()},
            token=secrets.token_hex(6),
            cells=cells,
            tile_cells=tile,
            part_cells=cells if whole else _TILES_IN_PART * tile,
        )
        parts = [None] if whole else cut_cells(cells, reading.part_cells)
        return context.executor.map(read_part, [reading] * len(parts), parts)

    def finish(self, parts: list[ReadResult]) -> Staged:
        staged, first = self.staged, parts[0]
        if parts[1:] and any(part.problems or part.notes or part.groups != first.groups for part in parts):
            # Whether a field is sound is judged on all of it.
            for path in {each.group.path for part in parts for each in part.groups}:
                self.context.store.arrays.delete(path)
            del self.source.problems[self.said[0] :], self.source.notes[self.said[1] :]
            return self.finish(list(self.start(whole=True)))
        staged.problems, staged.notes, staged.fields_read = first.problems, first.notes, first.unchanged
        for number in range(len(first.groups)):
            self._enter(number, parts)
        if staged.fields_new and self.times[-1] > now() + _AHEAD and not self.context.product.settings.simulated:
            staged.notes.append(
                f"{staged.source}: {format_time(self.times[-1])} lies in the future. Check the file's dates."
            )
        self._note_late_truth()
        return staged

    def _enter(self, number: int, parts: Sequence[ReadResult]) -> None:
        variable, group, layouts, attributes = parts[0].groups[number]
        members = np.max([part.members[number] for part in parts], axis=0)
        is_new = np.any([part.changed[number] for part in parts], axis=0) & (members > 0)
        self.staged.fields_read += int((members > 0).sum())
        if not is_new.any():
            self.context.store.arrays.delete(group.path)
            return
        units = self.context.product.settings.variables[variable].units
        self.context.store.arrays.finish(group, layouts, attributes | {"units": units})
        self.paths.append(group.path)
        for (time, leads), address in zip(group.runs, group.addresses(), strict=True):
            rows = slice(address.segments[0].row, address.segments[0].row + len(leads))
            if counts := members[rows][is_new[rows]].tolist():
                own = address if len(counts) == len(leads) else address.only(np.array(leads)[is_new[rows]].tolist())
                self.staged.add(variable, time, own, counts)

    def _note_late_truth(self) -> None:
        late: set[int] = set()
        for variable, hours in self.staged.valid_hours.items():
            with self.context.store.database.read() as connection:
                span = from_hours(min(hours)), from_hours(max(hours))
                runs = ledger.rounds_valid_between(connection, self.context.product.name, variable, *span)
            late |= {hour for run in runs for hour in run.valid_hours[run.rounds["closed"]].tolist()}.intersection(
                hours
            )
        if late:
            self.staged.notes.append(
                f"The truth of {count(len(late), 'valid time')}, up to {format_time(from_hours(max(late)))}, came "
                "after retention.corrections had passed. It is stored, but changes no score and no weight."
            )
