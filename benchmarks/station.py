"""What a console's readings cost: the bytes written to the database's files in an hour, and the hour's job.

    python -m benchmarks.station

Simulated readings, every 5 seconds for two days. Linux only, since it reads /proc/self/io.
"""

import re
import tempfile
import time
from datetime import timedelta
from pathlib import Path

import numpy as np

from adaweather.config.settings import parse_settings
from adaweather.store import stations
from adaweather.store.keys import digest
from adaweather.store.stations import StationReading
from adaweather.times import now
from adaweather.variable import CORE_VARIABLES
from app.api.web.inbox import WRITE_SECONDS
from workers.engine.ingest.own_stations import take_readings
from workers.engine.opening import open_contexts
from workers.sources.station.hourly import MADE_FROM

_HOURS, _INTERVAL = 50, 5
_USUAL = {"temperature": 285, "humidity": 60, "wind_speed": 4, "wind_gust": 6, "wind_direction": 200, "pressure": 1010}
_USUAL |= {"station_pressure": 990, "yearlyrainin": 0}


def _written() -> int:
    return int(re.findall(r"wchar: (\d+)", Path("/proc/self/io").read_text())[0])


def main(folder: Path) -> None:
    measured = [name for name in MADE_FROM if name in CORE_VARIABLES]
    product = {"variables": measured, "leads": "1..198", "experts": {"model": {}}}
    product |= {"domain": {"bbox": [19, 42, 19, 42]}, "places": {"Budva": [42, 19]}}
    random, first = np.random.default_rng(0), stations.closed_until(now()) - timedelta(hours=_HOURS)
    readings = [
        StationReading(
            first + timedelta(seconds=second),
            {name: round(usual + random.random() * bool(usual), 3) for name, usual in _USUAL.items()},
        )
        for second in range(_INTERVAL, 3600 * _HOURS + 1, _INTERVAL)
    ]
    in_hour, in_write = 3600 // _INTERVAL, int(WRITE_SECONDS // _INTERVAL)
    with open_contexts(parse_settings({"products": {"place": product}}, folder / "adaweather.toml")) as contexts:
        database = contexts["place"].store.database
        with database.write() as connection:
            station = digest(stations.add_station(connection, "garden", "place", "Budva", ignored=[]))
            stations.add_readings(connection, {station: readings[:-in_hour]})
        take_readings(contexts["place"])
        database.close()
        before = _written()
        for start in range(len(readings) - in_hour, len(readings), in_write):
            with database.write() as connection:
                stations.add_readings(connection, {station: readings[start : start + in_write]})
        started = time.process_time()
        take_readings(contexts["place"])
        seconds = time.process_time() - started
        database.close()
        size = Path(database.url.database or "").stat().st_size
    print(f"An hour writes {(_written() - before) / 1e6:.1f} MB, and its job takes {seconds:.2f} s of CPU.")
    print(f"The database holds {size / 1e6:.1f} MB.")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
