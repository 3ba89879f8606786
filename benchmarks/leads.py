"""Time `backtest` and `replay` on as many cases in two shapes: 1 station with 48 hourly leads, and 48 with 1 lead.

    python benchmarks/leads.py [--runs 600] [--methods adaptive] [--repeats 3]

The members are random numbers. Each figure is the least CPU time of the whole command, start-up and report included.
"""

import argparse
import resource
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp

import numpy as np
import pandas as pd
import xarray as xr

MEMBERS, TARGET = {"first": 20, "second": 10, "third": 1}, 1.5


def write_archive(path: Path, runs: int, stations: int, leads: range) -> Path:
    random, attributes = np.random.default_rng(0), {"standard_name": "air_temperature", "units": "K"}
    init_times, lead_times = pd.date_range("2023-01-01", periods=runs), pd.to_timedelta(leads, unit="h")
    times, places = np.unique(init_times.to_numpy()[:, None] + lead_times.to_numpy(), return_inverse=True)
    truth = random.normal(285, 5, (len(times), stations))
    archive = xr.Dataset(
        {"observation": (("time", "station"), truth.astype("f4"), attributes)},
        {"init_time": init_times, "lead_time": lead_times, "time": times, "station": [f"S{n}" for n in range(stations)]}
        | {name: ("station", random.uniform(40, 50, stations)) for name in ("latitude", "longitude")},
    )
    for name, size in MEMBERS.items():
        centres = (truth[places] + random.normal(0.5, 1, (*places.shape, stations)))[:, :, None]
        members = centres + random.normal(0, 0.7, (*places.shape, size, stations))
        dimensions = "init_time", "lead_time", f"member_{name}", "station"
        archive[f"forecast_{name}"] = dimensions, members.astype("f4"), attributes
    archive.to_netcdf(path)
    return path


def cpu_seconds(folder: str, *arguments: object) -> float:
    before = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    command = [str(Path(sys.executable).with_name("adaweather")), *map(str, arguments)]
    if (done := subprocess.run(command, cwd=folder, check=False, capture_output=True, text=True)).returncode:
        sys.exit(done.stderr)
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before


def time_commands(archive: Path, methods: str) -> tuple[float, float]:
    folder = mkdtemp(dir=archive.parent)
    cpu_seconds(folder, "init", ".", "--from", archive)
    return cpu_seconds(folder, "backtest", archive, "--out", "out", "--methods", methods), cpu_seconds(folder, "replay")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--runs", type=int, default=600)
    parser.add_argument("--methods", default="adaptive", help="of the backtest")
    parser.add_argument("--repeats", type=int, default=3, help="the first may have to compile")
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        hourly = write_archive(Path(folder, "leads.nc"), options.runs, 1, range(1, 49))
        wide = write_archive(Path(folder, "stations.nc"), options.runs, 48, range(24, 25))
        timings = [[time_commands(each, options.methods) for each in (hourly, wide)] for _ in range(options.repeats)]
    print("| Command | 1 station, 48 leads | 48 stations, 1 lead | Ratio | Target |\n|---|---|---|---|---|")
    for command, (one, other) in zip(("backtest", "replay"), np.min(timings, axis=0).T, strict=True):
        verdict = "met" if one <= TARGET * other else "MISSED"
        print(f"| `{command}` | {one:.2f} s | {other:.2f} s | {one / other:.2f}x | at most {TARGET}x, {verdict} |")


if __name__ == "__main__":
    main()
