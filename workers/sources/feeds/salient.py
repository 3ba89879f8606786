"""Salient's GEM, which is unrelated to Canada's model of that name."""

import os
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from typing import Any, ClassVar

import numpy as np

from adaweather.errors import InputError, require
from workers.formats import cf
from workers.formats.block import Block, Request, to_time
from workers.formats.cf.container import Container
from workers.formats.remote.zarr_store import RemoteStore
from workers.product import Product
from workers.sources.feeds.stores import Chunks, Store, StoreFeed
from workers.sources.requests import with_defaults

_KEYS = {
    "endpoint": "SALIENT_DIRECT_URL",
    "access_key_id": "SALIENT_DIRECT_ID",
    "secret_access_key": "SALIENT_DIRECT_SECRET",
}
_DAILY = {"maximum": "tmax", "minimum": "tmin", "mean": "temp"}


class Gem(StoreFeed):
    title = "Salient GEM, daily, for North America"
    licence = "Proprietary: as agreed with Salient"
    credit = "Salient Predictions"
    needs = f"a customer's keys in {', '.join(_KEYS.values())}"
    addresses = ("s3://gem-north-america/forecast",)
    is_rewritten = True
    patience = timedelta(days=3)
    units: ClassVar = dict.fromkeys(_DAILY.values(), "degC")
    chunks = Chunks(side=64, value_bytes=1)

    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        super().__init__(product, name, paths)
        variable = product.settings.variable
        is_daily = variable.statistic in _DAILY and variable.period == timedelta(days=1)
        if variable.standard_name == "air_temperature" and not is_daily:
            raise InputError(
                'It has daily temperatures only. Set variable.period to "24h", and variable.statistic to '
                '"maximum", "minimum" or "mean".'
            )
        name_in_store = _DAILY[variable.statistic] if variable.standard_name == "air_temperature" else None
        defaults = {"variable": name_in_store, "statistic": variable.statistic, "period": timedelta(days=1)}
        self._requests = {variable.name: with_defaults(self._requests[variable.name], **defaults)}

    def _connect(self, address: str) -> Any:
        if unset := [name for name in _KEYS.values() if not os.environ.get(name)]:
            raise InputError(f"It needs Salient's keys. Set {', '.join(unset)} in the environment.")
        config = {setting: os.environ[name] for setting, name in _KEYS.items()}
        return RemoteStore(address, config=config | {"region": "enam"})

    def _blocks(self, file: Container, request: Request) -> list[Block]:
        if request.options.variable != "temp" or "temp" in file.arrays or not {"tmin", "tmax"} <= {*file.arrays}:
            return super()._blocks(file, request)
        low, high = file.arrays["tmin"], file.arrays["tmax"]
        file.arrays["temp"] = replace(
            low,
            name="temp",
            dtype=np.dtype(float),
            attrs={"units": low.text("units") or "degC"},
            fetch=lambda key: (low.read(key) + high.read(key)) / 2,
        )
        return cf.read_blocks(file, request)

    def _fingerprints(self, store: Store, times: list[datetime]) -> dict[datetime, str]:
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
    variables: ClassVar = {}
    units: ClassVar = {}
    chunks = Chunks(leads=7, side=36, value_bytes=1)

    def _connect(self, address: str) -> Any:
        require("pcodec", extra="salient", purpose="Salient's reforecast")
        return super()._connect(address)
