"""Runs that are published as GRIB files with an index beside each. Only the variables' messages are fetched."""

from abc import abstractmethod
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import groupby
from typing import ClassVar

from cachetools import LRUCache

from adaweather.errors import InputError, UnavailableError
from adaweather.times import format_time, now
from adaweather.variable import CORE_VARIABLES
from workers.formats import grib
from workers.formats.block import ReadRequest
from workers.product import Product
from workers.sources.feeds.feed import Feed, in_parallel
from workers.sources.feeds.messages import Fetched, Fetcher, File, Spans
from workers.sources.feeds.mirrors import Mirrors
from workers.sources.feeds.parameters import FeedParameter, Needs, find_needs, parts_of
from workers.sources.requests import with_ingredients
from workers.sources.source import Fields, FileBlocks

_COMPLETE = "complete"
_SETTLED = timedelta(days=3)
"""An older run is no longer being published, so its last file stands for all."""
_KEPT_BYTES = 256 << 20
_FAILURES_IN_A_RUN = 2


class IndexedFeed(Feed):
    """A run is on offer once all its files are there, or with those that are when the product's deadline nears."""

    has_mirrors = True
    needs = "the grib extra"
    first_run: ClassVar[datetime]
    members: ClassVar[int]
    message_bytes: ClassVar[int]
    parameters: ClassVar[dict[str, FeedParameter]]
    """By variable."""

    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        super().__init__(product, name, paths)
        self._wanted = [request for request in self._requests.values() if parts_of(request, self.parameters)]
        if not self._wanted:
            given = (
                key for key, variable in CORE_VARIABLES.items() if parts_of(ReadRequest(variable), self.parameters)
            )
            raise InputError(f"It gives {', '.join(given)}, all as instants but the rain. Use files for others.")
        self._requests = with_ingredients(self._requests, ReadRequest.of(product, name))
        self._mirrors = Mirrors(self.addresses)

    @abstractmethod
    def _steps(self, time: datetime) -> Sequence[int]:
        """The hours at which a run is published, rising."""

    @abstractmethod
    def _files(self, time: datetime, step: int, names: frozenset[str]) -> list[File]: ...

    @abstractmethod
    def _spans(self, index: str, file: File) -> Spans:
        """Raises `ValueError` or `LookupError` on a damaged index."""

    def download_bytes(self, times: Sequence[datetime]) -> int:
        needs = (_merged(self._needs(time).values()) for time in times)
        return self.members * self.message_bytes * sum(len(names) for each in needs for names in each.values())

    def _forget(self) -> None:
        self._complete: set[datetime] = set()
        self._plans: dict[tuple[object, ...], dict[int, Needs]] = {}
        # A run with a gap is read again, but its whole leads are not fetched again.
        self._kept: LRUCache[tuple[object, ...], list[Fields]] = LRUCache(_KEPT_BYTES, _size_of)

    def _needs(self, time: datetime) -> dict[int, Needs]:
        parameters = {name: each for name, each in self.parameters.items() if time >= each.since}
        if (key := (time.hour, *parameters)) not in self._plans:
            leads, gap = super()._leads(time), self._product.settings.max_gap.total_seconds()
            self._plans[key] = find_needs(self._wanted, parameters, self._steps(time), leads, gap)
        return self._plans[key]

    def _leads(self, time: datetime) -> Sequence[int]:
        return list(self._needs(time))

    def _files_for(self, time: datetime, needs: Needs) -> list[File]:
        return [file for step in sorted(needs) for file in self._files(time, step, frozenset(needs[step]))]

    def _require_answer(self, time: datetime) -> None:
        self.notes += self._mirrors.call_roll(self._indexes(time)[0])

    def _offered(self, since: datetime, until: datetime) -> dict[datetime, str]:
        grib.require_eccodes()  # before anything is downloaded
        runs = self._runs(max(since, self.first_run), until)
        for time in {time.hour: time for time in runs}.values():
            self._note_unpublished(time, self._leads(time))
        if unsure := [time for time in runs if time not in self._complete]:
            self._require_answer(unsure[-1])
        marks = dict.fromkeys(runs, _COMPLETE) | dict(zip(unsure, in_parallel(self._state, unsure), strict=True))
        self._complete |= {time for time, mark in marks.items() if mark == _COMPLETE}
        return {time: mark for time, mark in marks.items() if mark}

    def _indexes(self, time: datetime) -> list[str]:
        return [file.index for file in self._files_for(time, _merged(self._needs(time).values()))]

    def _state(self, time: datetime) -> str:
        """A run's fingerprint, empty if it is not on offer."""
        settings, indexes, has = self._product.settings, self._indexes(time), self._mirrors.has
        is_due = now() >= time + settings.deadline - 2 * settings.sources[self._name].poll_period
        try:
            has_last = has(indexes[-1])
            if has_last and time < now() - _SETTLED:
                return _COMPLETE
            count = sum(in_parallel(has, indexes)) if has_last or (is_due and has(indexes[0])) else 0
        except UnavailableError as error:
            self.problems.append(f"{format_time(time)}: {error}")
            return ""
        return _COMPLETE if count == len(indexes) else f"{count} files" if count and is_due else ""

    def _read(self, time: datetime, leads: Sequence[int], cells: slice | None) -> Iterator[Fields]:
        """Leads that end with the same step go together. A file is held until the last of those that need it."""
        needs, keys, fetch = self._needs(time), [], Fetcher(self._mirrors, self._requests, self._spans).fetch
        files = {
            step: self._files_for(time, {step: names}) for step, names in _merged(needs[lead] for lead in leads).items()
        }
        held: dict[File, Fetched] = {}
        members: dict[str, dict[int, int]] = defaultdict(dict)
        faults: list[UnavailableError] = []
        lost = 0
        for last, together in groupby(leads, key=lambda lead: max(needs[lead])):
            group = list(together)
            keys.append(key := (time, *group))
            if (fields := self._kept.get(key)) is None:
                used = [file for step in _merged(needs[lead] for lead in group) for file in files[step]]
                new = [file for file in used if file not in held]
                held |= zip(new, in_parallel(fetch, new), strict=True)
                faults += (failed := [fault for file in new if (fault := held[file].fault)])
                fields = self._assemble({file: held[file] for file in used}, time, group)
                if (lost := lost + bool(failed and not fields)) == _FAILURES_IN_A_RUN:
                    break
                is_whole = all(held[file].blocks and not held[file].fault for file in used)
                is_whole &= all(each.values.shape[1] >= self.members for each in fields)
                if is_whole and 0 < _size_of(fields) <= _KEPT_BYTES:
                    self._kept[key] = fields
            self._count_members(members, fields, {lead: needs[lead] for lead in group})
            yield from (replace(each, values=each.values[..., cells]) if cells else each for each in fields)
            later = _merged(needs[lead] for lead in leads if max(needs[lead]) > last)
            held = {file: held[file] for step in later for file in files[step] if file in held}
        gaps = self._describe_gaps(time, members, self.members)
        self.notes += gaps
        if faults:
            raise faults[0]
        for key in () if gaps else keys:
            self._kept.pop(key, None)

    def _count_members(self, members: dict[str, dict[int, int]], fields: list[Fields], needs: dict[int, Needs]) -> None:
        for lead, steps in needs.items():
            for request in self._wanted:
                if set(parts_of(request, self.parameters)) <= set().union(*steps.values()):
                    members[request.variable.name][lead] = 0
        for each in fields:
            members[each.variable] |= dict.fromkeys(each.leads.tolist(), each.values.shape[1])

    def _assemble(self, fetched: dict[File, Fetched], time: datetime, leads: list[int]) -> list[Fields]:
        """A control run does not stand in for an ensemble whose own file is damaged."""
        offers = [FileBlocks(file.data, file.data, each.blocks) for file, each in fetched.items() if each.blocks]
        fewest = 2 if any(each.fault for each in fetched.values()) else 1
        return [each for each in self._fields(offers, time, leads, None) if each.values.shape[1] >= fewest]


def _merged(needs: Iterable[Needs]) -> Needs:
    merged: Needs = defaultdict(set)
    for step, names in (item for each in needs for item in each.items()):
        merged[step] |= names
    return merged


def _size_of(fields: list[Fields]) -> int:
    return sum(each.values.nbytes for each in fields)
