"""From the cases in the scorebooks to sums. Each stream is read three times, and every step adds up over tiles."""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from models.hindsight import best_mixture
from models.method import Arrays, add_pooled
from workers.backtest.feed import Stream
from workers.backtest.marks import CERTAIN, CHANCES, INSIDE, PIT, PIT_BINS
from workers.backtest.plan import HINDSIGHT
from workers.backtest.play import Map
from workers.backtest.scorebook import Layout, Scorebook

ONE_MIXTURE, BEST_BY_LEAD = "one mixture", "the best expert of each lead"
YARDSTICKS = (HINDSIGHT, ONE_MIXTURE, BEST_BY_LEAD)
"""The rows that follow the forecasters' in sums of CRPS."""
CHANCE_BINS = 10
_CLIMATE_CASES = 500
"""About this many observations of a cell, evenly spread, set its deciles."""


class StreamSums(NamedTuple):
    verified: int
    """Cases with an observation and any expert, whether they were compared on or not."""
    sums: Arrays
    """Over the whole domain. See `_sum_cases`."""
    by_cell: np.ndarray
    """`(cell, 2, row)`: cases and CRPS."""
    hindsight: np.ndarray
    """`(cell, expert)`: each cell's best mixture."""


class _Survey(NamedTuple):
    gram: np.ndarray
    """`(expert, expert)`, summed over the cells."""
    hindsight: np.ndarray
    deciles: np.ndarray
    """`(cell, 2)`: the first and the ninth decile of the observations."""


def evaluate(books: Sequence[Scorebook], stream: Stream, runs: int, each: Map = map) -> StreamSums | None:
    """None for a stream without cases. `runs` is the number of all runs, scored or not."""
    patterns: Counter[bytes] = sum(each(partial(_count_patterns, stream), books), Counter())
    if not patterns:
        return None
    panel = choose_panel(np.array([np.frombuffer(each, bool) for each in patterns]), np.array([*patterns.values()]))
    surveys = list(each(partial(_survey, stream, panel, runs), books))
    total = np.sum([survey.gram for survey in surveys], axis=0)
    best_expert = int(np.argmin(np.where(panel, total.diagonal(), np.inf)))
    mixtures = _best_mixtures(total[None])[0], np.eye(len(panel))[best_expert]
    parts = list(each(partial(_sum_tile, stream, panel, runs, mixtures), books, surveys))
    by_cell = np.concatenate([part.pop("by_cell") for part in parts])
    hindsight = np.concatenate([survey.hindsight for survey in surveys])
    return StreamSums(patterns.total(), add_pooled(parts), by_cell, hindsight)


