"""Time `adaweather backtest` for each run of the paper's size, from file to scores, beside Algorithm 1 in NumPy.

    python benchmarks/backtest.py [--methods vtmos,adaptive] [--runs 12] [--archive FILE]

The archive is simulated: 129x121 cells, 6 leads, and ensembles of 16, 64, 48, 50 and 50 members, 90 MB a run.
All of the work counts: opening the file, reading, sorting, issuing, learning, scoring the blend and each raw expert,
hindsight, the intervals and the CSV files. One core is timed in CPU seconds; two by the clock, on an idle machine.
"""

import argparse
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from kernels import CELLS, LEADS, SIZES, report, time_algorithm_1  # first, for it holds NumPy to one thread

from adaweather.config.operations import WorkerSettings
from workers.evaluation import Options, backtest
from workers.simulator import simulate

TARGETS = {"vtmos": 35, "adaptive": 25}


def time_backtest(archive: Path, method: str, threads: int) -> tuple[float, float]:
    """CPU seconds and seconds by the clock, for each run."""
    options = Options(methods=[method], worker=WorkerSettings(threads=threads))
    with TemporaryDirectory() as out:
        busy, clock = time.process_time(), time.perf_counter()
        findings = backtest(archive, options, Path(out))
        busy, clock = time.process_time() - busy, time.perf_counter() - clock
    rounds = len(findings.runs) * len(findings.product.settings.leads) * findings.product.domain.size
    return busy * CELLS * LEADS / rounds, clock * CELLS * LEADS / rounds


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", default=",".join(TARGETS))
    parser.add_argument("--runs", type=int, default=12)
    parser.add_argument("--archive", type=Path, help="one made by `simulate --resolution 0.25 --members paper`")
    options = parser.parse_args()
    with TemporaryDirectory() as folder:
        archive, small = options.archive or Path(folder) / "paper.nc", Path(folder) / "small.nc"
        simulate(small, days=4, resolution=8)
        if not options.archive:
            simulate(archive, days=options.runs, resolution=0.25, members=SIZES)
        print("| Work | Time | Beside | Its time | Ratio | Target |\n|---|---|---|---|---|---|")
        for method in options.methods.split(","):
            time_backtest(small, method, 1)  # compiles
            reference = time_algorithm_1(repeats=3)
            (busy, one), (_, two) = (time_backtest(archive, method, threads) for threads in (1, 2))
            work = f"`backtest` of `{method}`"
            report(f"{work}, for each run", busy, "Algorithm 1's forecast step", reference, TARGETS.get(method))
            report(f"{work} on two threads", two, "one thread", one, None)


if __name__ == "__main__":
    main()
