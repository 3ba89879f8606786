"""WeatherBench 2: archives of the paper's experts, and the ERA5 that goes with them."""

from workers.sources.feeds.stores.era5 import COPERNICUS_CREDIT, COPERNICUS_LICENCE
from workers.sources.feeds.stores.feed import StoreFeed

_ROOT = "https://storage.googleapis.com/weatherbench2/datasets"


class _WeatherBenchStore(StoreFeed):
    patience = None
    licence = "See the LICENSE file beside the data set in WeatherBench 2"


class WeatherBenchIfs(_WeatherBenchStore):
    title = "IFS ENS of 2018 to 2022 in WeatherBench 2"
    licence = "TIGGE licence: for research only"
    credit = "ECMWF, through TIGGE and WeatherBench 2"
    addresses = (f"{_ROOT}/ifs_ens/2018-2022-1440x721.zarr",)


class GenCast(_WeatherBenchStore):
    title = "GenCast of 2020 in WeatherBench 2"
    credit = "Google DeepMind, through WeatherBench 2"
    addresses = (f"{_ROOT}/gencast/2020-1440x721.zarr",)


class Fgn(_WeatherBenchStore):
    title = "FGN of 2022 in WeatherBench 2"
    credit = "Google DeepMind, through WeatherBench 2"
    addresses = (f"{_ROOT}/fgn/2022-1440x721.zarr",)


class Era5(_WeatherBenchStore):
    title = "ERA5 of 1959 to 2022 in WeatherBench 2"
    is_truth = True
    licence = COPERNICUS_LICENCE
    credit = f"{COPERNICUS_CREDIT}, through WeatherBench 2"
    addresses = (f"{_ROOT}/era5/1959-2023_01_10-wb13-6h-1440x721_with_derived_variables.zarr",)
