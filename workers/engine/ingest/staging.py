"""Has sources read tile by tile, and turns what was written into entries for the catalogue.

What is already there changes nothing. New values replace old ones cell by cell, and a gap never does.
"""

import secrets
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from copy import copy
from dataclasses import dataclass, field
from datetime import datetime, timedelta

import numpy as np
from sqlalchemy import Connection

from adaweather.config.source import TRUTH
from adaweather.errors import NotFoundError
from adaweather.store import held, inputs, ledger, stations
from adaweather.store.database import again_on_conflict
from adaweather.store.inputs import Input
from adaweather.times import format_time, from_hours, to_hours
from adaweather.words import count
from workers.engine.compute.tiles import cut_cells, tile_cells
from workers.engine.context import Context
from workers.engine.ingest.plausibility import Doubt, far_from_the_experts, from_the_future, out_of_range
from workers.engine.ingest.task import IngestWork, ReadResult, read_part
from workers.sources.source import Source

_TILES_IN_PART = 4


@dataclass(eq=False)
class Staged:
    """Arrays that are written, and that nothing points to yet."""

    source: str
    stored: dict[tuple[str, datetime], Input]
    fields_read: int = 0
    fields_new: int = 0
    arrivals: dict[tuple[str, datetime], Input] = field(default_factory=dict)
    """The leads that are new or changed."""
    held: dict[str, list[Input]] = field(default_factory=dict)
    """By reason. A stored forecast that waits for its run may be among them, once there are others to judge it by."""
    others: list["Staged"] = field(default_factory=list)
    """Of sources that were not read, and only have something held."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    station: str | None = None
    """The user's own station, if these are its values."""
    observed: dict[str, list[int]] = field(default_factory=dict)

    def add(self, arrival: Input) -> None:
        self.fields_new += len(arrival.members)
        self.arrivals[arrival.key] = arrival.over(self.arrivals.get(arrival.key))

    def hold(self, doubt: Doubt) -> None:
        doubted, reason = doubt
        self.held.setdefault(reason, []).append(doubted)
        if arrival := self.arrivals.pop(doubted.key, None):
            self.fields_new -= len(doubted.members)
            if rest := arrival.only(set(arrival.address.leads).difference(doubted.address.leads)):
                self.arrivals[doubted.key] = rest

    @property
    def valid_hours(self) -> dict[str, list[int]]:
        """By variable, those whose truth is new."""
        hours: dict[str, list[int]] = defaultdict(list)
        for each in self.arrivals.values() if self.source == TRUTH else ():
            hours[each.variable] += each.address.shifted(to_hours(each.time)).leads
        return hours

    def commit(self, connection: Connection, product: str) -> None:
        changes = [(self.stored.get(key), each.over(self.stored.get(key))) for key, each in self.arrivals.items()]
        inputs.replace_inputs(connection, product, changes)
        for variable, hours in self.valid_hours.items():
            ledger.announce_truth(connection, product, variable, from_hours(min(hours)), from_hours(max(hours)))
        if self.station:
            stations.mark_measured(connection, self.station, self.observed)
        for reason, doubted in self.held.items():
            held.hold(connection, product, reason, doubted)
            inputs.remove_inputs(connection, product, doubted)
        for other in self.others:
            other.commit(connection, product)

    def summary(self) -> str:
        noun = "valid time" if self.source == TRUTH else "field"
        return f"{self.source}: {count(self.fields_read, noun)} read, {self.fields_new} new or changed."


def stage(
    context: Context, wanted: Mapping[str, tuple[Source, Sequence[datetime]]], station: str | None = None
) -> list[Staged]:
    """Read these times of each source, and write whatever differs from the store.

    Where the user's own station gives the truth, no other is taken, unless this comes from that `station`.
    """
    stagers = [_Stager(context, name, source, sorted(times), station) for name, (source, times) in wanted.items()]
    tasks = [stager.start() for stager in stagers]
    staged = [stager.finish(list(results)) for stager, results in zip(stagers, tasks, strict=True)]
    for stager in stagers:
        stager.hold_wrong_fields()
    context.store.arrays.sync([path for stager in stagers for path in stager.paths])
    return _hold_aside(context, {each.source: each for each in staged})


@again_on_conflict
def release_held(context: Context, held_id: str) -> int:
    """Enter what was held aside, over whatever is stored for the same leads. Returns how many fields it has."""
    name = context.product.name
    with context.publishing() as connection:
        found = [each.input for each in held.read_held(connection, name) if each.id == held_id]
        if not found:
            raise NotFoundError(f"Nothing of {name!r} is held aside as {held_id!r}. `adaweather status` lists what is.")
        stored = inputs.source_inputs(connection, name, found[0].source, found[0].time, found[-1].time)
        staged = Staged(found[0].source, {each.key: each for each in stored})
        for each in found:
            staged.add(each)
        staged.commit(connection, name)
        held.mark_released(connection, name, held_id)
    return staged.fields_new


