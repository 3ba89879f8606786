"""Writes each new revision to a folder or a bucket, where it appears whole or not at all."""

from collections.abc import Callable
from datetime import datetime, timedelta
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
    """Publishes what is due, and returns a sentence on each file.

    Publishing begins with the newest run. From then on it misses none, however long the service was down. The state
    holds `since`, the oldest run that is still watched, and in `revisions` the last published number of each such run.
    """
    if product.latest is None:
        return []
    since = parse_time(state["since"]) if "since" in state else product.latest.init_time
    published = {parse_time(time): number for time, number in state.get("revisions", {}).items()}
    said = []
    for init_time, number in _revisions_to_publish(product, settings, since):
        if number <= published.get(init_time, 0):
            continue
        said += _publish(product, settings, init_time, number)
        # A run that is over is seldom revised, and is not watched for that.
        since = max(since, init_time - timedelta(hours=product.description.leads[-1]))
        published[init_time] = number
        published = {time: last for time, last in published.items() if time >= since}
        save({"since": format_time(since), "revisions": {format_time(time): last for time, last in published.items()}})
    return said


def _revisions_to_publish(
    product: ProductView, settings: PublishSettings, since: datetime
) -> list[tuple[datetime, int]]:
    """The init times and numbers of the revisions, oldest first. The variables of a revision share one file."""
    return sorted(
        {
            (revision.init_time, revision.number)
            for revision in product.read(runs.read_revisions, since, None)
            if not revision.withdrawn and (settings.refreshes or not revision.refreshed)
        }
    )


def _publish(product: ProductView, settings: PublishSettings, init_time: datetime, number: int) -> list[str]:
    name = f"{product.name}-{init_time:%Y%m%dT%H}-r{number}.{_SUFFIXES[settings.format]}"
    issued = product.runs(init_time, number)
    omissions = []
    with TemporaryDirectory() as folder:
        path = Path(folder, name)
        if settings.format == "grib2":
            omissions = write_grib(path, product, issued, settings.percentiles, settings.thresholds)
        else:
            levels = tuple(sorted({percentile / 100 for percentile in settings.percentiles}))
            write_runs(path, product, issued, levels, product.choose_units(issued, None))
        open_objects(settings.to, "the place to publish to").upload(name, path)
    return [f"Published {name}.", *omissions]
