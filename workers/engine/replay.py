"""Runs the history of a product's sources through the store, oldest first, one window of runs at a time."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

from adaweather.config.source import TRUTH
from adaweather.errors import InputError
from adaweather.progress import Report, ignore
from adaweather.store import inputs
from adaweather.times import format_time, now
from workers.engine.advance import Outcome, advance
from workers.engine.compute.tiles import rows_per_cell
from workers.engine.context import Context
from workers.engine.ingest.offers import Offer, find_new, record_check, summarise, take_offers
from workers.engine.plan.clock import Clock
from workers.sources import open_source
from workers.sources.source import Source

_WINDOW_ROWS = 2**17
"""Runs times leads times variables times cells that are taken in before they are blended."""
_WINDOW_RUNS = 1024
_REMOTE_WINDOW_RUNS = 2
"""Downloads are slow, so little of them may be lost when a replay is interrupted."""
_EARLIEST = datetime.min.replace(tzinfo=UTC)
_LATEST = datetime.max.replace(tzinfo=UTC)


@dataclass
class Replay:
    """Lists the sources when it is made. What an earlier replay has published is not done again."""

    context: Context
    since: datetime | None = None
    until: datetime | None = None
    """Runs that start later are left out, and so is truth that becomes known later."""
    offers: dict[str, Offer] = field(init=False, default_factory=dict)
    problems: list[str] = field(init=False, default_factory=list)
    notes: list[str] = field(init=False, default_factory=list)

    def __post_init__(self) -> None:
        product = self.context.product
        since = self.since or product.settings.start
        sources = {name: open_source(product, name) for name in product.settings.sources}
        # The truth comes last, and so can start where the experts' runs do.
        for name, source in sources.items():
            self._list(name, source, since)
        if self.problems and not any(offer.fingerprints for offer in self.offers.values()):
            raise InputError(summarise(self.problems))
        self._note_empty_sources(since)

    def _list(self, name: str, source: Source, since: datetime | None) -> None:
        source.replaying = True
        if since is None and not source.is_local:
            if name == TRUTH:
                since = min(self._init_times(), default=None)
            else:
                self.notes.append(f"{name}: only recent runs are read. Give --from DATE to warm the weights on more.")
        until = self.until
        if until and name == TRUTH:
            until -= self.context.product.settings.shortest_delay
        self.offers[name] = find_new(self.context, name, source, since, until)
        self.problems += source.problems
        record_check(self.context, name, summarise(source.problems))

    def _note_empty_sources(self, since: datetime | None) -> None:
        """Names each source that has never given anything, and has nothing now."""
        product = self.context.product
        with self.context.store.database.read() as connection:
            empty = [
                name
                for name, offer in self.offers.items()
                if not offer.fingerprints and not inputs.newest_time(connection, product.name, name)
            ]
        if not empty:
            return
        ends = {"from": since, "until": self.until}
        span = "".join(f" {word} {format_time(time)}" for word, time in ends.items() if time)
        check = "the dates, and each source's path" if span else "each source's path, or use `adaweather ingest`"
        self.notes.append(f"{product.name}: nothing was found for {', '.join(empty)}{span}. Check {check}.")

    def download_bytes(self) -> int:
        return sum(offer.source.download_bytes(list(offer.fingerprints)) for offer in self.offers.values())

    def run(self, report: Report = ignore) -> Outcome:
        init_times = self._init_times()
        size = self._window_runs()
        outcome = Outcome()
        first = _EARLIEST
        for done in range(size, len(init_times), size):
            last = init_times[done - 1]
            self._run_window(first, last, outcome, horizon=last)
            first = last + datetime.resolution
            report(done, len(init_times))
        # The last window is open, for the truth that follows the last run.
        self._run_window(first, _LATEST, outcome, horizon=self.until)
        report(len(init_times), len(init_times))
        return outcome

    def _run_window(self, first: datetime, last: datetime, outcome: Outcome, *, horizon: datetime | None) -> None:
        """The horizon stops the plan where the next window's runs begin, which must not see any later truth."""
        offers = {name: offer.between(first, last) for name, offer in self.offers.items()}
        for staged in take_offers(self.context, offers):
            self.problems += staged.problems
            self.notes += staged.notes
        advance(self.context, Clock(now(), replaying=True, horizon=horizon), outcome)
        if horizon:
            self.context.mode.end_window(self.context, horizon)

    def _init_times(self) -> list[datetime]:
        return sorted({time for name, offer in self.offers.items() if name != TRUTH for time in offer.fingerprints})

    def _window_runs(self) -> int:
        if not all(offer.is_cheap for offer in self.offers.values()):
            return _REMOTE_WINDOW_RUNS
        product = self.context.product
        rows_of_run = product.domain.size * rows_per_cell(product)
        return max(1, min(_WINDOW_RUNS, _WINDOW_ROWS // rows_of_run))