def choose_panel(patterns: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """The experts that a case must have to be compared on, from the cases of each boolean `(pattern, expert)`.

    All that ever appear, unless that would lose over half of the cases: then the rarest are excused, one by one.
    """
    panel, counts = patterns.any(axis=0), cases @ patterns
    for rarest in np.argsort(counts, kind="stable")[:-1]:
        if 2 * cases[patterns[:, panel].all(axis=1)].sum() >= cases.sum():
            break
        panel[rarest] = False
    return panel


def _count_patterns(stream: Stream, book: Scorebook) -> Counter[bytes]:
    patterns: Counter[bytes] = Counter()
    for cases in book.read(stream):
        present = book.layout.present(cases)
        patterns.update(np.ascontiguousarray(present).view(f"V{present.shape[1]}").ravel().tolist())
    return patterns


def _compared(book: Scorebook, stream: Stream, panel: np.ndarray) -> Iterator[np.ndarray]:
    for cases in book.read(stream):
        complete = book.layout.present(cases)[:, panel].all(axis=1)
        yield cases if complete.all() else cases[complete]


def _survey(stream: Stream, panel: np.ndarray, runs: int, book: Scorebook) -> _Survey:
    layout = book.layout
    packed = np.zeros((book.size, len(layout.triangle[0])))
    slots = min(runs - layout.first_run, _CLIMATE_CASES)
    climate = np.full((book.size, slots), np.nan, np.float32)
    for cases in _compared(book, stream, panel):
        packed += _sum_by(cases["cell"], book.size, cases["gram"])
        slot = (cases["run"] - layout.first_run) * slots // (runs - layout.first_run)
        climate[cases["cell"], slot] = cases["observation"]
    grams = np.empty((book.size, len(panel), len(panel)))
    grams[:, *layout.triangle] = grams[:, *layout.triangle[::-1]] = packed
    hindsight = np.full((book.size, len(panel)), 1 / len(panel))
    if (scored := packed.any(axis=1)).any():
        hindsight[scored] = _best_mixtures(grams[scored])
    climate.sort(axis=1)
    counts = (~np.isnan(climate)).sum(axis=1)
    ranks = np.stack([counts // 10, counts - 1 - counts // 10], axis=1)
    return _Survey(grams.sum(axis=0), hindsight, np.take_along_axis(climate, ranks, axis=1))


def _best_mixtures(grams: np.ndarray) -> np.ndarray:
    """With a = 0 and D = -2C, the loss a·p - ½ pᵀDp is pᵀCp."""
    return best_mixture(np.zeros(grams.shape[:2]), -2 * grams)


def _sum_tile(
    stream: Stream, panel: np.ndarray, runs: int, mixtures: Sequence[np.ndarray], book: Scorebook, survey: _Survey
) -> Arrays:
    layout = book.layout
    products = [_products(layout, each) for each in (survey.hindsight, *mixtures)]

    def sums(cases: np.ndarray) -> Arrays:
        grams = cases["gram"].astype(np.float64)
        by_cell = np.einsum("ij,ij->i", grams, products[0][cases["cell"]])
        crps = np.column_stack([cases["crps"], by_cell, *(grams @ each for each in products[1:])])
        return _sum_cases(cases, crps, survey.deciles, runs) | _sum_marks(cases, layout)

    total = sums(np.zeros(0, layout.record))
    for cases in _compared(book, stream, panel):
        for name, part in sums(cases).items():
            total[name] += part
    return total


def _products(layout: Layout, weights: np.ndarray) -> np.ndarray:
    """What the lower triangle of C is multiplied by in pᵀCp."""
    rows, columns = layout.triangle
    return weights[..., rows] * weights[..., columns] * np.where(rows == columns, 1, 2)


def _sum_cases(cases: np.ndarray, crps: np.ndarray, deciles: np.ndarray, runs: int) -> Arrays:
    """Cases and CRPS by run, cell and bucket, each `(..., 2, row)`; and each row's CRPS on each other row's cases."""
    has = ~np.isnan(crps)
    scores = np.stack([has, np.where(has, crps, 0)], axis=1)
    low, high = deciles[cases["cell"]].T
    # Dry days tie at zero: where they reach the first decile, they are the low bucket.
    is_low = (cases["observation"] < low) | ((cases["observation"] == 0) & (low == 0))
    return {
        "by_run": _sum_by(cases["run"], runs, scores),
        "by_cell": _sum_by(cases["cell"], len(deciles), scores),
        "by_bucket": _sum_by(1 - is_low + (cases["observation"] > high), 3, scores),
        "paired": scores[:, 0].T @ scores[:, 1],
        "fair_crps": np.nansum(cases["fair_crps"], axis=0, dtype=np.float64),
    }


def _sum_marks(cases: np.ndarray, layout: Layout) -> Arrays:
    """Counts by bin of the PIT and by interval, and for each bin of each threshold's chance four sums."""
    shape = len(layout.forecasters), len(layout.thresholds), 4, CHANCE_BINS
    sums = {"pit": np.zeros((shape[0], PIT_BINS)), "inside": np.zeros((shape[0], 3)), "chances": np.zeros(shape)}
    events = (cases["observation"] > np.array(layout.thresholds, np.float32)[:, None]).astype(np.float64)
    has = ~np.isnan(cases["crps"].T)
    for row, all_marks in enumerate(np.ascontiguousarray(cases["marks"].transpose(1, 2, 0), np.intp)):
        own = slice(None) if has[row].all() else has[row]
        marks = all_marks[:, own]
        sums["pit"][row] = np.bincount(marks[PIT], minlength=PIT_BINS)
        sums["inside"][row] = np.bincount(marks[INSIDE], minlength=3)
        for index, (stored, event) in enumerate(zip(marks[CHANCES:], events[:, own], strict=True)):
            chance, bins = stored / CERTAIN, np.minimum(stored * CHANCE_BINS // CERTAIN, CHANCE_BINS - 1)
            terms = None, chance, event, (chance - event) ** 2
            sums["chances"][row, index] = [np.bincount(bins, term, CHANCE_BINS) for term in terms]
    return sums


def _sum_by(groups: np.ndarray, size: int, values: np.ndarray) -> np.ndarray:
    """Float64 sums of `(case, ...)` for each of `size` groups."""
    count, width = len(groups), int(np.prod(values.shape[1:]))
    members = csc_array((np.ones(count), np.ascontiguousarray(groups), np.arange(count + 1)), shape=(size, count))
    return (members @ values.reshape(count, width)).reshape(size, *values.shape[1:])
