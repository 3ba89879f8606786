"""Run daily cycles of one lead on the global 0.25° grid, and work out what a product of 15 days would need.

    python benchmarks/globe.py [--method adaptive] [--dask tcp://HOST:8786]

The files hold random numbers. It needs 10 GB of scratch space. With `--dask`, the workers must share that space, and
the CPU time and memory shown are the client's alone.
"""

import argparse
import tempfile
import time
from pathlib import Path

from deployment import Deployment, open_service

GLOBE = (-180, -90, 180, 90)
LEADS, CYCLES = 60, 2
"""Every 6 hours for 15 days, twice a day."""
MINUTES = 15
"""In which a run should be out."""
CORRECTION_DAYS = 200


def gigabytes_below(folder: Path) -> float:
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file()) / 1e9


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--method", default="adaptive")
    parser.add_argument("--dask")
    options = parser.parse_args()
    sections = {"worker": {"dask": options.dask}} if options.dask else {}
    with tempfile.TemporaryDirectory() as name:
        deployment = Deployment(Path(name), options.method, GLOBE, (24,), sections)
        with open_service(deployment) as service:
            service.next_run()
            data, cpu = Path(name, "data"), time.process_time()
            seconds, cpu = service.next_run(), time.process_time() - cpu
            worker, api = service.peak_gigabytes()
        members, issued = (gigabytes_below(data / "arrays/random" / kind) / 2 for kind in ("members", "issued"))
        scored, state = (gigabytes_below(data / "arrays/random" / kind) for kind in ("scored", "state"))
        database, arrays = gigabytes_below(data) - gigabytes_below(data / "arrays"), members + issued + scored
    rounds = LEADS * CYCLES
    print(f"One cycle of {deployment.grid.size:,} cells: ingest, learn, issue and serve")
    print(
        f"  {seconds:.0f} s by the clock, {cpu:.0f} s of CPU; at the peak, worker {worker:.2f} GB and API {api:.2f} GB"
    )
    print(f"  {arrays:.2f} GB of arrays, of which {issued:.3f} GB are the issued forecast; {state:.2f} GB of state")
    print(f"  {1e3 * database:.1f} MB in the database")
    print(f"{LEADS} leads, {CYCLES} cycles a day")
    print(f"  {cpu * LEADS / 60 / MINUTES:.1f} cores to finish a run in {MINUTES} minutes")
    print(f"  {arrays * rounds:.0f} GB of arrays a day, {arrays * rounds * CORRECTION_DAYS / 1e3:.0f} TB in the window")
    print(f"  {issued * rounds * 365 / 1e3:.0f} TB a year of issued forecasts")
    print(f"  {state * rounds:.0f} GB of state in the array store")


if __name__ == "__main__":
    main()
