"""The best fixed mixture in hindsight: the yardstick of regret. It has seen the future, so it is never served."""

import numpy as np

from models.kernels import frozen, kernel
from models.simplex import gram

_RIDGE = 1e-10
"""This small ridge shares the weight evenly among identical experts."""
_FLAT = 1e-13
"""Rounding could explain a slope below this."""
_NONE = -1
"""This stands for no component, since a kernel's result has one type."""


def best_mixture(errors: np.ndarray, distances: np.ndarray) -> np.ndarray:
    """The p on the simplex, as `(row, component)`, that minimises S(p) = a·p - ½ pᵀDp = pᵀCp.

    It points the same way as the q ≥ 0 that minimises qᵀCq + (Σq - 1)², which is non-negative least squares: with
    q = t·p, the best t leaves S(p) / (1 + S(p)), and that rises with S(p).
    """
    grams = gram(errors, distances)
    # Scaling C moves no minimum, and makes the ridge the same share of it in any unit.
    scale = np.trace(grams, axis1=1, axis2=2)[:, None, None]
    normal = grams / np.where(scale > 0, scale, 1) + (1 + _RIDGE * np.eye(errors.shape[1]))
    best = np.zeros(errors.shape)
    _least_squares(frozen(normal), best)
    return best / best.sum(axis=1, keepdims=True)


@kernel
def _least_squares(normals: np.ndarray, solutions: np.ndarray) -> None:
    """The q ≥ 0 that minimises qᵀGq - 2 Σq for each G, by the active sets of Lawson and Hanson."""
    size = solutions.shape[1]
    free = np.empty(size, np.bool_)
    trial = np.empty(size)
    system = np.empty((size, size))
    for row in range(len(solutions)):
        normal = normals[row]
        solution = solutions[row]
        # All components start fixed at 0, and each pass frees one. The limit only guards against cycles of rounding.
        free[:] = False
        for _ in range(10 * size):
            entering = _steepest(normal, solution, free)
            if entering == _NONE:
                break
            free[entering] = True
            for _ in range(size):
                _solve(normal, free, system, trial)
                if _approach(solution, trial, free):
                    break


@kernel
def _steepest(normal: np.ndarray, solution: np.ndarray, free: np.ndarray) -> int:
    """The component at 0 that would lower the loss fastest, or `_NONE` if none would."""
    best = _NONE
    steepest = _FLAT
    for row in range(len(free)):
        slope = 1.0
        for column in range(len(free)):
            slope -= normal[row, column] * solution[column]
        if slope > steepest and not free[row]:
            best = row
            steepest = slope
    return best


@kernel
def _solve(normal: np.ndarray, free: np.ndarray, system: np.ndarray, trial: np.ndarray) -> None:
    """Solves Gq = 1 for the free components by Gaussian elimination, into `trial`. The others stay at 0."""
    size = len(free)
    for row in range(size):
        trial[row] = 1.0 if free[row] else 0.0
        for column in range(size):
            system[row, column] = normal[row, column] if free[row] and free[column] else 0.0
        if not free[row]:
            system[row, row] = 1.0
    for pivot in range(size):
        # Rounding must not turn a pivot negative.
        system[pivot, pivot] = max(system[pivot, pivot], _RIDGE)
        for row in range(pivot + 1, size):
            factor = system[row, pivot] / system[pivot, pivot]
            trial[row] -= factor * trial[pivot]
            for column in range(pivot + 1, size):
                system[row, column] -= factor * system[pivot, column]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            trial[row] -= system[row, column] * trial[column]
        trial[row] /= system[row, row]


@kernel
def _approach(solution: np.ndarray, trial: np.ndarray, free: np.ndarray) -> bool:
    """Move towards the trial, and say whether it was reached. If not, the component that came to 0 stays there."""
    blocking = _NONE
    for index in range(len(free)):
        if trial[index] < 0:
            # Pull the trial back to where this component reaches 0. The last to need that is the first to block.
            blocking = index
            step = solution[index] / (solution[index] - trial[index])
            for other in range(len(free)):
                trial[other] = solution[other] + step * (trial[other] - solution[other])
            trial[index] = 0.0
    for index in range(len(free)):
        solution[index] = max(trial[index], 0.0)
    if blocking != _NONE:
        free[blocking] = False
    return blocking == _NONE
