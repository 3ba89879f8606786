"""Runs that are published as GRIB files with an index beside each. Only the variable's messages are fetched."""

from abc import abstractmethod
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import partial
from importlib.util import find_spec
from io import BytesIO
from typing import ClassVar

from cachetools import LRUCache

from adaweather.errors import InputError, UnavailableError, require
from adaweather.times import format_time, now
from workers.formats import grib, remote
from workers.product import Product
from workers.sources.feeds.feed import Feed, in_parallel
from workers.sources.feeds.mirrors import Mirrors
from workers.sources.source import Fields, Offer

Spans = dict[int, tuple[int, int | None]]
"""Where each member's message starts and ends, None being the end of the file. The control is member 0."""

_COMPLETE = "complete"
_SETTLED = timedelta(days=3)
"""An older run is no longer being published, so its last file stands for all."""
_KEPT_BYTES = 256 << 20
_FAILURES_IN_A_RUN = 2


@dataclass(frozen=True)
class File:
    """Paths below a mirror's root."""

    data: str
    index: str


class IndexedFeed(Feed):
    """A run is on offer once all its files are there, or with those that are when the product's deadline nears."""

    has_mirrors = True
    needs = "the grib extra"
    first_run: ClassVar[datetime]
    members: ClassVar[int]
    message_bytes: ClassVar[int]
    parameters: ClassVar[dict[str, str]]
    """By standard name, what the index calls a variable."""

    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        super().__init__(product, name, paths)
        variable = product.settings.variable
        if variable.standard_name not in self.parameters or variable.statistic != "point":
            raise InputError(f"It gives instant values of {' and '.join(self.parameters)}. Use files for others.")
        self._request = self._requests[variable.name]
        self._parameter, self._mirrors = self.parameters[variable.standard_name], Mirrors(self.addresses)

    @abstractmethod
    def _steps(self, time: datetime) -> Collection[int]:
        """The leads that a run is published at."""

    @abstractmethod
    def _files(self, time: datetime, lead: int) -> list[File]: ...

    @abstractmethod
    def _spans(self, index: str, file: File) -> Spans:
        """Raises `ValueError` or `LookupError` on a damaged index."""

    def download_bytes(self, times: Sequence[datetime]) -> int:
        return self.members * self.message_bytes * sum(len(self._leads(time)) for time in times)

    def _forget(self) -> None:
        self._complete: set[datetime] = set()
        # A run with a gap is read again, but its whole leads are not fetched again.
        self._kept: LRUCache[tuple[datetime, int], Fields] = LRUCache(_KEPT_BYTES, _size_of)

    def _leads(self, time: datetime) -> Sequence[int]:
        steps = self._steps(time)
        return [lead for lead in super()._leads(time) if lead in steps]

    def _require_answer(self, time: datetime) -> None:
        self.notes += self._mirrors.call_roll(self._indexes(time)[0])

    def _offered(self, since: datetime, until: datetime) -> dict[datetime, str]:
        if not find_spec("eccodes"):  # said before anything is downloaded
            require("eccodes", extra="grib", purpose="Reading GRIB")
        runs = self._runs(max(since, self.first_run), until)
        for time in {time.hour: time for time in runs}.values():
            self._note_unpublished(time, self._steps(time))
        if unsure := [time for time in runs if time not in self._complete]:
            self._require_answer(unsure[-1])
        marks = dict.fromkeys(runs, _COMPLETE) | dict(zip(unsure, in_parallel(self._state, unsure), strict=True))
        self._complete |= {time for time, mark in marks.items() if mark == _COMPLETE}
        return {time: mark for time, mark in marks.items() if mark}

    def _indexes(self, time: datetime) -> list[str]:
        return [file.index for lead in self._leads(time) for file in self._files(time, lead)]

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
        members: dict[int, int] = {}
        failures: list[UnavailableError] = []
        for lead in leads:
            try:
                field = self._kept.get((time, lead)) or self._fetch_field(time, lead)
            except UnavailableError as error:
                failures.append(error)
                if len(failures) == _FAILURES_IN_A_RUN:
                    break
                continue
            members[lead] = field.values.shape[1] if field else 0
            if field:
                yield replace(field, values=field.values[..., cells]) if cells else field
        if gaps := self._describe_gaps(time, members, self.members):
            self.notes.append(gaps)
        if failures:
            raise failures[0]
        for lead in () if gaps else leads:
            self._kept.pop((time, lead), None)

    def _fetch_field(self, time: datetime, lead: int) -> Fields | None:
        files = self._files(time, lead)
        fetched = in_parallel(lambda file: self._mirrors.first(partial(self._fetch_messages, file)), files)
        offers = [self._offer(file, messages) for file, messages in zip(files, fetched, strict=True) if messages]
        fields = list(self._fields(offers, time, [lead], None))
        if fields and fields[0].values.shape[1] >= self.members and _size_of(fields[0]) <= _KEPT_BYTES:
            self._kept[time, lead] = fields[0]
        return fields[0] if fields else None

    def _fetch_messages(self, file: File, root: str) -> dict[int, bytes] | None:
        """By member, from one mirror: offsets need not hold on another. None if the file is not published."""
        index, data = remote.join(root, file.index), remote.join(root, file.data)
        try:
            spans = self._spans(remote.get(index).decode(), file)
        except remote.AbsentError:
            return None
        except (ValueError, LookupError, TypeError):
            spans = {}
        if not spans:
            raise UnavailableError(f"{remote.redact(index)} is damaged or lacks {self._parameter}. Try later.")
        messages = in_parallel(lambda span: remote.get(data, *span), list(spans.values()))
        if not all(message.startswith(b"GRIB") and message.endswith(b"7777") for message in messages):
            raise UnavailableError(f"{remote.redact(data)} does not match its index. Try later.")
        return dict(zip(spans, messages, strict=True))

    def _offer(self, file: File, messages: dict[int, bytes]) -> Offer:
        """Members are numbered as the index has them: a control run outside the ensemble carries no number."""
        try:
            blocks = [
                replace(block, members=(member,), labelled=True)
                for member, message in messages.items()
                for block in grib.read_blocks(grib.read_messages(partial(BytesIO, message)), self._request)
            ]
        except InputError as error:
            raise UnavailableError(f"{file.data}: {error}") from None
        return Offer(file.data, file.data, {self._request.variable.name: blocks})


def _size_of(field: Fields) -> int:
    return field.values.nbytes
