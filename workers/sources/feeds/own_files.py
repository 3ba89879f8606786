"""Files that the user makes or fetches, and whose maker's documentation settles what they leave open."""

from collections.abc import Sequence
from datetime import timedelta

from adaweather.errors import InputError
from workers.formats.block import ReadRequest
from workers.product import Product
from workers.sources.feeds.feed import Described
from workers.sources.feeds.stores.era5 import COPERNICUS_CREDIT, COPERNICUS_LICENCE
from workers.sources.files import FileSource
from workers.sources.requests import requests_of, with_defaults, with_ingredients

_EARTH2STUDIO: dict[str | None, dict[str, object]] = {
    "temperature": {"variable": "t2m", "units": "K"},
    "dew_point": {"variable": "d2m", "units": "K"},
    "humidity": {"units": "%"},
    "cloud_cover": {"variable": "tcc", "units": "1"},
    "eastward_wind": {"variable": "u10m", "units": "m/s"},  # its u10 is at 10 hPa
    "northward_wind": {"variable": "v10m", "units": "m/s"},
    "wind_gust": {"variable": "fg10m", "units": "m/s"},
    "pressure": {"variable": "msl", "units": "Pa"},
    "precipitation": {"variable": "tp06", "units": "m", "period": timedelta(hours=6)},
}
"""By usual variable, the defaults of `read`. Its files state no units."""


class OwnFiles(FileSource, Described):
    def __init__(self, product: Product, name: str, paths: Sequence[str]) -> None:
        if not paths:
            raise InputError(f"It needs {self.needs}.")
        usual = with_ingredients(requests_of(product, name), ReadRequest.of(product, name))
        requests = {key: self._completed(request) for key, request in usual.items()}
        super().__init__(product, name, paths, requests)
        self.licence, self.credit = type(self).licence, type(self).credit

    def _completed(self, request: ReadRequest) -> ReadRequest:
        return request


class Earth2Studio(OwnFiles):
    """Cells that are not yet written fail the range check, so a run counts only the members that are done."""

    title = "Output of Earth2Studio, such as FourCastNet 3"
    licence = "That of the model's weights and of its initial conditions"
    credit = "Run with NVIDIA Earth2Studio"
    needs = "the folder of your own runs, as Zarr or NetCDF, in path"

    def _completed(self, request: ReadRequest) -> ReadRequest:
        known = {} if request.options.variable else _EARTH2STUDIO.get(request.variable.usual_name, {})
        return with_defaults(request, **known)


class CdsFiles(OwnFiles):
    title = "ERA5 files from the Climate Data Store"
    is_truth = True
    licence = COPERNICUS_LICENCE
    credit = COPERNICUS_CREDIT
    needs = "the folder of your downloads, as NetCDF, GRIB or zip, in path"
