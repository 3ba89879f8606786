"""Has sources read tile by tile, and turns what was written into entries for the catalogue.

What is already there changes nothing. New values replace old ones cell by cell, and a gap never does.
"""

import secrets
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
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
from workers.engine.ingest.task import IngestWork, ReadResult, Reserved, WrittenGroup, read_part
from workers.sources.source import Source

_TILES_IN_PART = 4
"""How many tiles one task reads, where a source can be read in parts."""


@dataclass(eq=False)
class Staged:
    """Arrays that are written, and that nothing points to yet."""

    source: str
    stored: dict[tuple[str, datetime], Input]
    """By variable and time, what the store had when the reading began."""
    fields_read: int = 0
    fields_new: int = 0
    arrivals: dict[tuple[str, datetime], Input] = field(default_factory=dict)
    """The leads that are new or changed."""
    held: dict[str, list[Input]] = field(default_factory=dict)
    """By reason. A stored forecast that waits for its run may be among them, once there are others to judge it by."""
    others: list["Staged"] = field(default_factory=list)
    """These are for sources that were not read, and only have something held aside."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    station: str | None = None
    """The user's own station, if these are its values."""
    observed: dict[str, list[int]] = field(default_factory=dict)
    """As `ReadResult.observed`."""

    def add(self, arrival: Input) -> None:
        self.fields_new += len(arrival.members)
        self.arrivals[arrival.key] = arrival.over(self.arrivals.get(arrival.key))

    def hold(self, doubt: Doubt) -> None:
        """Holds these leads aside, and takes them out of the arrivals."""
        doubted, reason = doubt
        self.held.setdefault(reason, []).append(doubted)
        arrival = self.arrivals.pop(doubted.key, None)
        if not arrival:
            return
        self.fields_new -= len(doubted.members)
        rest = arrival.only(set(arrival.address.leads).difference(doubted.address.leads))
        if rest:
            self.arrivals[doubted.key] = rest

    @property
    def valid_hours(self) -> dict[str, list[int]]:
        """By variable, the hours since 1970 whose truth is new."""
        hours: dict[str, list[int]] = defaultdict(list)
        if self.source == TRUTH:
            for arrival in self.arrivals.values():
                hours[arrival.variable] += arrival.address.shifted(to_hours(arrival.time)).leads
        return hours

    def commit(self, connection: Connection, product: str) -> None:
        """Enters the arrivals and what is held aside into the catalogue, within the caller's transaction."""
        changes = []
        for key, arrival in self.arrivals.items():
            old = self.stored.get(key)
            changes.append((old, arrival.over(old)))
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
    # All sources start before any is waited for, so that they are read side by side.
    tasks = [stager.start() for stager in stagers]
    staged = [stager.finish(list(results)) for stager, results in zip(stagers, tasks, strict=True)]
    context.store.arrays.sync([path for stager in stagers for path in stager.paths])
    _hold_aside(context, staged)
    return staged


@again_on_conflict
def release_held(context: Context, held_id: str) -> int:
    """Enter what was held aside, over whatever is stored for the same leads. Returns how many fields it has."""
    name = context.product.name
    with context.publishing() as connection:
        released = [entry.input for entry in held.read_held(connection, name) if entry.id == held_id]
        if not released:
            raise NotFoundError(f"Nothing of {name!r} is held aside as {held_id!r}. `adaweather status` lists what is.")
        source = released[0].source
        stored = inputs.source_inputs(connection, name, source, released[0].time, released[-1].time)
        staged = Staged(source, {entry.key: entry for entry in stored})
        for arrival in released:
            staged.add(arrival)
        staged.commit(connection, name)
        held.mark_released(connection, name, held_id)
    return staged.fields_new


def _hold_aside(context: Context, read: list[Staged]) -> None:
    """Holds aside what is implausible among the arrivals, and says so in the notes."""
    by_source = {staged.source: staged for staged in read}
    for doubt in list(from_the_future(context.product, _arrivals(read))):
        by_source[doubt.input.source].hold(doubt)
    for doubt in _far_from_the_experts(context, _arrivals(read), has_truth=TRUTH in by_source):
        source = doubt.input.source
        if source not in by_source:
            # It is a stored forecast of a source that was not read. The first that was read commits it.
            by_source[source] = Staged(source, {})
            read[0].others.append(by_source[source])
        by_source[source].hold(doubt)
    for staged in by_source.values():
        notes = staged.notes if staged in read else read[0].notes
        for reason, doubted in staged.held.items():
            when = format_time(doubted[0].time)
            notes.append(f"{staged.source}, {when}: held aside. {reason} `adaweather status` lists it.")


def _arrivals(read: list[Staged]) -> list[Input]:
    return [arrival for staged in read for arrival in staged.arrivals.values()]


def _far_from_the_experts(context: Context, arrivals: list[Input], *, has_truth: bool) -> Iterable[Doubt]:
    """Judges the arrivals, and the stored forecasts that wait for their run, by the forecasts of the same times."""
    if not arrivals:
        return []
    product = context.product
    first = min(arrival.time for arrival in arrivals)
    last = max(arrival.time for arrival in arrivals)
    if has_truth:
        # A day's truth is compared with the shortest leads, whose runs may have started before that day.
        first -= timedelta(hours=product.settings.leads[0] + 24)
    with context.store.database.read() as connection:
        stored = inputs.forecasts_between(connection, product.name, first, last)
        released = [entry.input for entry in held.read_held(connection, product.name, released=True)]
    # An arrival takes the place of what is stored for the same source, variable and time.
    latest = {(entry.source, *entry.key): entry for entry in (*stored, *arrivals) if entry.source != TRUTH}
    forecasts = list(latest.values())
    waiting = [forecast for forecast in forecasts if forecast.pending and forecast not in released]
    return far_from_the_experts(context.store.arrays, product, arrivals + waiting, forecasts)


