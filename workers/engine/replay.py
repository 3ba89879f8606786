"""Runs the history of a product's sources through the store, in order, a window of time at once."""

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
from workers.engine.scratch import forget_scored
from workers.sources import open_source

_WINDOW_ROWS = 2**17
_WINDOW_RUNS = 1024
_REMOTE_WINDOW_RUNS = 2
_EARLIEST, _LATEST = datetime.min.replace(tzinfo=UTC), datetime.max.replace(tzinfo=UTC)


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
        for name, source in sources.items():
            source.replaying = True
            if since is None and not source.is_local and name != TRUTH:
                self.notes.append(f"{name}: only recent runs are read. Give --from DATE to warm the weights on more.")
            first = since if name != TRUTH or source.is_local else since or min(self._init_times(), default=None)
            last = self.until and self.until - product.settings.shortest_delay if name == TRUTH else self.until
            self.offers[name] = find_new(self.context, name, source, first, last)
            self.problems += source.problems
            record_check(self.context, name, summarise(source.problems))
        if self.problems and not any(offer.fingerprints for offer in self.offers.values()):
            raise InputError(summarise(self.problems))
        self.notes += self._empty_sources(since)

    def _empty_sources(self, since: datetime | None) -> list[str]:
        """A word on each source that has never given anything, and has nothing now."""
        product = self.context.product
        with self.context.store.database.read() as connection:
            empty = [
                name
                for name, offer in self.offers.items()
                if not offer.fingerprints and not inputs.newest_time(connection, product.name, name)
            ]
        ends = {"from": since, "until": self.until}
        span = "".join(f" {word} {format_time(time)}" for word, time in ends.items() if time)
        check = "the dates, and each source's path" if span else "each source's path, or use `adaweather ingest`"
        return [f"{product.name}: nothing was found for {', '.join(empty)}{span}. Check {check}."] if empty else []

    def download_bytes(self) -> int:
        return sum(offer.source.download_bytes(list(offer.fingerprints)) for offer in self.offers.values())

    def run(self, report: Report = ignore) -> Outcome:
        init_times, size = self._init_times(), self._window_runs()
        outcome, first = Outcome(), _EARLIEST
        for done in range(size, len(init_times), size):
            last = init_times[done - 1]
            self._window(first, last, last, outcome)
            first = last + datetime.resolution
            report(done, len(init_times))
        self._window(first, _LATEST, self.until, outcome)
        report(len(init_times), len(init_times))
        return outcome

    def _window(self, first: datetime, last: datetime, horizon: datetime | None, outcome: Outcome) -> None:
        offers = {name: offer.between(first, last) for name, offer in self.offers.items()}
        for staged in take_offers(self.context, offers):
            self.problems += staged.problems
            self.notes += staged.notes
        advance(self.context, Clock(now(), replaying=True, horizon=horizon), outcome)
        if self.context.comparison and horizon:
            forget_scored(self.context, horizon)

    def _init_times(self) -> list[datetime]:
        return sorted({time for name, offer in self.offers.items() if name != TRUTH for time in offer.fingerprints})

    def _window_runs(self) -> int:
        if not all(offer.source.is_local or offer.source.is_cached for offer in self.offers.values()):
            return _REMOTE_WINDOW_RUNS
        product = self.context.product
        return max(1, min(_WINDOW_RUNS, _WINDOW_ROWS // (product.domain.size * rows_per_cell(product))))
