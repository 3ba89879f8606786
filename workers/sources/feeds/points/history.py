"""Downloads the history of all of a product's feeds together, before a replay reads it."""

from dataclasses import dataclass, field
from datetime import datetime

from adaweather.config.source import TRUTH
from adaweather.errors import UnavailableError
from adaweather.progress import Report
from adaweather.times import from_hours, to_hours
from workers.formats import remote
from workers.product import Product
from workers.sources import open_source
from workers.sources.feeds.points.cache import DownloadCache, today
from workers.sources.feeds.points.feed import PointFeed
from workers.sources.feeds.points.metar import ArchivedReports
from workers.sources.feeds.points.series import Series, download_all, plan_downloads

_LEAST_DAYS = 7
"""A history that the quota cuts shorter than this is not worth starting with."""


@dataclass
class History:
    """The downloads that a replay needs. They are planned at once, without what the cache already has."""

    product: Product
    since: datetime
    """Moves forward if the quota ends first."""
    oldest: datetime = field(init=False)
    """How far back `fetch` has added to the cache."""
    notes: list[str] = field(init=False, default_factory=list)

    def __post_init__(self) -> None:
        self._series: dict[str, list[Series]] = {}
        for name in self.product.settings.sources:
            if isinstance(source := open_source(self.product, name), PointFeed):
                self._series[name] = [series for series in source.series if not series.is_optional]
        wanted = [series for of_source in self._series.values() for series in of_source]
        self.downloads = plan_downloads(wanted, to_hours(self.since) // 24)

    @property
    def cost(self) -> float:
        return sum(series.cost(len(days)) for series, days in self.downloads)

    def fetch(self, report: Report) -> None:
        """Raises where a replay had better wait: it cannot take in older data afterwards."""
        DownloadCache(self.product.settings.feeds.cache).forget_refusals()
        shortfall = download_all(self.downloads, report)
        if shortfall.stop and shortfall.complete_from:
            self._shorten(shortfall.stop, shortfall.complete_from)
            # The series that was being asked for at the stop is not at fault.
            shortfall.failures.popitem()
        causes = {series: str(cause) for series, cause in (*shortfall.refusals.items(), *shortfall.failures.items())}
        self._leave_out(causes)
        first_days = [days.start for series, days in self.downloads if series not in causes]
        self.oldest = max(self.since, from_hours(24 * min(first_days, default=today())))

    def _shorten(self, stop: UnavailableError, first_day: int) -> None:
        if not isinstance(stop, remote.RateLimitError) or first_day > today() - _LEAST_DAYS:
            raise UnavailableError(f"{stop} Run the same command again then: it goes on where it stopped.")
        self.since = from_hours(24 * first_day)
        self.notes.append(f"{stop} So the history is shortened to the last {today() - first_day} days.")

    def _leave_out(self, causes: dict[Series, str]) -> None:
        """A replay can do without a model, but not without an airport's reports, or without any truth at all."""
        truth = self._series.get(TRUTH, [])
        lacks_all_truth = all(series in causes for series in truth)
        for series, cause in causes.items():
            if isinstance(series, ArchivedReports) or (lacks_all_truth and series in truth):
                raise UnavailableError(f"There are no observations to learn from. For {series}: {cause}")
            self.notes.append(f"Left out {series}: {cause}")
