"""Measure what `adaweather start` costs for one place: the replay's CPU time, the disk, and the idle memory.

    python -m benchmarks.place [--days 730] [--live-days 3]

The providers are the tests' stand-ins, with simulated weather and nine models. The live days run on a set clock, hour
by hour, with the polls, the learning and the pruning of the service.
"""

import argparse
import os
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import psutil
import pytest

from adaweather.config.settings import load_settings
from adaweather.times import now
from app.place.learning import catch_up, fetch_history
from app.place.setup import PlaceSetup
from benchmarks.endurance import megabytes
from tests.providers import Providers
from tests.providers.clock import SetClock
from tests.services import serving
from workers.engine.advance import advance
from workers.engine.context import Context
from workers.engine.ingest.offers import poll
from workers.engine.opening import open_contexts
from workers.engine.plan.clock import Clock
from workers.engine.replay import Replay
from workers.operations.prune import prune, with_pruning
from workers.sources import open_source
from workers.sources.feeds.points.cache import iso_day, today


def replay_seconds(context: Context) -> float:
    since, before = fetch_history(context, print), time.process_time()
    Replay(context, since).run(with_pruning(context, lambda done, total: None))
    return time.process_time() - before


def idle_megabytes(folder: Path) -> tuple[float, float]:
    """Of all the service's processes after their first jobs and a request: their PSS and their RSS."""
    with serving("start", cwd=folder) as client:
        client.get("/v1/weather", params={"place": "Budva"}).raise_for_status()
        service = psutil.Process(client.process.pid)
        time.sleep(30)
        while any(each.cpu_percent(2) > 5 for each in service.children()):
            pass
        memory = [each.memory_full_info() for each in (service, *service.children())]
        return sum(each.pss for each in memory) / 1e6, sum(each.rss for each in memory) / 1e6


def serve_an_hour(context: Context) -> None:
    for name in context.product.settings.sources:
        list(poll(context, name, open_source(context.product, name)))
    advance(context, Clock(now()))
    prune(context.store, context.product.name, context.settings.retention, context.publishing)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--days", type=int, default=730, help="of history")
    parser.add_argument("--live-days", type=int, default=3)
    options = parser.parse_args()
    print("The weather is simulated, so the scores below say nothing of skill.")
    with TemporaryDirectory() as name, Providers() as providers, pytest.MonkeyPatch.context() as patch:
        os.environ.update(providers.env, ADAWEATHER_FEEDS__OPEN_METEO__LIMITED="false", ADAWEATHER_WORKER__THREADS="1")
        folder, os.environ["ADAWEATHER_PRODUCTS__BUDVA__START"] = Path(name), iso_day(today() - options.days)
        config = PlaceSetup(folder, print, needs_providers=True).write(["Budva"])
        with open_contexts(load_settings(config)) as contexts:
            context = contexts["budva"]
            print(f"Replay of {options.days} days: {replay_seconds(context):.0f} CPU seconds (aim: 60)")
            catch_up(context, print)
            print(f"Quota used: {providers.open_meteo.spent['all']:,.0f} calls")
            print(f"Disk: {megabytes(folder):.0f} MB (aim: 250)")
            print("Idle memory: {:.0f} MB (aim: 400), or {:.0f} MB of RSS".format(*idle_megabytes(folder)))
            clock = SetClock(patch, hour=0.2)
            for day in range(options.live_days):
                for _ in range(24):
                    serve_an_hour(context)
                    clock.skip(1)
                print(f"Disk after live day {day + 1}: {megabytes(folder):.0f} MB", flush=True)


if __name__ == "__main__":
    main()
