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
from adaweather.variable import USUAL_VARIABLES
from workers.formats import grib
from workers.formats.block import ReadRequest
from workers.product import Product
from workers.sources.feeds.feed import Feed, in_parallel
from workers.sources.feeds.indexed.messages import Fetched, Fetcher, File, Spans
from workers.sources.feeds.indexed.mirrors import Mirrors
from workers.sources.feeds.indexed.parameters import (
    LeadPlan,
    Needs,
    Parameters,
    needs_of,
    parameter_of,
    parts_of,
    plan_leads,
)
from workers.sources.requests import requests_for, with_defaults, with_ingredients
from workers.sources.source import Fields, FileBlocks

_COMPLETE = "complete"
_SETTLED = timedelta(days=3)
"""An older run is no longer being published, so its last file stands for all."""
_KEPT_BYTES = 256 << 20
_FAILURES_IN_A_RUN = 2
"""After so many steps that gave nothing but faults, the rest of a run is left for the next poll."""


class IndexedFeed(Feed):
    """A run is on offer once all its files are there, or with those that are when the product's deadline nears."""

    has_mirrors = True
    needs = "the grib extra"
    first_run: ClassVar[datetime]
    members: ClassVar[int]
    message_bytes: ClassVar[int]
    parameters: ClassVar[Parameters]
    """The usual variables that the provider has. It lacks all others that cannot be derived from these."""

    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        super().__init__(product, name, paths)
        variables = product.settings.variables
        self._requests = with_ingredients(self._requests, ReadRequest.of(product, name))
        self.lacks = [key for key in variables if not parts_of(key, self._requests, self.parameters)]
        if len(self.lacks) == len(variables):
            raise InputError(
                f"It gives {', '.join(self._all_it_gives())}, each at its usual height and with its usual statistic. "
                "Use files for others."
            )
        self._requests_by_parameter: dict[str, dict[str, ReadRequest]] = defaultdict(dict)
        for key, request in self._requests.items():
            if usual_name := parameter_of(request.variable, self.parameters):
                statistic = "point" if self.parameters[usual_name].counts_as_instant else None
                self._requests_by_parameter[usual_name][key] = with_defaults(request, statistic=statistic)
        self._mirrors = Mirrors(self.addresses)

    def _all_it_gives(self) -> list[str]:
        requests = with_ingredients(requests_for(USUAL_VARIABLES, ReadRequest()), ReadRequest())
        return [name for name in USUAL_VARIABLES if parts_of(name, requests, self.parameters)]

    @abstractmethod
    def _steps(self, time: datetime) -> Sequence[int]:
        """The hours at which a run is published, rising."""

    @abstractmethod
    def _files(self, time: datetime, step: int, names: frozenset[str]) -> list[File]: ...

    @abstractmethod
    def _spans(self, index: str, file: File) -> Spans:
        """Raises `ValueError` or `LookupError` on a damaged index."""

    def download_bytes(self, times: Sequence[datetime]) -> int:
        messages = sum(len(names) for time in times for names in needs_of(self._plan(time).values()).values())
        return messages * self.members * self.message_bytes

    def _forget(self) -> None:
        self._complete: set[datetime] = set()
        self._plans: dict[tuple[object, ...], dict[int, LeadPlan]] = {}
        # A run with a gap is read again, but its whole leads are not fetched again.
        self._kept: LRUCache[tuple[object, ...], list[Fields]] = LRUCache(_KEPT_BYTES, _size_of)

    def _plan(self, time: datetime) -> dict[int, LeadPlan]:
        """Runs of one cycle share a plan, as long as the provider publishes the same parameters."""
        parameters = {name: parameter for name, parameter in self.parameters.items() if time >= parameter.since}
        key = (time.hour, *parameters)
        if key not in self._plans:
            settings = self._product.settings
            leads = super()._leads(time)
            max_gap = settings.max_gap.total_seconds()
            steps = self._steps(time)
            self._plans[key] = plan_leads(settings.variables, self._requests, parameters, steps, leads, max_gap)
        return self._plans[key]

    def _leads(self, time: datetime) -> Sequence[int]:
        return list(self._plan(time))

    def _variables_at(self, time: datetime, lead: int) -> set[str]:
        return set(self._plan(time)[lead].variables)

    def _files_for(self, time: datetime, needs: Needs) -> list[File]:
        return [file for step in sorted(needs) for file in self._files(time, step, frozenset(needs[step]))]

    def _require_answer(self, time: datetime) -> None:
        self.notes += self._mirrors.call_roll(self._indexes(time)[0])

    def _offered(self, since: datetime, until: datetime) -> dict[datetime, str]:
        grib.require_eccodes()  # before anything is downloaded
        runs = self._runs(max(since, self.first_run), until)
        newest_of_each_cycle = {time.hour: time for time in runs}
        for time in newest_of_each_cycle.values():
            self._note_unpublished(time, self._leads(time))
        unsure = [time for time in runs if time not in self._complete]
        if unsure:
            self._require_answer(unsure[-1])
        marks = dict.fromkeys(runs, _COMPLETE)
        marks.update(zip(unsure, in_parallel(self._fingerprint, unsure), strict=True))
        self._complete |= {time for time, mark in marks.items() if mark == _COMPLETE}
        return {time: mark for time, mark in marks.items() if mark}

    def _indexes(self, time: datetime) -> list[str]:
        return [file.index for file in self._files_for(time, needs_of(self._plan(time).values()))]

    def _fingerprint(self, time: datetime) -> str:
        """Empty if the run is not on offer. Files come in order, so the last and the first say whether to count."""
        settings = self._product.settings
        indexes = self._indexes(time)
        is_published = self._mirrors.has
        is_due = now() >= time + settings.deadline - 2 * settings.sources[self._name].poll_period
        try:
            has_last = is_published(indexes[-1])
            if has_last and time < now() - _SETTLED:
                return _COMPLETE
            if not (has_last or (is_due and is_published(indexes[0]))):
                return ""
            count = sum(in_parallel(is_published, indexes))
        except UnavailableError as error:
            self.problems.append(f"{format_time(time)}: {error}")
            return ""
        if count == len(indexes):
            return _COMPLETE
        return f"{count} files" if count and is_due else ""

    def _read(self, time: datetime, leads: Sequence[int], cells: slice | None) -> Iterator[Fields]:
        """Leads that end with the same step go together. A file stays in memory until no later lead needs it."""
        plans = {lead: self._plan(time)[lead] for lead in leads}
        files = {step: self._files_for(time, {step: names}) for step, names in needs_of(plans.values()).items()}
        downloads = _Downloads(Fetcher(self._mirrors, self._requests_by_parameter, self._spans))

        def files_of(some_leads: Iterable[int]) -> list[File]:
            return [file for step in needs_of(plans[lead] for lead in some_leads) for file in files[step]]

        members: dict[str, dict[int, int]] = defaultdict(dict)
        groups = [(last, list(group)) for last, group in groupby(leads, key=lambda lead: max(plans[lead].needs))]
        failures = 0
        for last_step, group in groups:
            all_fields = self._kept.get((time, *group))
            if all_fields is None:
                faults_before = len(downloads.faults)
                all_fields = self._assemble(downloads.get(files_of(group)), time, group)
                if not all_fields and len(downloads.faults) > faults_before:
                    failures += 1
                if failures == _FAILURES_IN_A_RUN:
                    break
            _count_members(members, all_fields, {lead: plans[lead] for lead in group})
            for fields in all_fields:
                yield replace(fields, values=fields.values[..., cells]) if cells else fields
            downloads.keep_only(files_of(lead for lead in leads if max(plans[lead].needs) > last_step))
        gaps = self._describe_gaps(time, members, self.members)
        self.notes += gaps
        if downloads.faults:
            raise downloads.faults[0]
        if not gaps:
            for _, group in groups:
                self._kept.pop((time, *group), None)

    def _assemble(self, fetched: dict[File, Fetched], time: datetime, leads: list[int]) -> list[Fields]:
        """Makes the fields of some leads, and keeps them for a second reading of the run if they are whole."""
        offers = [FileBlocks(file.data, file.data, each.blocks) for file, each in fetched.items() if each.blocks]
        is_damaged = any(each.fault for each in fetched.values())
        # A control run does not stand in for an ensemble whose own file is damaged.
        fewest = 2 if is_damaged else 1
        all_fields = [fields for fields in self._fields(offers, time, leads, None) if fields.values.shape[1] >= fewest]
        has_all_files = len(offers) == len(fetched) and not is_damaged
        has_all_members = all(fields.values.shape[1] >= self.members for fields in all_fields)
        if has_all_files and has_all_members and 0 < _size_of(all_fields) <= _KEPT_BYTES:
            self._kept[time, *leads] = all_fields
        return all_fields


