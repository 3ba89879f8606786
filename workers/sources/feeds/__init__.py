"""The built-in feeds by name. Opening one does no I/O."""

from adaweather.config.product import ProductSettings
from adaweather.config.source import TRUTH, ExpertSettings
from adaweather.errors import InputError, suggest
from workers.product import Product
from workers.sources.feeds.feed import Feed
from workers.sources.feeds.indexed import ecmwf, gefs
from workers.sources.feeds.own_files import CdsFiles, Earth2Studio, OwnFiles
from workers.sources.feeds.points.forecasts import OpenMeteoForecasts
from workers.sources.feeds.points.truth import PlaceTruth
from workers.sources.feeds.spliced import Spliced
from workers.sources.feeds.stores import dynamical, era5, salient, weatherbench, weathernext
from workers.sources.feeds.stores.stationbench import StationBench
from workers.sources.source import Source

FEEDS: dict[str, type[Feed | OwnFiles | OpenMeteoForecasts | PlaceTruth]] = {
    "ecmwf-ifs-ens": ecmwf.IfsEns,
    "ecmwf-aifs-ens": ecmwf.AifsEns,
    "noaa-gefs": gefs.Gefs,
    "dynamical-ifs-ens": dynamical.DynamicalIfs,
    "dynamical-aifs-ens": dynamical.DynamicalAifs,
    "dynamical-gefs": dynamical.DynamicalGefs,
    "weatherbench2-ifs-ens": weatherbench.WeatherBenchIfs,
    "weatherbench2-gencast": weatherbench.GenCast,
    "weatherbench2-fgn": weatherbench.Fgn,
    "weathernext-2": weathernext.WeatherNext2,
    "weathernext-gen": weathernext.WeatherNextGen,
    "salient-gem": salient.Gem,
    "salient-gem-v3": salient.GemReforecast,
    "earth2studio": Earth2Studio,
    "open-meteo": OpenMeteoForecasts,
    "arco-era5": era5.Arco,
    "weatherbench2-era5": weatherbench.Era5,
    "cds-era5": CdsFiles,
    "stationbench": StationBench,
    "metar": PlaceTruth,
}


def arrives_together(settings: ProductSettings) -> bool:
    """Whether all experts come from one provider whose runs arrive together."""
    first, *others = (expert.feed for expert in settings.experts.values())
    return first in FEEDS and FEEDS[first].runs_arrive_together and all(feed == first for feed in others)


def open_feed(product: Product, name: str) -> Source:
    """The feed of an expert, or of `TRUTH`."""
    settings = product.settings.sources[name]
    source = _open(product, name, str(settings.feed), settings.path)
    if isinstance(settings, ExpertSettings) and (history := settings.history):
        source = Spliced(_open(product, name, history.feed, history.path), history.until, source)
    source.licence, source.credit = settings.licence or source.licence, settings.credit or source.credit
    return source


def _open(product: Product, name: str, feed: str, paths: tuple[str, ...]) -> Source:
    try:
        is_truth = name == TRUTH
        fitting = [known for known, kind in FEEDS.items() if kind.is_truth == is_truth]
        if feed not in FEEDS:
            raise InputError(f"It does not exist. {suggest(feed, fitting)}")
        if feed not in fitting:
            raise InputError(f"It gives {'forecasts' if is_truth else 'observations'}. {suggest('', fitting)}")
        return FEEDS[feed](product, name, paths)
    except InputError as error:
        raise InputError(f"The feed {feed!r} cannot be {name!r} of {product.name!r}. {error}") from None
