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
from workers.sources.feeds.points.series import Series, Shortfall, download_all, plan_downloads

_LEAST_DAYS = 7


@dataclass
class History:
    """Plans when it is made. What an earlier one has fetched is not asked for again."""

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
        wanted = [series for own in self._series.values() for series in own]
        self.downloads = plan_downloads(wanted, to_hours(self.since) // 24)

    @property
    def cost(self) -> float:
        return sum(series.cost(len(days)) for series, days in self.downloads)

    def fetch(self, report: Report) -> None:
        """Raises where a replay had better wait: it cannot take in older data afterwards."""
        DownloadCache(self.product.settings.feeds.cache).forget_refusals()
        shortfall = download_all(self.downloads, report)
        if (stop := shortfall.stop) and (first_day := shortfall.complete_from):
            if not isinstance(stop, remote.RateLimitError) or first_day > today() - _LEAST_DAYS:
                raise UnavailableError(f"{stop} Run the same command again then: it goes on where it stopped.")
            del shortfall.failures[next(reversed(shortfall.failures))]
            self.since = from_hours(24 * first_day)
            self.notes.append(f"{stop} So the history is shortened to the last {today() - first_day} days.")
        self._judge(shortfall)
        fetched = [
            days.start for series, days in self.downloads if series not in shortfall.refusals | shortfall.failures
        ]
        self.oldest = max(self.since, from_hours(24 * min(fetched, default=today())))

    def _judge(self, shortfall: Shortfall) -> None:
        causes = {series: str(cause) for series, cause in (*shortfall.refusals.items(), *shortfall.failures.items())}
        for series, cause in causes.items():
            is_only_truth = all(each in causes for each in self._series.get(TRUTH, ()))
            if isinstance(series, ArchivedReports) or (is_only_truth and series in self._series.get(TRUTH, ())):
                raise UnavailableError(f"There are no observations to learn from. For {series}: {cause}")
            self.notes.append(f"Left out {series}: {cause}")
