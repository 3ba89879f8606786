"""One expert from two feeds: an archive of its early years, and the feed that took over."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime

from workers.sources.source import Fields, Source


class Spliced(Source):
    is_local = False

    def __init__(self, history: Source, change: datetime, current: Source) -> None:
        super().__init__()
        self.history, self.change, self.current = history, change, current
        self.licence = f"{current.licence}. Runs before {change:%Y-%m-%d}: {history.licence}"
        self.credit = f"{current.credit}. Runs before {change:%Y-%m-%d}: {history.credit}"

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        self.problems, self.notes = [], []
        last_of_history = self.change - datetime.resolution
        offered: dict[datetime, str] = {}
        # A call without any time asks for what is recent, which an archive does not have.
        earliest = since or until
        if earliest and earliest < self.change:
            offered |= self._ask(self.history, since, min(until or last_of_history, last_of_history))
        if until is None or until >= self.change:
            found = self._ask(self.current, since and max(since, self.change), until)
            offered |= {time: mark for time, mark in found.items() if time >= self.change}
        return offered

    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        for source, share in self._shares(times):
            with self._passing_on_remarks(source):
                yield from source.read(share, cells)

    def download_bytes(self, times: Sequence[datetime]) -> int:
        return sum(source.download_bytes(share) for source, share in self._shares(times))

    def _ask(self, source: Source, since: datetime | None, until: datetime | None) -> dict[datetime, str]:
        with self._passing_on_remarks(source):
            return source.available(since, until)

    def _shares(self, times: Sequence[datetime]) -> list[tuple[Source, list[datetime]]]:
        """Each feed that has some of these times, with those."""
        early = [time for time in times if time < self.change]
        late = [time for time in times if time >= self.change]
        return [(source, share) for source, share in ((self.history, early), (self.current, late)) if share]

    @contextmanager
    def _passing_on_remarks(self, source: Source) -> Iterator[None]:
        source.problems, source.notes = [], []
        yield
        self.problems += source.problems
        self.notes += source.notes
