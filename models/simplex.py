"""The mixtures p on the simplex, weighed by their cumulative loss S(p) = a·p - ½ pᵀDp.

S is convex there, so exp(-η S) is a Gaussian cut off by p_i ≥ 0. Expectation propagation replaces each cut with a
Gaussian factor, its site, chosen to give p_i the mean and variance that the cut would. All sites move at once, so
that no expert comes first.

Gaussians are kept as their precision and their pull, the precision times the mean, so that to multiply two adds both.
One sweep finds the moments of the whole with the present sites, and refits each site to its cavity: the marginal of
p_i without that site. `docs/method.md` says how the moments give the forecast.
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
"""This many cells are solved side by side."""
_PRECISION, _PULL = range(2)
"""These index the first axis of `sites`, and the columns of the table `SITES`."""


def gram(errors: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The positive semidefinite C, as `(cell, component, component)`, for which S(p) = pᵀCp on the simplex.

    Since Σp = 1, the term a·p equals Σ_ij p_i p_j (a_i + a_j) / 2.
    """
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
    # S is convex if D has no positive eigenvalue in the directions that keep Σp. The margin is for rounding.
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
    mean = np.empty((cells, size))
    covariance = np.empty((cells, size, size))
    settled = np.empty(cells, bool)

    lanes = min(cells, _LANES)
    system = np.zeros((size + 2, size + 2, lanes))
    solved = np.zeros(system.shape)
    sites = np.zeros((2, size + 2, lanes))
    pivot_column = np.zeros((size + 2, lanes))
    inverse_pivot = np.zeros(lanes)
    lane_cells = np.zeros(lanes, np.int64)
    sweeps = np.zeros(lanes, np.int64)
    scratch = system, solved, sites, pivot_column, inverse_pivot, lane_cells, sweeps
    _propagate(frozen(errors), frozen(distances), float(rate), tolerance, SITES, mean, covariance, settled, *scratch)
    return mean, covariance, settled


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
    system: np.ndarray,
    solved: np.ndarray,
    sites: np.ndarray,
    pivot_column: np.ndarray,
    inverse_pivot: np.ndarray,
    lane_cells: np.ndarray,
    sweeps: np.ndarray,
) -> None:
    """Cells lie side by side in lanes, on the last axis, to fill vector registers. A free lane takes the next cell.

    `sweeps` has the number of the sweep that each lane is in, from 1, and 0 for a free lane.
    """
    started = 0
    finished = 0
    while finished < len(errors):
        for lane in range(len(sweeps)):
            if sweeps[lane] == 0 and started < len(errors):
                _pose(errors[started], distances[started], rate, system, sites, lane)
                lane_cells[lane] = started
                sweeps[lane] = 1
                started += 1
        _add_sites(system, sites, solved)
        _solve(solved, sites, pivot_column, inverse_pivot)
        for lane in range(len(sweeps)):
            if sweeps[lane] == 0:
                continue
            share = 1.0 if sweeps[lane] <= BOLD_SWEEPS else DAMPING
            has_converged = _move_sites(solved, table, share, sites, lane) < tolerance**2
            is_broken = np.isnan(solved[-1, 0, lane])
            if has_converged or is_broken or sweeps[lane] == MOST_SWEEPS:
                cell = lane_cells[lane]
                settled[cell] = has_converged and not is_broken
                _collect(solved, lane, mean[cell], covariance[cell])
                sweeps[lane] = 0
                finished += 1
            else:
                sweeps[lane] += 1


@kernel
def _pose(
    errors: np.ndarray, distances: np.ndarray, rate: float, system: np.ndarray, sites: np.ndarray, lane: int
) -> None:
    """Writes the lower triangle of [[A, 1, b], [1, 0, 1], [b, 1, 0]], for which -η S(p) = b·p - ½ pᵀAp + constant.

    The middle row is the constraint Σp = 1. Under it, c_i + c_j may be added to A_ij if c_i is added to b_i. With the
    means of D's rows as c, A is positive however large the errors are.
    """
    size = len(errors)
    constraint_row = size
    pull_row = size + 1
    # The sites are set last, so their room is free until then.
    centres = sites[_PULL, :, lane]
    least_error = errors[0]
    for row in range(size):
        total = 0.0
        for column in range(size):
            total += distances[row, column]
        centres[row] = total / size
        least_error = min(least_error, errors[row])
    for row in range(size):
        for column in range(row + 1):
            system[row, column, lane] = rate * (centres[row] + centres[column] - distances[row, column])
        system[constraint_row, row, lane] = 1.0
        system[pull_row, row, lane] = rate * (centres[row] - (errors[row] - least_error))
    system[pull_row, constraint_row, lane] = 1.0
    # The sites start close to those of the uniform distribution, whose p_i have a deviation of about 1 / size.
    for row in range(size):
        sites[_PRECISION, row, lane] = size * size
        sites[_PULL, row, lane] = 2 * size