class _Stager:
    """Reads one source: `start` hands out the tasks, and `finish` makes entries of what they wrote."""

    def __init__(
        self, context: Context, name: str, source: Source, times: Sequence[datetime], station: str | None
    ) -> None:
        self._context = context
        self._source = source
        self._times = times
        self._old_problems = len(source.problems)
        self._old_notes = len(source.notes)
        self.paths: list[str] = []
        """The groups that were written and are kept."""
        product = context.product
        with context.store.database.read() as connection:
            stored = inputs.source_inputs(connection, product.name, name, times[0], times[-1]) if times else []
            own_stations = stations.read_stations(connection, product.name) if name == TRUTH and not station else []
        self._staged = Staged(name, {entry.key: entry for entry in stored}, station=station)
        self._reserved = [
            Reserved(variable, place.cell, own_station.reserved_hours(variable))
            for own_station in own_stations
            for place in product.places
            if place.id == own_station.place
            for variable in own_station.measured
        ]

    def start(self, *, whole: bool = False) -> Iterator[ReadResult]:
        """One task for each part of the cells, or a single one for the `whole` domain."""
        if not self._times:
            return iter([ReadResult()])
        context = self._context
        cells = context.product.domain.size
        tile = tile_cells(context.product)
        part_cells = _TILES_IN_PART * tile
        whole = whole or cells <= part_cells or not self._source.reads_parts(self._times)
        work = IngestWork(
            arrays=context.store.arrays,
            product=context.product.name,
            name=self._staged.source,
            source=self._source,
            times=self._times,
            stored={key: entry.address for key, entry in self._staged.stored.items()},
            token=secrets.token_hex(6),
            cells=cells,
            tile_cells=tile,
            part_cells=cells if whole else part_cells,
            reserved=self._reserved,
            wants_doubted=whole and context.mode.holds_wrong_fields,
        )
        parts = [None] if whole else cut_cells(cells, part_cells)
        return context.executor.map(read_part, [work] * len(parts), parts)

    def finish(self, parts: list[ReadResult]) -> Staged:
        first = parts[0]
        if len(parts) > 1 and any(part.problems or part.notes or part.groups != first.groups for part in parts):
            # Whether a field is sound is judged on all of its cells.
            self._discard(parts)
            return self.finish(list(self.start(whole=True)))
        staged = self._staged
        staged.problems = first.problems
        staged.notes = first.notes
        staged.fields_read = first.unchanged
        staged.observed = first.observed
        doubted: list[Input] = []
        for number, written in enumerate(first.groups):
            members = np.max([part.members[number] for part in parts], axis=0)
            is_new = np.any([part.changed[number] for part in parts], axis=0) & (members > 0)
            arrivals = self._complete(written, members, is_new)
            if written.is_doubted:
                doubted += arrivals
                continue
            staged.fields_read += int((members > 0).sum())
            for arrival in arrivals:
                staged.add(arrival)
        self._hold_out_of_range(doubted)
        self._note_late_truth()
        return staged

    def _discard(self, parts: list[ReadResult]) -> None:
        """Deletes what the tasks wrote, and the remarks that they left on the source if they ran in this process."""
        for path in {written.group.path for part in parts for written in part.groups}:
            self._context.store.arrays.delete(path)
        del self._source.problems[self._old_problems :]
        del self._source.notes[self._old_notes :]

    def _complete(self, written: WrittenGroup, members: np.ndarray, is_new: np.ndarray) -> list[Input]:
        """Writes a group's metadata, and returns an entry for each run's new leads. A group with none is deleted.

        `members` and `is_new` have a value for each of its rows.
        """
        arrays, group = self._context.store.arrays, written.group
        if not is_new.any():
            arrays.delete(group.path)
            return []
        units = self._context.product.settings.variables[written.variable].units
        arrays.finish(group, written.layouts, written.attributes | {"units": units})
        self.paths.append(group.path)
        arrivals = []
        for (time, leads), address in zip(group.runs, group.addresses(), strict=True):
            first_row = address.segments[0].row
            rows = slice(first_row, first_row + len(leads))
            counts = tuple(members[rows][is_new[rows]].tolist())
            if not counts:
                continue
            new = address if len(counts) == len(leads) else address.only(np.array(leads)[is_new[rows]].tolist())
            arrivals.append(Input(self._staged.source, written.variable, time, new, counts))
        return arrivals

    def _hold_out_of_range(self, doubted: list[Input]) -> None:
        """Holds one entry for each variable and time. What was sound of the same leads stays among the arrivals."""
        joined: dict[tuple[str, datetime], Input] = {}
        for entry in doubted:
            joined[entry.key] = entry.over(joined.get(entry.key))
        for entry in joined.values():
            reason = out_of_range(self._context.product.settings.variables[entry.variable])
            self._staged.held.setdefault(reason, []).append(entry)

    def _note_late_truth(self) -> None:
        """Says which valid times came too late to be learned from."""
        product = self._context.product.name
        late: set[int] = set()
        for variable, hours in self._staged.valid_hours.items():
            first, last = from_hours(min(hours)), from_hours(max(hours))
            with self._context.store.database.read() as connection:
                runs = ledger.rounds_valid_between(connection, product, variable, first, last)
            closed = {hour for run in runs for hour in run.valid_hours[run.rounds["closed"]].tolist()}
            late |= closed.intersection(hours)
        if late:
            self._staged.notes.append(
                f"The truth of {count(len(late), 'valid time')}, up to {format_time(from_hours(max(late)))}, came "
                "after retention.corrections had passed. It is stored, but changes no score and no weight."
            )
