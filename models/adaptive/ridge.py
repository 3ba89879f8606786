"""Ridge regressions that forget, with a prior that all leads and cells teach."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from models.adaptive.sharing.leads import LeadWeights, mix
from models.adaptive.track_record import TrackRecord
from models.kernels import frozen, kernel
from models.method import Arrays

LEAD_SHARE, CELL_SHARE = 0.45, 0.75
"""Of a prior's deviation, the part that is left to each lead, and then to each cell, once all have been fitted."""
_LANES = 64


class Prior(NamedTuple):
    """What a coefficient is expected to be, before any data."""

    mean: float
    deviation: float


class Ridge:
    """Keeps one entry of a state: the lower triangle of Σ w zzᵀ with z = (target, predictors)."""

    def __init__(self, name: str, half_life: float, priors: Mapping[str, Prior]) -> None:
        self.name, self.half_life, self.predictors = name, half_life, tuple(priors)
        self.means, deviations = np.array(list(priors.values())).T
        self.precisions = deviations**-2.0

    def start(self, rows: int) -> Arrays:
        size = len(self.means) + 1
        return {self.name: np.zeros((rows, size * (size + 1) // 2), np.float32)}

    def carry(self, sums: np.ndarray, predictors: Sequence[str]) -> np.ndarray:
        """From the sums of other `predictors`. Those that are new have none, and so stand at their priors."""
        sources = np.array([0, *(predictors.index(name) + 1 if name in predictors else -1 for name in self.predictors)])
        pairs = sources[np.array(np.tril_indices(len(sources)))]
        longer, shorter = pairs.max(axis=0), pairs.min(axis=0)
        return sums.take(longer * (longer + 1) // 2 + shorter, axis=1) * (shorter >= 0)

    def fit(self, record: TrackRecord, leads: LeadWeights, *, smooth: bool = True) -> np.ndarray:
        """The coefficients `(row, predictor)`. Each fit is the prior of the next: of all leads, a lead, and a row.

        Unless `smooth`, a row's last fit is to its own sums alone.
        """
        own, domain = record.state[self.name], None if record.domain is None else record.domain[self.name]
        means, precisions = self.means[None], self.precisions
        if len(leads) > 1:
            together = (own if domain is None else domain).sum(axis=0, keepdims=True) / len(leads) ** 0.5
            means, precisions = _fit(together, means, precisions), precisions / LEAD_SHARE**2
        if domain is not None:
            means, precisions = _fit(mix(leads.to_knots, domain), means, precisions), precisions / CELL_SHARE**2
        if smooth:
            coefficients = mix(leads.from_knots, _fit(mix(leads.to_knots, own), means, precisions))
        else:
            coefficients = _fit(own, means if domain is None else mix(leads.from_knots, means), precisions)
        if rows := record.past * len(own) // len(leads):
            coefficients[:rows] = self._fit_alone(own[:rows], None if domain is None else domain[: record.past])
        return coefficients

    def _fit_alone(self, own: np.ndarray, domain: np.ndarray | None) -> np.ndarray:
        if domain is None:
            return _fit(own, self.means[None], self.precisions)
        return _fit(own, _fit(domain, self.means[None], self.precisions), self.precisions / CELL_SHARE**2)

    def add(
        self, state: Arrays, predictors: np.ndarray, target: np.ndarray, weights: np.ndarray, advance: np.ndarray
    ) -> None:
        """Count a round in place, as `Averages.add` does. The weights are inverse variances."""
        rows = np.empty((len(target), 1 + len(self.means)), np.float32)
        rows[:, :1], rows[:, 1:] = target, predictors
        _add(state[self.name], rows, frozen(weights[:, 0]), frozen(advance / self.half_life))


def _fit(sums: np.ndarray, means: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """Each of the `means` is the prior of an equal run of the `sums`."""
    coefficients, lanes = np.empty((means.shape[1], len(sums))), min(len(sums), _LANES)
    lower = np.zeros((sums.shape[1], lanes))
    _solve(frozen(sums, np.float32), frozen(means), frozen(precisions), lower, coefficients)
    return coefficients.T


@kernel
def _add(sums: np.ndarray, rows: np.ndarray, weights: np.ndarray, half_lives: np.ndarray) -> None:
    for cell in range(len(sums)):
        if np.isnan(half_lives[cell]):
            continue
        faded = np.exp2(-abs(half_lives[cell]))
        kept, gain = (faded, weights[cell]) if half_lives[cell] > 0 else (1.0, faded * weights[cell])
        for row in range(rows.shape[1]):
            share, factor = np.float32(kept), np.float32(gain * rows[cell, row])
            for column in range(row + 1):
                place = np.uint64(row * (row + 1) // 2 + column)
                sums[cell, place] = share * sums[cell, place] + factor * rows[cell, column]


@kernel
def _solve(
    sums: np.ndarray, means: np.ndarray, precisions: np.ndarray, lower: np.ndarray, coefficients: np.ndarray
) -> None:
    """Rows lie side by side in lanes, to fill vector registers. The diagonal is raised beyond float32's rounding."""
    size, total = len(precisions), np.empty(lower.shape[1])
    for first in range(0, len(sums), lower.shape[1]):
        lanes = min(lower.shape[1], len(sums) - first)
        for lane in range(lanes):
            for place in range(len(lower)):
                lower[place, lane] = sums[first + lane, place]
            group = (first + lane) * len(means) // len(sums)
            for row in range(size):
                start = (row + 1) * (row + 2) // 2
                lower[start, lane] += precisions[row] * means[group, row]
                lower[start + row + 1, lane] += 1e-5 * lower[start + row + 1, lane] + precisions[row]
        _eliminate(lower, precisions, total)
        _substitute(lower, size, total)
        for row in range(size - 1, -1, -1):
            start = (row + 1) * (row + 2) // 2
            for lane in range(lanes):
                coefficients[row, first + lane] = total[lane] = lower[start, lane] * lower[start + row + 1, lane]
            for inner in range(row):
                solved, factors = lower[(inner + 1) * (inner + 2) // 2], lower[start + inner + 1]
                for lane in range(lanes):
                    solved[lane] -= factors[lane] * total[lane]


@kernel
def _eliminate(lower: np.ndarray, precisions: np.ndarray, total: np.ndarray) -> None:
    """Cholesky's method in place. The diagonal holds its own inverse."""
    lanes = len(total)
    for row in range(len(precisions)):
        start = (row + 1) * (row + 2) // 2
        for column in range(row + 1):
            other = (column + 1) * (column + 2) // 2
            for lane in range(lanes):
                total[lane] = lower[np.uint64(start + column + 1), lane]
            for inner in range(1, column + 1):
                for lane in range(lanes):
                    total[lane] -= lower[np.uint64(start + inner), lane] * lower[np.uint64(other + inner), lane]
            entry, pivot = lower[start + column + 1], lower[other + column + 1]
            if column < row:
                for lane in range(lanes):
                    total[lane] *= pivot[lane]
            else:
                for lane in range(lanes):
                    total[lane] = 1 / np.sqrt(max(total[lane], precisions[row]))
            for lane in range(lanes):
                entry[lane] = total[lane]


@kernel
def _substitute(lower: np.ndarray, size: int, total: np.ndarray) -> None:
    """Forward through the factor, in the targets' column."""
    lanes = len(total)
    for row in range(size):
        start = (row + 1) * (row + 2) // 2
        for lane in range(lanes):
            total[lane] = lower[start, lane]
        for inner in range(1, row + 1):
            factors, solved = lower[start + inner], lower[inner * (inner + 1) // 2]
            for lane in range(lanes):
                total[lane] -= factors[lane] * solved[lane]
        for lane in range(lanes):
            lower[start, lane] = total[lane] * lower[start + row + 1, lane]
