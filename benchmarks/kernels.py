"""Time the kernels on one run of the paper's size, beside Algorithm 1 in NumPy and beside scoringrules.

    python benchmarks/kernels.py [--methods vtmos,adaptive] [--repeats 3] [--device cpu]

The members are random numbers. One core is timed in CPU seconds; two against one by the clock, on an idle machine.
"""

import argparse
import os
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy
from functools import partial

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", NUMBA_NUM_THREADS="1")  # read as NumPy loads

import numpy as np
import scoringrules

from adaweather.variable import USUAL_VARIABLES
from models.crps import ensemble_crps
from models.learner import Learner
from models.method import Arrays, Case, Cells, Setup, sort_members

CELLS, LEADS, SIZES = 129 * 121, 6, (16, 64, 48, 50, 50)
TILE = 4096
SAMPLES, THRESHOLDS = 1000, 128
ROUNDS_SEEN = 30
VARIABLE = "temperature"
TARGETS = {"vtmos": 20, "adaptive": 10}

Tile = tuple[Arrays, list[np.ndarray], np.ndarray]


class Ensembles:
    """Ensembles with a lasting bias and spread in each cell, and an error that they partly share."""

    def __init__(self, cells: int) -> None:
        self.generator = np.random.default_rng(0)
        self.biases = self.generator.normal(0, 1, (len(SIZES), cells))
        self.spreads = self.generator.uniform(0.4, 1.5, self.biases.shape)

    def draw(self) -> tuple[list[np.ndarray], np.ndarray]:
        """Each expert's unsorted `(member, cell)`, and the observation."""
        normal, cells = self.generator.standard_normal, self.biases.shape[1]
        truth = 295 + 3 * normal(cells)
        centres = truth + 0.7 * normal(cells) + 0.7 * normal(self.biases.shape) + self.biases
        members = [centres[i] + self.spreads[i] * normal((size, cells)) for i, size in enumerate(SIZES)]
        return [each.astype(np.float32) for each in members], truth.astype(np.float32)


class Run:
    """All tiles of one run, for a method that has learned for a while."""

    def __init__(self, name: str, device: str | None) -> None:
        setup = Setup(tuple("abcde"), USUAL_VARIABLES[VARIABLE], device=device, cells=CELLS)
        self.learner = Learner(name, {VARIABLE: setup})
        self.method = self.learner.methods[VARIABLE]
        self.cells = Cells(0, np.arange(TILE) // 121 / 4, np.arange(TILE) % 121 / 4, np.full(TILE, np.nan))
        ensembles, self.state = Ensembles(TILE), self.method.start(TILE)
        for day in range(ROUNDS_SEEN):
            self.step((self.state, *ensembles.draw()), self.method.join([self.pool(self.state)]), day)
        self.cases = [ensembles.draw() for _ in range(0, CELLS * LEADS, TILE)]

    def pool(self, state: Arrays) -> Arrays:
        return self.method.pool(state, self.cells)

    def step(self, tile: Tile, pooled: Arrays, day: int = ROUNDS_SEEN) -> None:
        state, members, observation = tile
        case = Case(tuple(sort_members(each) for each in members), np.full(TILE, day + 1.0))
        issued = self.learner.issue({VARIABLE: state}, {VARIABLE: case}, {VARIABLE: pooled}, self.cells, day)
        self.learner.learn(VARIABLE, state, case, issued[VARIABLE], observation)

    def seconds(self, threads: int, clock: Callable[[], float]) -> float:
        tiles = [(deepcopy(self.state), *each) for each in self.cases]
        with ThreadPoolExecutor(threads) as pool:
            start = clock()
            pooled = self.method.join(list(pool.map(self.pool, [state for state, _, _ in tiles])))
            list(pool.map(partial(self.step, pooled=pooled), tiles))
            return (clock() - start) * CELLS * LEADS / (len(tiles) * TILE)


def algorithm_1(mixtures: np.ndarray, losses: np.ndarray, cdfs: np.ndarray) -> np.ndarray:
    """The paper's forecast step alone, from the experts' CDFs `(cell, expert, threshold)`."""
    blend = np.empty((len(cdfs), THRESHOLDS), np.float32)
    masses = np.exp(-2 * (losses - losses.min(axis=1, keepdims=True)))
    for cell, mass in enumerate(masses):  # a cell at a time stays in the cache, and is faster than batches
        mixed = mixtures @ cdfs[cell]
        blend[cell] = 0.5 - np.log((mass @ np.exp(-2 * mixed**2)) / (mass @ np.exp(-2 * (1 - mixed) ** 2))) / 4
    return blend


def cpu_seconds(work: Callable[[], object], repeats: int) -> float:
    """The best of some calls, after one that compiles."""
    times = []
    for _ in range(repeats + 1):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times[1:])


def time_algorithm_1(repeats: int, cells: int = 2048) -> float:
    """Seconds for a run, scaled up from some of its cells."""
    generator = np.random.default_rng(0)
    mixtures = generator.dirichlet(np.ones(len(SIZES)), SAMPLES).astype(np.float32)
    losses = generator.uniform(0, 10, (cells, SAMPLES)).astype(np.float32)
    cdfs = np.sort(generator.random((cells, len(SIZES), THRESHOLDS), np.float32))
    return cpu_seconds(lambda: algorithm_1(mixtures, losses, cdfs), repeats) * CELLS * LEADS / cells


def time_crps(repeats: int) -> tuple[float, float]:
    """Our seconds for a run and scoringrules', both from unsorted members in the layout that suits them."""
    members, observation = Ensembles(CELLS).draw()
    rows = [np.ascontiguousarray(each.T) for each in members]

    def ours() -> list[np.ndarray]:
        return [ensemble_crps(np.sort(each), observation)[1] for each in rows]

    def theirs() -> list[np.ndarray]:
        return [scoringrules.crps_ensemble(observation, each, estimator="pwm", backend="numba") for each in rows]

    np.testing.assert_allclose(ours(), theirs(), atol=1e-3)
    return cpu_seconds(ours, repeats) * LEADS, cpu_seconds(theirs, repeats) * LEADS


def report(work: str, seconds: float, beside: str, other_seconds: float, target: float | None) -> None:
    ratio = other_seconds / seconds
    verdict = "" if target is None else f"{target:g}x, {'met' if ratio >= target else 'MISSED'}"
    print(f"| {work} | {seconds:.2f} s | {beside} | {other_seconds:.2f} s | {ratio:.1f}x | {verdict} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--methods", default=",".join(TARGETS))
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--device", help="a PyTorch device, in place of Numba")
    options = parser.parse_args()
    print("| Work | Time | Beside | Its time | Ratio | Target |\n|---|---|---|---|---|---|")
    ours, theirs = time_crps(options.repeats)
    report("Ensemble CRPS, with the sort", ours, "`scoringrules`, Numba", theirs, 2)
    reference = time_algorithm_1(options.repeats)
    for name in options.methods.split(","):
        run = Run(name, options.device)
        timings = [(1, time.process_time), (1, time.perf_counter), (2, time.perf_counter)]
        busy, one, two = np.min([[run.seconds(*each) for each in timings] for _ in range(options.repeats)], axis=0)
        target = None if options.device else TARGETS.get(name)
        report(f"`{name}`: sort, issue and learn", busy, "Algorithm 1's forecast step", reference, target)
        report(f"`{name}` on two threads", two, "one thread", one, target and 1.7)


if __name__ == "__main__":
    main()