def _hold_aside(context: Context, staged: dict[str, Staged]) -> list[Staged]:
    product, asked = context.product, list(staged.values())
    for doubt in list(from_the_future(product, [each for own in asked for each in own.arrivals.values()])):
        staged[doubt.input.source].hold(doubt)
    if arrivals := [each for own in asked for each in own.arrivals.values()]:
        first, last = min(each.time for each in arrivals), max(each.time for each in arrivals)
        reach = timedelta(hours=product.settings.leads[0] + 24) if TRUTH in staged else timedelta(0)
        with context.store.database.read() as connection:
            stored = inputs.forecasts_between(connection, product.name, first - reach, last)
            trusted = [each.input for each in held.read_held(connection, product.name, released=True)]
        forecasts = {(each.source, *each.key): each for each in (*stored, *arrivals) if each.source != TRUTH}
        waiting = [each for each in forecasts.values() if each.pending and each not in trusted]
        for doubt in far_from_the_experts(context.store.arrays, product, arrivals + waiting, list(forecasts.values())):
            staged.setdefault(doubt.input.source, Staged(doubt.input.source, {})).hold(doubt)
    for own in staged.values():
        for reason, doubted in own.held.items():
            said = f"{own.source}, {format_time(doubted[0].time)}: held aside. {reason} `adaweather status` lists it."
            (own if own in asked else asked[0]).notes.append(said)
    asked[0].others = [each for each in staged.values() if each not in asked] if asked else []
    return asked


class _Stager:
    def __init__(
        self, context: Context, name: str, source: Source, times: Sequence[datetime], station: str | None
    ) -> None:
        self.context, self.source, self.times = context, source, times
        self.paths: list[str] = []
        self.wrong_variables: set[str] = set()
        self.said = len(source.problems), len(source.notes)
        with context.store.database.read() as connection:
            stored = inputs.source_inputs(connection, context.product.name, name, times[0], times[-1]) if times else []
            own = stations.read_stations(connection, context.product.name) if name == TRUTH and not station else []
        self.staged = Staged(name, {each.key: each for each in stored}, station=station)
        self.reserved = [
            (variable, place.cell, each.reserved_hours(variable))
            for each in own
            for place in context.product.places
            if place.id == each.place
            for variable in each.measured
        ]

    def start(self, *, whole: bool = False) -> Iterator[ReadResult]:
        context, cells, tile = self.context, self.context.product.domain.size, tile_cells(self.context.product)
        if not self.times:
            return iter([ReadResult()])
        whole = whole or cells <= _TILES_IN_PART * tile or not self.source.reads_parts(self.times)
        reading = IngestWork(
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
            reserved=self.reserved,
        )
        parts = [None] if whole else cut_cells(cells, reading.part_cells)
        return context.executor.map(read_part, [reading] * len(parts), parts)

    def finish(self, parts: list[ReadResult]) -> Staged:
        staged, first = self.staged, parts[0]
        if parts[1:] and any(part.problems or part.notes or part.groups != first.groups for part in parts):
            # Whether a field is sound is judged on all of it.
            for path in {each.group.path for part in parts for each in part.groups}:
                self.context.store.arrays.delete(path)
            self._forget_remarks()
            return self.finish(list(self.start(whole=True)))
        staged.problems, staged.notes, staged.fields_read = first.problems, first.notes, first.unchanged
        staged.observed, self.wrong_variables = first.observed, first.wrong_variables
        for number in range(len(first.groups)):
            self._enter(number, parts)
        self._note_late_truth()
        return staged

    def hold_wrong_fields(self) -> None:
        """Read again with the fields that were left out. What then differs is what they hold."""
        staged, wrong = self.staged, self.source.wrong_fields
        if not (wrong and self.wrong_variables) or self.context.comparison:
            return
        taken = {key: each.over(staged.stored.get(key)) for key, each in staged.arrivals.items()}
        again = copy(self)  # It shares `paths`.
        again.staged = Staged(staged.source, staged.stored | taken)
        again.said = len(self.source.problems), len(self.source.notes)
        wrong.are_kept = True
        try:
            found = again.finish(list(again.start(whole=True))).arrivals
        finally:
            wrong.are_kept = False
            again._forget_remarks()
        for each in found.values():
            if each.variable in self.wrong_variables:
                reason = out_of_range(self.context.product.settings.variables[each.variable])
                staged.held.setdefault(reason, []).append(each)

    def _forget_remarks(self) -> None:
        del self.source.problems[self.said[0] :], self.source.notes[self.said[1] :]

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
                self.staged.add(Input(self.staged.source, variable, time, own, tuple(counts)))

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
