"""Writes each new revision to a folder or a bucket, where it appears whole or not at all."""

from collections.abc import Callable
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from adaweather.config.delivery import PublishSettings
from adaweather.store import runs
from adaweather.store.objects import open_objects
from adaweather.times import format_time, parse_time
from app.api.reading.netcdf import write_runs
from app.api.reading.views import ProductView
from app.delivery.grib import write_grib

_SUFFIXES = {"netcdf": "nc", "grib2": "grib2"}


def publish_runs(
    product: ProductView, settings: PublishSettings, state: dict[str, Any], save: Callable[[dict], None]
) -> list[str]:
    """It begins with the newest run. From then on it misses none, however long the service was down."""
    if product.latest is None:
        return []
    since = parse_time(state["since"]) if "since" in state else product.latest.init_time
    done, said = {parse_time(time): number for time, number in state.get("revisions", {}).items()}, []
    wanted = (
        each for each in product.read(runs.read_revisions, since, None) if settings.refreshes or not each.refreshed
    )
    for init_time, number in sorted({(each.init_time, each.number) for each in wanted if not each.withdrawn}):
        if number <= done.get(init_time, 0):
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
        # A run that is over is seldom revised, and is not watched for that.
        since = max(since, init_time - timedelta(hours=product.description.leads[-1]))
        done = {time: each for time, each in (done | {init_time: number}).items() if time >= since}
        save({"since": format_time(since), "revisions": {format_time(time): each for time, each in done.items()}})
        said.append(f"Published {name}.")
    return said
