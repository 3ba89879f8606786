"""Salient's GEM, which is unrelated to Canada's model of that name."""

import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, ClassVar

import numpy as np

from adaweather.errors import InputError, require
from adaweather.variable import Statistic
from workers.formats import cf
from workers.formats.block import Block, ReadRequest, to_time
from workers.formats.cf.container import Container
from workers.formats.remote.zarr_store import RemoteStore
from workers.product import Product
from workers.sources.feeds.stores.feed import Chunks, FeedStore, StoreFeed
from workers.sources.requests import with_defaults

_KEYS = {
    "endpoint": "SALIENT_DIRECT_URL",
    "access_key_id": "SALIENT_DIRECT_ID",
    "secret_access_key": "SALIENT_DIRECT_SECRET",
}
_DAILY: dict[str | None, tuple[str, Statistic]] = {
    "temperature": ("temp", "mean"),
    "minimum_temperature": ("tmin", "minimum"),
    "maximum_temperature": ("tmax", "maximum"),
    "humidity": ("rh", "mean"),
    "cloud_cover": ("cc", "mean"),
    "wind_speed": ("wspd", "mean"),
    "wind_gust": ("wgst", "maximum"),
    "pressure": ("mslp", "mean"),
    "precipitation": ("precip", "sum"),
}
"""By usual variable, its array, and the statistic of each day that this holds."""
_DAY = timedelta(days=1)


def _daily_request(request: ReadRequest) -> ReadRequest | None:
    """The request with what the store leaves unsaid, or None if the store lacks its variable."""
    variable = request.variable
    array, statistic = _DAILY.get(variable.usual_name, (None, None))
    if statistic != variable.statistic:
        array = None
    is_documented = array is not None and variable.period == _DAY
    # The user may name any other array, but not pass a day's temperature off as an instant's.
    is_named = request.options.variable and variable.standard_name != "air_temperature"
    if not (is_documented or is_named):
        return None
    units = "mm" if array == "precip" else None
    return with_defaults(request, variable=array, units=units, statistic=variable.statistic, period=_DAY)


class Gem(StoreFeed):
    title = "Salient GEM, daily, for North America"
    licence = "Proprietary: as agreed with Salient"
    credit = "Salient Predictions"
    needs = f"a customer's keys in {', '.join(_KEYS.values())}"
    addresses = ("s3://gem-north-america/forecast",)
    is_rewritten = True
    patience = timedelta(days=3)
    chunks = Chunks(side=64, value_bytes=1)

    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        super().__init__(product, name, paths)
        completed = {key: _daily_request(request) for key, request in self._requests.items()}
        variables = product.settings.variables
        self._requests = {key: request for key, request in completed.items() if request and key in variables}
        self.lacks = [key for key in variables if key not in self._requests]
        if not self._requests:
            choices = ", ".join(f"{key} ({statistic})" for key, (_, statistic) in _DAILY.items())
            raise InputError(
                f'It has daily values only: {choices}. Give the variable that statistic, and the period "24h".'
            )

    def _connect(self, address: str) -> Any:
        if unset := [name for name in _KEYS.values() if not os.environ.get(name)]:
            raise InputError(f"It needs Salient's keys. Set {', '.join(unset)} in the environment.")
        config = {setting: os.environ[name] for setting, name in _KEYS.items()}
        return RemoteStore(address, config=config | {"region": "enam"})

    def _blocks(self, file: Container, request: ReadRequest) -> list[Block]:
        for name in file.arrays.keys() & {"tmin", "tmax", "temp"}:
            file.arrays[name].attrs.setdefault("units", "degC")
        if request.options.variable != "temp" or "temp" in file.arrays or not {"tmin", "tmax"} <= {*file.arrays}:
            return super()._blocks(file, request)
        # A store without the mean has it as the middle of the extremes, as Salient's own library does.
        low, high = file.arrays["tmin"], file.arrays["tmax"]
        file.arrays["temp"] = replace(
            low,
            name="temp",
            dtype=np.dtype(float),
            attrs={"units": low.text("units")},
            fetch=lambda key: (low.read(key) + high.read(key)) / 2,
        )
        return cf.read_blocks(file, request)

    def _fingerprints(self, store: FeedStore, times: list[datetime]) -> dict[datetime, str]:
        if processed := store.file.arrays.get("processed"):
            dates = dict.fromkeys(store.first.starts.tolist())
            done = {to_time(date) for date, flag in zip(dates, processed.read(), strict=True) if flag == 1}
            times = [time for time in times if time in done]
        return super()._fingerprints(store, times)

    def _is_filling(self, time: datetime) -> bool:
        return not any("processed" in store.file.arrays for store in self._stores_of(time))


class GemReforecast(StoreFeed):
    title = "Salient GemAI v3 reforecast of 2000 to 2025"
    licence = "See https://gemv3.salient-open-data.com/"
    credit = "Salient Predictions"
    needs = "the salient extra"
    addresses = ("https://gemv3-reforecast.salient-open-data.com/forecast",)
    patience = None
    # Its arrays' names are not documented, so the reader's usual names decide, and so do the store's own units.
    arrays: ClassVar = {}
    chunks = Chunks(leads=7, side=36, value_bytes=1)

    def _connect(self, address: str) -> Any:
        require("pcodec", extra="salient", purpose="Salient's reforecast")
        return super()._connect(address)
