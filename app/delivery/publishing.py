"""Writes each new revision to a folder or a bucket, where it appears whole or not at all."""

from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from adaweather.config.delivery import PublishSettings
from adaweather.store import runs
from adaweather.store.objects import open_objects
from adaweather.times import parse_time
from app.api.reading.netcdf import write_runs
from app.api.reading.views import ProductView
from app.delivery.grib import write_grib

_SUFFIXES = {"netcdf": "nc", "grib2": "grib2"}


def publish_runs(
    product: ProductView, settings: PublishSettings, state: dict[str, Any], save: Callable[[dict], None]
) -> list[str]:
    """It begins with the newest run. From then on it goes by init time, however long the service was down."""
    if product.latest is None:
        return []
    since = parse_time(state["init_time"]) if state else product.latest.init_time
    done, said = (since, state.get("revision", 0)), []
    wanted = (
        each for each in product.read(runs.read_revisions, since, None) if settings.refreshes or not each.refreshed
    )
    for init_time, number in sorted({(each.init_time, each.number) for each in wanted if not each.withdrawn}):
        if (init_time, number) <= done:
            continue
        name = f"{product.name}-{init_time:%Y%m%dT%H}-r{number}.{_SUFFIXES[settings.format]}"
        issued = product.runs(init_time, number)
        with TemporaryDirectory() as folder:
            path = Path(folder, name)
            if settings.format == "grib2":
                write_grib(path, product, issued, settings.percentiles, settings.thresholds)
            else:
                levels = tuple(sorted({each / 100 for each in settings.percentiles}))
                write_runs(path, product, issued, levels, product.choose_units(issued, None))
            open_objects(settings.to, "the place to publish to").upload(name, path)
        save({"init_time": init_time.isoformat(), "revision": number})
        said.append(f"Published {name}.")
    return said
