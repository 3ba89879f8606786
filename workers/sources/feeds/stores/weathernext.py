"""Google's WeatherNext: a store for each past year, and from some year on a store for each run."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import ClassVar

from adaweather.times import now
from workers.formats import remote
from workers.sources.feeds.feed import in_parallel
from workers.sources.feeds.stores.feed import Chunks, StoreFeed


class _WeatherNext(StoreFeed):
    licence = "CC-BY-4.0 for past data; Google's experimental terms for real-time data"
    credit = "WeatherNext, by Google DeepMind and Google Research"
    needs = "a Google account on the WeatherNext allowlist, with its key file in GOOGLE_APPLICATION_CREDENTIALS"
    years: ClassVar[range]
    """Those that are kept by the year."""
    runs_folder: ClassVar[str]

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        try:
            return super().available(since, until)
        except remote.DeniedError as error:
            raise remote.DeniedError(f"{error} It needs {self.needs}.") from None

    def _forget(self) -> None:
        super()._forget()
        self._complete: set[datetime] = set()

    def _stores_of_year(self, year: int) -> list[str]:
        return [self._below(f"{year}_to_{year + 1}/predictions.zarr")]

    def _is_complete(self, time: datetime) -> bool:
        return time in self._complete or remote.head(self._of_run(time, "success")) is not None

    def _below(self, path: str) -> str:
        return remote.join(self.addresses[0], path)

    def _of_run(self, time: datetime, name: str) -> str:
        return self._below(f"{self.runs_folder}/{time:%Y%m%d_%H}hr_01_preds/{name}")

    def _addresses(self, since: datetime, until: datetime) -> Sequence[str]:
        if since == until and since.year >= self.years.stop:
            return [self._of_run(since, "predictions.zarr")]
        years = [year for year in self.years if since.year <= year <= until.year]
        return [address for year in years for address in self._stores_of_year(year)]

    def _offered(self, since: datetime, until: datetime) -> dict[datetime, str]:
        change = datetime(self.years.stop, 1, 1, tzinfo=UTC)
        runs = self._runs(max(since, change), until)
        complete = [time for time, done in zip(runs, in_parallel(self._is_complete, runs), strict=True) if done]
        self._complete.update(complete)
        return (super()._offered(since, until) if since < change else {}) | dict.fromkeys(complete, "complete")


class WeatherNext2(_WeatherNext):
    title = "WeatherNext 2 (FGN)"
    addresses = ("gs://weathernext/weathernext_2_0_0/zarr",)
    years = range(2022, 2025)
    runs_folder = "2025_to_present"
    chunks = Chunks(value_bytes=3.2)


class WeatherNextGen(_WeatherNext):
    title = "WeatherNext Gen (GenCast), deprecated by Google"
    addresses = ("gs://weathernext/126478713_1_0/zarr",)
    years = range(2020, 2024)
    runs_folder = "126478713_2024_to_present"
    _YEAR_IDS = (124883614, 124958964, 125057031, 125156073)
    _USUALLY_WRITTEN = timedelta(hours=9)

    def _forget(self) -> None:
        super()._forget()
        self._listed: dict[int, list[str]] = {}

    def _stores_of_year(self, year: int) -> list[str]:
        if year not in self._listed:
            _, parts = remote.children(self._below(f"{self._YEAR_IDS[self.years.index(year)]}_{year}_to_{year + 1}"))
            self._listed[year] = [store for part in parts for store in remote.children(f"{part}/forecasts_15d")[1]]
        return self._listed[year]

    def _is_complete(self, time: datetime) -> bool:
        """It is not known to write a marker, so a store that is old enough counts, and its gaps are tried again."""
        if super()._is_complete(time):
            return True
        metadata = self._of_run(time, "predictions.zarr/.zmetadata")
        return now() > time + self._USUALLY_WRITTEN and remote.head(metadata) is not None

    def _is_filling(self, time: datetime) -> bool:
        return now() < time + 2 * self._USUALLY_WRITTEN
