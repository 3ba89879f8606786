"""dynamical.org's Icechunk repositories, which hold each ensemble in tiles with all members and leads."""

import json
import sys
from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime
from typing import Any, ClassVar

import numpy as np

from adaweather import units
from adaweather.errors import InputError, UnavailableError, require
from workers.formats import remote
from workers.formats.block import Block, ReadRequest, to_seconds
from workers.formats.cf.container import Container
from workers.formats.geometry import Window
from workers.sources.feeds.indexed import ecmwf, gefs
from workers.sources.feeds.stores.arrays import FeedArray
from workers.sources.feeds.stores.feed import Chunks, FeedStore, StoreFeed
from workers.sources.feeds.stores.slots import select
from workers.sources.requests import with_defaults
from workers.sources.source import Fields

_CATALOGUE = "https://stac.dynamical.org"


class _Dynamical(StoreFeed):
    """Its address is that of a STAC collection, which says where the repository lies today."""

    licence = "CC-BY-4.0"
    needs = "Python 3.12 or later and the dynamical extra"
    is_rewritten = True
    arrays: ClassVar = {
        "temperature": FeedArray(("temperature_2m",)),
        "dew_point": FeedArray(("dew_point_temperature_2m",)),
        "humidity": FeedArray(("relative_humidity_2m",)),
        "cloud_cover": FeedArray(("total_cloud_cover_atmosphere",), counts_as_instant=True),
        "eastward_wind": FeedArray(("wind_u_10m",)),
        "northward_wind": FeedArray(("wind_v_10m",)),
        "wind_gust": FeedArray(("wind_gust_10m", "wind_gust_surface")),
        "pressure": FeedArray(("pressure_reduced_to_mean_sea_level",)),
    }

    def _blocks(self, file: Container, request: ReadRequest) -> list[Block]:
        if request.variable.usual_name == "precipitation" and not request.options.variable:
            rates = super()._blocks(file, with_defaults(request, variable="precipitation_surface"))
            return list(map(_as_totals, rates))
        return super()._blocks(file, request)

    def _connect(self, address: str) -> Any:
        icechunk = _library()
        try:
            location = json.loads(remote.get(address))["assets"]["icechunk-https"]["href"]
        except (ValueError, LookupError, TypeError):
            raise InputError("It is no STAC collection with an icechunk-https asset. Check the address.") from None
        store, self._snapshot = _open_main_branch(icechunk, location)
        return store

    def _read(self, time: datetime, leads: Sequence[int], cells: slice | None) -> Iterator[Fields]:
        """Icechunk's failed requests reach us as damaged chunks, so any fault may be an outage."""
        problems = len(self.problems)
        yield from super()._read(time, leads, cells)
        if len(self.problems) > problems:
            self._require_answer(time)

    def _fingerprints(self, store: FeedStore, times: list[datetime]) -> dict[datetime, str]:
        """The newest run is written again by the update that adds the next."""
        newest = store.first.starts.max()
        return {time: self._snapshot if to_seconds(time) == newest else "settled" for time in times}


class DynamicalIfs(_Dynamical):
    title = "ECMWF IFS ENS at dynamical.org"
    credit = f"{ecmwf.IfsEns.credit}; processed by dynamical.org"
    addresses = (f"{_CATALOGUE}/ecmwf-ifs-ens-forecast-15-day-0-25-degree/collection.json",)
    chunks = Chunks(leads=85, side=32, value_bytes=1)


class DynamicalAifs(_Dynamical):
    title = "ECMWF AIFS ENS at dynamical.org"
    credit = DynamicalIfs.credit
    addresses = (f"{_CATALOGUE}/ecmwf-aifs-ens-forecast/collection.json",)
    chunks = Chunks(leads=61, side=32, value_bytes=1)


class DynamicalGefs(_Dynamical):
    title = "NOAA GEFS at dynamical.org"
    credit = f"{gefs.Gefs.credit}; processed by dynamical.org"
    addresses = (f"{_CATALOGUE}/noaa-gefs-forecast-35-day/collection.json",)
    chunks = Chunks(leads=64, side=17, value_bytes=1)
    arrays: ClassVar = _Dynamical.arrays | {
        "minimum_temperature": FeedArray(("minimum_temperature_2m",), period_from=gefs.bucket_start),
        "maximum_temperature": FeedArray(("maximum_temperature_2m",), period_from=gefs.bucket_start),
    }


def _as_totals(rates: Block) -> Block:
    """The store has the mean rate since the step before."""
    leads = np.asarray(rates.leads)
    steps = np.unique(leads)
    periods = np.diff(steps, prepend=0)[steps.searchsorted(leads)]

    def load(slots: np.ndarray, window: Window) -> np.ndarray:
        per_second = units.convert(rates.load(slots, window), rates.units, "mm/s")
        return per_second * periods[slots, None, None].astype(np.float32)

    totals = replace(rates, units="mm", statistic="sum", periods=periods, load=load, standard_name=None)
    return select(totals, periods > 0)


def _library() -> Any:
    if sys.version_info < (3, 12):
        raise InputError("Icechunk needs Python 3.12 or later. Install on that, or use ECMWF's or NOAA's own feed.")
    return require("icechunk", extra="dynamical", purpose="Reading dynamical.org")


def _open_main_branch(icechunk: Any, location: str) -> tuple[Any, str]:
    """A Zarr store, and the id of its snapshot. Icechunk makes its own requests, so it is given our limits."""
    seconds = round(remote.RETRY["timeout"])
    options = {"allow_http": "true", "connect_timeout": f"{max(1, seconds // 4)}s", "timeout": f"{5 * seconds}s"}
    retries = icechunk.StorageRetriesSettings(
        max_tries=int(remote.RETRY["attempts"]), initial_backoff_ms=max(1, round(1000 * remote.RETRY["first_wait"]))
    )
    config = icechunk.RepositoryConfig(storage=icechunk.StorageSettings(retries=retries))
    try:
        session = icechunk.Repository.open(icechunk.http_storage(location, options), config).readonly_session("main")
    except icechunk.IcechunkError:
        raise UnavailableError(f"Cannot open the repository at {remote.redact(location)}. Try later.") from None
    return session.store, session.snapshot_id
