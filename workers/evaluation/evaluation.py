"""From the cases in the scorebooks to sums. Each stream is read three times, and every step adds up over tiles."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np

from models.hindsight import best_mixture
from models.method import Arrays, add_pooled
from models.mixtures import issue_mixture
from workers.evaluation.feed import Forecasts, Stream
from workers.evaluation.plan import HINDSIGHT
from workers.evaluation.scorebook import Layout, Scorebook, stand_ins
from workers.evaluation.sums import sum_by, sum_cases, sum_marks
from workers.learner import make_case

ONE_MIXTURE, BEST_BY_LEAD = "one mixture", "the best expert of each lead"
YARDSTICKS = (HINDSIGHT, ONE_MIXTURE, BEST_BY_LEAD)
"""The rows that follow the forecasters' in sums of CRPS."""
_CLIMATE_CASES = 500
"""About this many observations of a cell, evenly spread, set its deciles."""


Examine = Callable[[Callable[["Examiner"], Any]], list[Any]]
"""Runs a job on the examiner of each tile, wherever that is, and returns the answers in the order of their cells."""


class StreamSums(NamedTuple):
    verified: int
    """Cases with an observation and any expert, whether they were compared on or not."""
    sums: Arrays
    """Over the whole domain."""


def evaluate(examine: Examine, stream: Stream) -> StreamSums | None:
    """None for a stream without cases."""
    patterns: Counter[bytes] = sum(examine(methodcaller("count_patterns", stream)), Counter())
    if not patterns:
        return None
    panel = choose_panel(np.array([np.frombuffer(each, bool) for each in patterns]), np.array([*patterns.values()]))
    total = np.sum(examine(methodcaller("survey", stream, panel)), axis=0)
    best_expert = int(np.argmin(np.where(panel, total.diagonal(), np.inf)))
    mixtures = _best_mixtures(total[None])[0], np.eye(len(panel))[best_expert]
    return StreamSums(patterns.total(), add_pooled(examine(methodcaller("add_up", stream, panel, mixtures))))


def choose_panel(patterns: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """The experts that a case must have to be compared on, from the cases of each boolean `(pattern, expert)`.

    All that ever appear, unless that would lose over half of the cases, or all of some expert's. Then the rarest
    are excused, one by one.
    """
    counts = cases @ patterns
    panel = counts > 0
    for rarest in np.argsort(counts, kind="stable")[:-1]:
        kept = patterns[:, panel].all(axis=1)
        if 2 * cases[kept].sum() >= cases.sum() and (patterns[kept].any(axis=0) == (counts > 0)).all():
            break
        panel[rarest] = False
    return panel


class Examiner:
    """Reads one tile's scorebook, and keeps what is found for each cell. `runs` counts all runs, scored or not."""

    def __init__(self, book: Scorebook, runs: int) -> None:
        self.book, self._layout, self._runs = book, book.layout, runs
        self.by_cell = np.zeros((book.size, 2, len(book.layout.forecasters + YARDSTICKS)))
        """`(cell, 2, row)`: the cases and CRPS of the streams that were added up."""
        self._hindsight: dict[Stream, np.ndarray] = {}
        self._deciles = np.empty((book.size, 2))

    def count_patterns(self, stream: Stream) -> Counter[bytes]:
        """How many cases have each set of experts."""
        patterns: Counter[bytes] = Counter()
        for cases in self.book.read(stream):
            present = np.ascontiguousarray(self._layout.present(cases))
            patterns.update(present.view(f"V{present.shape[1]}").ravel().tolist())
        return patterns

    def survey(self, stream: Stream, panel: np.ndarray) -> np.ndarray:
        """Find each cell's best mixture and its first and ninth decile. Returns the sum of all cells' C."""
        layout, size, scored_runs = self._layout, self.book.size, self._runs - self._layout.first_run
        packed = np.zeros((size, len(layout.triangle[0])))
        climate = np.full((size, min(scored_runs, _CLIMATE_CASES)), np.nan, np.float32)
        for cases in self._compared(stream, panel):
            packed += sum_by(cases["cell"], size, cases["gram"])
            slots = (cases["run"] - layout.first_run) * climate.shape[1] // scored_runs
            climate[cases["cell"], slots] = cases["observation"]
        grams = np.empty((size, len(panel), len(panel)))
        rows, columns = layout.triangle
        grams[:, rows, columns] = grams[:, columns, rows] = packed
        self._hindsight[stream] = np.full((size, len(panel)), 1 / len(panel))
        if (scored := packed.any(axis=1)).any():
            self._hindsight[stream][scored] = _best_mixtures(grams[scored])
        climate.sort(axis=1)
        counts = (~np.isnan(climate)).sum(axis=1)
        self._deciles = np.take_along_axis(climate, np.stack([counts // 10, counts - 1 - counts // 10], axis=1), axis=1)
        return grams.sum(axis=0)

    def add_up(self, stream: Stream, panel: np.ndarray, mixtures: Sequence[np.ndarray]) -> Arrays:
        """The sums of the stream that was surveyed last. `mixtures` are those of the last two yardsticks."""
        layout = self._layout
        own, *shared = (_products(layout, each) for each in (self._hindsight[stream], *mixtures))

        def sums(cases: np.ndarray) -> Arrays:
            grams = cases["gram"].astype(np.float64)
            hindsight = np.einsum("ij,ij->i", grams, own[cases["cell"]])
            crps = np.column_stack([cases["crps"], hindsight, *(grams @ each for each in shared)])
            return sum_cases(cases, crps, self._deciles, self._runs) | sum_marks(cases, layout)

        total = sums(np.zeros(0, layout.record))
        for cases in self._compared(stream, panel):
            for name, part in sums(cases).items():
                total[name] += part
        self.by_cell += total.pop("by_cell")
        return total

    def issue_hindsight(self, forecasts: Forecasts) -> np.ndarray:
        """The quantiles of each cell's best mixture, from the forecasts at this tile's cells."""
        round_, members, experts = forecasts.round, forecasts.sorted_members(), self._layout.experts
        case = make_case([members.get(name) for name in experts], self.book.size, round_.valid_time)
        best = self._hindsight.get(round_.stream, np.ones((self.book.size, len(experts))))
        return issue_mixture(case, np.einsum("ci,cij->cj", best, stand_ins(case.present))).quantiles

    def _compared(self, stream: Stream, panel: np.ndarray) -> Iterator[np.ndarray]:
        for cases in self.book.read(stream):
            complete = self._layout.present(cases)[:, panel].all(axis=1)
            yield cases if complete.all() else cases[complete]


def _best_mixtures(grams: np.ndarray) -> np.ndarray:
    """With a = 0 and D = -2C, the loss a·p - ½ pᵀDp is pᵀCp."""
    return best_mixture(np.zeros(grams.shape[:2]), -2 * grams)


def _products(layout: Layout, weights: np.ndarray) -> np.ndarray:
    """What the lower triangle of C is multiplied by in pᵀCp."""
    rows, columns = layout.triangle
    return weights[..., rows] * weights[..., columns] * np.where(rows == columns, 1, 2)
