"""The mixtures p on the simplex, weighed by their cumulative loss S(p) = a·p - ½ pᵀDp.

S is convex there, so exp(-η S) is a Gaussian cut off by p_i ≥ 0. Expectation propagation replaces each cut with a
Gaussian factor, its site, chosen to give p_i the mean and variance that the cut would. All sites move at once, so
that no expert comes first.
"""

import numpy as np

from models.devices import portable
from models.kernels import frozen, kernel
from models.propagation import (
    BOLD_SWEEPS,
    DAMPING,
    LEAST_PRECISION,
    LEAST_VARIANCE,
    LEAST_WEIGHT,
    MOST_SWEEPS,
    SITES,
    STEPS,
    TOLERANCE,
)

_LANES = 64


def gram(errors: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The positive semidefinite C, as `(cell, component, component)`, for which S(p) = pᵀCp on the simplex."""
    return (errors[:, :, None] + errors[:, None, :] - distances) / 2


def moments(
    errors: np.ndarray, distances: np.ndarray, rate: float, device: str | None = None, tolerance: float = TOLERANCE
) -> tuple[np.ndarray, np.ndarray]:
    """The mean `(cell, component)` and covariance `(cell, component, component)` of p under exp(-rate S(p))."""
    cells, size = errors.shape
    if size == 1 or not cells:
        return np.ones((cells, size)), np.zeros((cells, size, size))
    mean, covariance, settled = propagate(errors, distances, rate, tolerance, device=device)
    if not settled.all():
        again = ~settled & np.isfinite(distances).all(axis=(1, 2))
        if again.any():
            mean[again], covariance[again], _ = propagate(
                errors[again], _convex(distances[again]), rate, tolerance, device=device
            )
    return mean, covariance


def _convex(distances: np.ndarray) -> np.ndarray:
    """The nearest D that makes S convex. An approximate one may not, once many rounds have added up."""
    centring = np.eye(distances.shape[1]) - 1 / distances.shape[1]
    spectrum, axes = np.linalg.eigh(centring @ distances @ centring)
    excess = np.maximum(spectrum + 1e-12 * abs(spectrum).max(axis=1, keepdims=True), 0)
    return distances - (axes * excess[:, None]) @ axes.transpose(0, 2, 1)


@portable
def propagate(
    errors: np.ndarray, distances: np.ndarray, rate: float, tolerance: float = TOLERANCE
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The moments of two or more components, and a mask of the cells in which they settled."""
    cells, size = errors.shape
    results = np.empty((cells, size)), np.empty((cells, size, size)), np.empty(cells, bool)
    lanes = min(cells, _LANES)
    systems, sites = np.zeros((2, size + 2, size + 2, lanes)), np.zeros((2, size + 2, lanes))
    scratch = systems, sites, np.zeros(sites.shape), np.zeros((2, lanes), np.int64)
    _propagate(frozen(errors), frozen(distances), float(rate), tolerance, SITES, *results, *scratch)
    return results


@kernel
def _propagate(
    errors: np.ndarray,
    distances: np.ndarray,
    rate: float,
    tolerance: float,
    table: np.ndarray,
    mean: np.ndarray,
    covariance: np.ndarray,
    settled: np.ndarray,
    systems: np.ndarray,
    sites: np.ndarray,
    columns: np.ndarray,
    progress: np.ndarray,
) -> None:
    """Cells lie side by side in lanes, on the last axis, to fill vector registers. A free lane takes the next cell."""
    system, solved, cells, sweeps = systems[0], systems[1], progress[0], progress[1]
    started = finished = 0
    while finished < len(errors):
        for lane in range(len(cells)):
            if sweeps[lane] == 0 and started < len(errors):
                _pose(errors[started], distances[started], rate, system, sites, lane)
                cells[lane], sweeps[lane] = started, 1
                started += 1
        _add_sites(system, sites, solved)
        _solve(solved, sites, columns)
        for lane in range(len(cells)):
            if sweeps[lane]:
                mismatch = _move_sites(solved, table, 1.0 if sweeps[lane] <= BOLD_SWEEPS else DAMPING, sites, lane)
                sweeps[lane] += 1
                broken = np.isnan(solved[-1, 0, lane])
                if mismatch < tolerance**2 or broken or sweeps[lane] > MOST_SWEEPS:
                    settled[cells[lane]] = mismatch < tolerance**2 and not broken
                    _collect(solved, lane, mean[cells[lane]], covariance[cells[lane]])
                    sweeps[lane] = 0
                    finished += 1


@kernel
def _pose(
    errors: np.ndarray, distances: np.ndarray, rate: float, system: np.ndarray, sites: np.ndarray, lane: int
) -> None:
    """The lower triangle of [[A, 1, b], [1, 0, 1], [b, 1, 0]], for which -η S(p) = b·p - ½ pᵀAp + constant.

    A comes from D alone, centred on its rows' means, so that it stays positive however large the errors are.
    """
    size = len(errors)
    centres, least = sites[1, :, lane], errors[0]
    for row in range(size):
        total = 0.0
        for column in range(size):
            total += distances[row, column]
        centres[row], least = total / size, min(least, errors[row])
    for row in range(size):
        for column in range(row + 1):
            system[row, column, lane] = rate * (centres[row] + centres[column] - distances[row, column])
        system[size, row, lane] = 1.0
        system[size + 1, row, lane] = rate * (centres[row] - (errors[row] - least))
    system[size + 1, size, lane] = 1.0
    for row in range(size):
        sites[0, row, lane], sites[1, row, lane] = size * size, 2 * size  # close to the uniform distribution's


@kernel
def _add_sites(system: np.ndarray, sites: np.ndarray, solved: np.ndarray) -> None:
    rows, lanes = len(system), system.shape[2]
    size = rows - 2
    for row in range(rows):
        for column in range(row + 1):
            for lane in range(lanes):
                solved[row, column, lane] = system[row, column, lane]
    for row in range(size):
        for lane in range(lanes):
            solved[row, row, lane] += sites[0, row, lane]
            solved[size + 1, row, lane] += sites[1, row, lane]


@kernel
def _solve(solved: np.ndarray, sites: np.ndarray, columns: np.ndarray) -> None:
    """Gauss-Jordan in place: A turns into minus the covariance and b into the mean, or into NaN if S isn't convex."""
    rows, lanes = len(solved), solved.shape[2]
    size = rows - 2
    for pivot in range(size + 1):
        for row in range(rows):
            longer, shorter = max(row, pivot), min(row, pivot)
            for lane in range(lanes):
                columns[0, row, lane], solved[longer, shorter, lane] = solved[longer, shorter, lane], 0.0
        for lane in range(lanes):
            convex = pivot == size or columns[0, pivot, lane] > sites[0, pivot, lane] / 2
            columns[1, 0, lane], columns[0, pivot, lane] = 1 / columns[0, pivot, lane] if convex else np.nan, -1.0
        for row in range(rows):
            for column in range(row + 1):
                for lane in range(lanes):
                    solved[row, column, lane] -= columns[0, row, lane] * columns[1, 0, lane] * columns[0, column, lane]


@kernel
def _move_sites(solved: np.ndarray, table: np.ndarray, share: float, sites: np.ndarray, lane: int) -> float:
    """Refit each site to its cavity, the marginal without it. Returns the square of the largest mismatch."""
    size = len(solved) - 2
    mismatch = 0.0
    for row in range(size):
        mean, variance = solved[size + 1, row, lane], max(-solved[row, row, lane], LEAST_VARIANCE)
        precision = max(1 / variance - sites[0, row, lane], LEAST_PRECISION)
        root = np.sqrt(precision)
        pull = mean / variance - sites[1, row, lane]  # z times the root
        scale = root + abs(pull)
        place = (pull / scale + 1) * STEPS
        index = int(place) if place > 0 else 0  # a NaN must not become an index
        part = place - index
        fitted = (table[index, 0] + part * (table[index + 1, 0] - table[index, 0])) * scale * scale
        tighten = max(fitted, LEAST_PRECISION) - sites[0, row, lane]
        shift = (table[index, 1] + part * (table[index + 1, 1] - table[index, 1])) * scale - sites[1, row, lane]
        sites[0, row, lane] += share * tighten
        sites[1, row, lane] += share * shift
        moved = shift - tighten * mean
        mismatch = max(mismatch, max(tighten * tighten * variance, moved * moved) * variance)
    return mismatch


@kernel
def _collect(solved: np.ndarray, lane: int, mean: np.ndarray, covariance: np.ndarray) -> None:
    size, total = len(mean), 0.0
    for row in range(size):
        mean[row] = max(solved[size + 1, row, lane], LEAST_WEIGHT)
        total += mean[row]
    for row in range(size):
        mean[row] /= total
        for column in range(row + 1):
            covariance[row, column] = covariance[column, row] = -solved[row, column, lane]
