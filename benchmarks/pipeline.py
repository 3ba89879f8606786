"""Time the way from files on disk to a served run, and how it grows with the cells and with the history.

    python benchmarks/pipeline.py [--methods adaptive,vtmos] [--repeats 3] [--only run|cells|history]

The files hold random numbers. Times are by the clock, so the machine should be idle. It needs 10 GB of scratch space.
"""

import argparse
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path
from typing import Any, NamedTuple

from deployment import Deployment, open_service
from kernels import Run

from workers.executors import cores

TEN_INDIAS = (30, -32, 127, 68)
SMALL = (72, 24, 80, 32)
HISTORY_DAYS = 40


class Figures(NamedTuple):
    seconds: float
    cell_rounds: int
    worker_gigabytes: float
    api_gigabytes: float

    @property
    def microseconds(self) -> float:
        return 1e6 * self.seconds / self.cell_rounds


def measure(repeats: int, after_days: tuple[int, ...] = (0,), **choices: Any) -> list[Figures]:
    figures = []
    with tempfile.TemporaryDirectory() as folder, open_service(Deployment(Path(folder), **choices)) as service:
        for day in after_days:
            while service.day < day:
                service.next_run()
            seconds = service.median_run(repeats)
            figures.append(Figures(seconds, service.deployment.cell_rounds, *service.peak_gigabytes()))
    return figures


def in_memory(method: str, repeats: int) -> float:
    run = Run(method, None)
    return min(run.seconds(cores(), time.perf_counter) for _ in range(repeats))


def apart(work: Callable, *arguments: Any, **options: Any) -> Any:
    """In a new process, whose peak memory is its own."""
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments, **options).result()


def report(work: str, ours: str, beside: str, ratio: float, target: float) -> None:
    print(f"| {work} | {ours} | {beside} | {ratio:.2f}x | {target:g}x, {'met' if ratio <= target else 'MISSED'} |")


def report_growth(work: str, large: Figures, usual: Figures) -> None:
    for figure, unit in (("microseconds", "µs a cell-round"), ("worker_gigabytes", "GB in the worker")):
        ours, beside = getattr(large, figure), getattr(usual, figure)
        report(work, f"{ours:.2f} {unit}", f"{beside:.2f}", ours / beside, 1.2)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", default="adaptive,vtmos", help="the first is also the one that is scaled")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only", choices=("run", "cells", "history"))
    options = parser.parse_args()
    methods, repeats = options.methods.split(","), options.repeats
    print("| Work | Ours | Beside | Ratio | At most |\n|---|---|---|---|---|")
    for method in methods if options.only in (None, "run") else ():
        (served,), step = apart(measure, 2 * repeats, method=method), apart(in_memory, method, repeats)
        ours = f"{served.seconds:.2f} s, worker {served.worker_gigabytes:.2f} GB, API {served.api_gigabytes:.2f} GB"
        report(f"`{method}`: files to a served run", ours, f"{step:.2f} s in memory", served.seconds / step, 2.5)
    if options.only in (None, "cells"):
        (usual,) = apart(measure, 2 * repeats, method=methods[0])
        report_growth("Ten times the cells", *apart(measure, repeats, method=methods[0], bbox=TEN_INDIAS), usual)
    if options.only in (None, "history"):
        short, long = apart(measure, 5 * repeats, (HISTORY_DAYS, 10 * HISTORY_DAYS), method=methods[0], bbox=SMALL)
        report_growth(f"{10 * HISTORY_DAYS} days stored against {HISTORY_DAYS}, on 33x33 cells", long, short)


if __name__ == "__main__":
    main()