class _Downloads:
    """The files of a run that are in memory, and the faults of all that were fetched."""

    def __init__(self, fetcher: Fetcher) -> None:
        self._fetcher = fetcher
        self._in_memory: dict[File, Fetched] = {}
        self.faults: list[UnavailableError] = []

    def get(self, files: list[File]) -> dict[File, Fetched]:
        new = [file for file in files if file not in self._in_memory]
        for file, fetched in zip(new, in_parallel(self._fetcher.fetch, new), strict=True):
            self._in_memory[file] = fetched
            if fetched.fault:
                self.faults.append(fetched.fault)
        return {file: self._in_memory[file] for file in files}

    def keep_only(self, files: list[File]) -> None:
        self._in_memory = {file: self._in_memory[file] for file in files if file in self._in_memory}


def _count_members(members: dict[str, dict[int, int]], all_fields: list[Fields], plans: dict[int, LeadPlan]) -> None:
    """Enters how many members each variable has at each lead: none, where it was planned and did not come."""
    for lead, plan in plans.items():
        for name in plan.variables:
            members[name][lead] = 0
    for fields in all_fields:
        members[fields.variable] |= dict.fromkeys(fields.leads.tolist(), fields.values.shape[1])


def _size_of(all_fields: list[Fields]) -> int:
    return sum(fields.values.nbytes for fields in all_fields)
