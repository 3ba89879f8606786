"""ARCO-ERA5. Its time axis runs to 2050, and only its attributes say how far the data reach."""

from datetime import date, datetime, timedelta
from typing import ClassVar

from adaweather.errors import InputError
from workers.sources.feeds.stores.arrays import ERA5_ARRAYS, FeedArray
from workers.sources.feeds.stores.feed import FeedStore, StoreFeed

COPERNICUS_LICENCE = "CC-BY-4.0"
COPERNICUS_CREDIT = "Contains modified Copernicus Climate Change Service information (ERA5)"


def _hour_before(hour: int) -> int:
    return hour - 1


class Arco(StoreFeed):
    """A day is read when it appears as preliminary ERA5T, and again when final ERA5 has replaced it."""

    title = "ARCO-ERA5"
    is_truth = True
    is_rewritten = True
    licence = COPERNICUS_LICENCE
    credit = f"{COPERNICUS_CREDIT}, through Google's ARCO-ERA5"
    addresses = ("https://storage.googleapis.com/gcp-public-data-arco-era5/ar/full_37-1h-0p25deg-chunk-1.zarr-v3",)
    arrays: ClassVar = ERA5_ARRAYS | {
        "precipitation": FeedArray(("total_precipitation",), "m", _hour_before),
        "minimum_temperature": FeedArray(("minimum_2m_temperature_since_previous_post_processing",), "K", _hour_before),
        "maximum_temperature": FeedArray(("maximum_2m_temperature_since_previous_post_processing",), "K", _hour_before),
    }
    patience = timedelta(days=12)

    def _fingerprints(self, store: FeedStore, times: list[datetime]) -> dict[datetime, str]:
        first, final = _day(store, "valid_time_start"), _day(store, "valid_time_stop")
        last = final
        if "valid_time_stop_era5t" in store.file.attrs:
            last = max(final, _day(store, "valid_time_stop_era5t"))
        return {time: "final" if time.date() <= final else "ERA5T" for time in times if first <= time.date() <= last}

    def _is_filling(self, time: datetime) -> bool:
        """Whole days inside the stated range have been empty, and were filled later."""
        return True


def _day(store: FeedStore, attribute: str) -> date:
    try:
        return date.fromisoformat(str(store.file.attrs[attribute])[:10])
    except (KeyError, ValueError):
        raise InputError(
            f"{store.label} has no date in {attribute}, as ARCO-ERA5 has. For another store, keep path and remove feed."
        ) from None