@kernel
def _add_sites(system: np.ndarray, sites: np.ndarray, solved: np.ndarray) -> None:
    """Copies the system into `solved`, with each site's precision added to A and its pull to b."""
    rows, _, lanes = system.shape
    size = rows - 2
    for row in range(rows):
        for column in range(row + 1):
            for lane in range(lanes):
                solved[row, column, lane] = system[row, column, lane]
    for row in range(size):
        for lane in range(lanes):
            solved[row, row, lane] += sites[_PRECISION, row, lane]
            solved[size + 1, row, lane] += sites[_PULL, row, lane]


@kernel
def _solve(solved: np.ndarray, sites: np.ndarray, pivot_column: np.ndarray, inverse_pivot: np.ndarray) -> None:
    """Turns A into minus the covariance and b into the mean, in place, or both into NaN if S is not convex.

    This is Gauss-Jordan elimination in its symmetric form, the sweep operator. With the pivot's row and column set to
    0, and -1 in the pivot's place in the copy of its column, one outer product updates every entry.
    """
    rows, _, lanes = solved.shape
    size = rows - 2
    for pivot in range(size + 1):
        for row in range(rows):
            # Only the lower triangle is kept.
            kept_row = max(row, pivot)
            kept_column = min(row, pivot)
            for lane in range(lanes):
                pivot_column[row, lane] = solved[kept_row, kept_column, lane]
                solved[kept_row, kept_column, lane] = 0.0
        for lane in range(lanes):
            # If S is convex, a pivot is at least its site's precision. The constraint's pivot is always negative.
            is_convex = pivot == size or pivot_column[pivot, lane] > sites[_PRECISION, pivot, lane] / 2
            inverse_pivot[lane] = 1 / pivot_column[pivot, lane] if is_convex else np.nan
            pivot_column[pivot, lane] = -1.0
        for row in range(rows):
            for column in range(row + 1):
                for lane in range(lanes):
                    factor = pivot_column[row, lane] * inverse_pivot[lane]
                    solved[row, column, lane] -= factor * pivot_column[column, lane]


@kernel
def _move_sites(solved: np.ndarray, table: np.ndarray, share: float, sites: np.ndarray, lane: int) -> float:
    """Moves each site this share of the way to the one that fits its cavity. Returns the largest squared mismatch."""
    size = len(solved) - 2
    mismatch = 0.0
    for row in range(size):
        mean = solved[size + 1, row, lane]
        variance = max(-solved[row, row, lane], LEAST_VARIANCE)
        cavity_precision = max(1 / variance - sites[_PRECISION, row, lane], LEAST_PRECISION)
        cavity_pull = mean / variance - sites[_PULL, row, lane]

        # The cavity's mean lies z = pull / √precision deviations above the cut. The table runs over z / (1 + |z|), and
        # `scale`, which is (1 + |z|) √precision, takes its entries back to the units of p.
        scale = np.sqrt(cavity_precision) + abs(cavity_pull)
        place = (cavity_pull / scale + 1) * STEPS
        # Written so, even a NaN gives an index.
        index = int(place) if place > 0 else 0
        precision = _interpolate(table, index, place - index, _PRECISION) * scale * scale
        pull = _interpolate(table, index, place - index, _PULL) * scale

        precision_change = max(precision, LEAST_PRECISION) - sites[_PRECISION, row, lane]
        pull_change = pull - sites[_PULL, row, lane]
        sites[_PRECISION, row, lane] += share * precision_change
        sites[_PULL, row, lane] += share * pull_change

        # To first order, the variance changes by the share precision_change · variance, and the mean by
        # `push` · √variance deviations.
        push = pull_change - precision_change * mean
        mismatch = max(mismatch, max(precision_change * precision_change * variance, push * push) * variance)
    return mismatch


@kernel
def _interpolate(table: np.ndarray, row: int, fraction: float, column: int) -> float:
    return table[row, column] + fraction * (table[row + 1, column] - table[row, column])


@kernel
def _collect(solved: np.ndarray, lane: int, mean: np.ndarray, covariance: np.ndarray) -> None:
    """Copies a lane's moments out, with a mean that is positive and sums to 1."""
    size = len(mean)
    total = 0.0
    for row in range(size):
        mean[row] = max(solved[size + 1, row, lane], LEAST_WEIGHT)
        total += mean[row]
    for row in range(size):
        mean[row] /= total
        for column in range(row + 1):
            covariance[row, column] = -solved[row, column, lane]
            covariance[column, row] = covariance[row, column]
