"""The room that one place takes on disk as the days go by: python benchmarks/disk.py [--days N] [--skim N]

Nine variables, nine experts, 168 hourly leads and four runs a day, with an observation and a refresh every hour.
The values are simulated noise, which compresses no better than weather. The clock is a logical one.
The first `--skim` days go by in steps of six hours, which is quicker, and leaves a sixth of the refreshes' scores.
"""

import argparse
import tempfile
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np

from adaweather.config.settings import load_settings
from adaweather.config.source import TRUTH
from adaweather.times import start_of_day, to_hours
from adaweather.variable import VARIABLES
from workers.engine.advance import advance
from workers.engine.clock import Clock
from workers.engine.context import open_contexts
from workers.engine.ingest.offers import Offer, take_offers
from workers.operations.prune import prune
from workers.sources.source import Fields, Source, gathered

EXPERTS = [f"model{number}" for number in range(9)]
START = datetime(2024, 1, 20, tzinfo=UTC)
PRUNE_HOURS = 3
CONFIGURATION = f"""
[retention]
corrections = "2d"
history = "10d"
refreshes = "0h"
compact = true
every = "{PRUNE_HOURS}h"
orphans = "1h"

[products.place]
variables = {list(VARIABLES)}
leads = "1..168"
cycles = [0, 6, 12, 18]
method = "adaptive"
refresh = true
domain.stations = "stations.csv"
experts = {{ {", ".join(f"{name} = {{}}" for name in EXPERTS)} }}
"""
USUAL = {"temperature": 290, "dew_point": 280, "pressure": 1010, "wind_direction": 180, "precipitation": 0}


class Noise(Source):
    def __init__(self, name: str) -> None:
        super().__init__()
        self.name, self.random = name, np.random.default_rng(list(name.encode()))

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        return {}

    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        return gathered(self._pieces(times), is_whole=True)

    def _pieces(self, times: Sequence[datetime]) -> Iterator[Fields]:
        for time in times:
            start, leads = (
                (start_of_day(time), np.array([time.hour])) if self.name == TRUTH else (time, np.arange(1, 169))
            )
            for variable in VARIABLES:
                weather = USUAL.get(variable, 20) + 4 * np.sin((to_hours(start) + leads) / 9)
                values = np.maximum(weather + self.random.normal(size=len(leads)), 0)
                yield Fields(variable, start, leads, values.astype(np.float32)[:, None, None])


def megabytes(*folders: Path) -> float:
    """As `du` counts them."""
    return sum(path.stat().st_blocks for folder in folders for path in folder.rglob("*")) * 512 / 1e6


def main(folder: Path, days: int, skim: int) -> None:
    (folder / "stations.csv").write_text("id,latitude,longitude\nplace,42.3,18.8\n")
    (folder / "adaweather.toml").write_text(CONFIGURATION)
    settings = load_settings(folder / "adaweather.toml")
    sources = {name: Noise(name) for name in (*EXPERTS, TRUTH)}
    # Files bear the wall's time, by which no orphan would grow old here.
    retention = settings.retention.model_copy(update={"orphans": timedelta(0)})
    with open_contexts(settings) as contexts:
        context, peak = contexts["place"], 0.0
        for last, hour in pairwise([*range(0, 24 * skim, 6), *range(24 * skim, 24 * days + 1)]):
            time = START + timedelta(hours=hour)
            due = {name: [time] for name in EXPERTS if hour % 6 == 0}
            due[TRUTH] = [START + timedelta(hours=each + 1) for each in range(last, hour)]
            take_offers(context, {name: Offer(sources[name], dict.fromkeys(due[name], "simulated")) for name in due})
            advance(context, Clock(time))
            if hour % (PRUNE_HOURS if hour > 24 * skim else 24) == 0:
                before = megabytes(folder / "data")
                prune(context.store, "place", retention, context.publishing)
                peak = max(peak, before, megabytes(folder / "data"))
            if hour % 24 == 0 and hour > 24 * skim:
                parts = (
                    f"{each.name} {megabytes(each):.0f}" for each in sorted(folder.glob("data/arrays/place/*[!r]"))
                )
                database = megabytes(folder / "data") - megabytes(folder / "data/arrays")
                print(
                    f"Day {hour // 24}: at most {peak:.0f} MB. Now database {database:.0f},",
                    ", ".join(parts),
                    flush=True,
                )
                peak = 0.0


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=14)
    parser.add_argument("--skim", type=int, default=0)
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), **vars(parser.parse_args()))
