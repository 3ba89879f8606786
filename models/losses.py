"""The cumulative CRPS of every mixture of some components, S(p) = a·p - ½ pᵀDp.

The state holds a = Σ E|X_i - y| and the lower triangle of D = Σ E|X_i - X_j|, row by row. Row 0 is the issued
linear mixture: it stands outside the simplex, and is what an absent or a new component is taken to have said.
"""

from dataclasses import dataclass
from functools import cache
from math import inf

import numpy as np

from models.devices import portable
from models.kernels import frozen, kernel
from models.method import Arrays, Setup
from models.simplex import moments


@dataclass(frozen=True)
class Losses:
    """Keeps the entries `errors`, `distances` and `clock` of a method's state, and leaves its others alone."""

    components: int
    half_life_days: float = inf
    device: str | None = None

    @classmethod
    def of(cls, setup: Setup, components: int, half_life: float = inf) -> "Losses":
        """`half_life`, in rounds, applies where the setup names none."""
        rounds = half_life if setup.half_life is None else setup.half_life
        return cls(components, rounds * setup.interval_days, setup.device)

    def start(self, cells: int) -> Arrays:
        rows = self.components + 1
        return {
            "errors": np.zeros((cells, rows)),
            "distances": np.zeros((cells, rows * (rows + 1) // 2)),
            "clock": np.full(cells, -inf),  # the latest valid day learned, at which a round has its full weight
        }

    def widen(self, state: Arrays) -> Arrays:
        """The state with each new component as a copy of the blend."""
        known = state["errors"].shape[1]
        sources = np.arange(self.components + 1)
        sources[known:] = 0
        rows, columns = np.tril_indices(len(sources))
        return state | {
            "errors": state["errors"].take(sources, axis=1),
            "distances": state["distances"].take(_places(known)[sources[rows], sources[columns]], axis=1),
        }

    def add(
        self, state: Arrays, errors: np.ndarray, distances: np.ndarray, weights: np.ndarray, day: np.ndarray
    ) -> None:
        """Count, in place, the round valid on each cell's `day`, however late it comes.

        `errors` is `(cell, component)` with NaN for an absent one; a cell that is all NaN is left alone.
        `distances` is `(cell, component, component)`, and is not read for absent ones. `weights` are the issued
        ones. All three may lack the components that joined since.
        """
        errors, distances, weights = self._pad(errors, np.nan), self._pad(distances, 0), self._pad(weights, 0)
        totals = state["errors"], state["distances"], state["clock"]
        shares = renormalise(weights, ~np.isnan(errors))
        updated = add_round(*totals, errors, distances, shares, day, self.half_life_days, device=self.device)
        for total, new in zip(totals, updated, strict=True):
            if new is not total:
                total[...] = new

    def correct(self, state: Arrays, old: np.ndarray, new: np.ndarray, weights: np.ndarray, day: np.ndarray) -> None:
        """Replace, in place, the errors that a round was added with. Cells that are all NaN are left alone."""
        change = self._pad(new - old, np.nan)
        cells = ~np.isnan(change).all(axis=1)
        change, present = change[cells], ~np.isnan(change[cells])
        weights = renormalise(self._pad(weights, 0)[cells], present)
        blend = np.nansum(weights * change, axis=1, keepdims=True)
        kept = np.exp2((day - state["clock"])[cells, None] / self.half_life_days)
        state["errors"][cells] += kept * np.hstack([blend, np.where(present, change, blend)])

    def totals(self, state: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """a as `(cell, component)` and D as `(cell, component, component)`, without the blend."""
        return state["errors"][:, 1:], state["distances"].take(_places(self.components + 1)[1:, 1:], axis=1)

    def posterior(
        self, state: Arrays, rate: np.ndarray | float, present: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weights and covariance that give VT-MOS its m = weights·F and v = Fᵀ covariance F.

        Both are 0 for an absent component, whose F may then be anything finite. `rate` may be `(cell, 1)`.
        """
        scaled = {name: rate * state[name] for name in ("errors", "distances")}
        return fold_absent(*moments(*self.totals(scaled), 1, self.device, tolerance), present)

    def _pad(self, array: np.ndarray, value: float) -> np.ndarray:
        missing = self.components - array.shape[1]
        return np.pad(array, [(0, 0)] + [(0, missing)] * (array.ndim - 1), constant_values=value) if missing else array


def renormalise(weights: np.ndarray, present: np.ndarray) -> np.ndarray:
    """Float64 weights that sum to 1 over those present: equal if these had none, and 0 if nobody is."""
    shares = np.where(present, np.maximum(weights, 1e-200, dtype=np.float64), 0)
    return shares / np.maximum(shares.sum(axis=1, keepdims=True), 1e-200)


def fold_absent(mean: np.ndarray, covariance: np.ndarray, present: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The moments of a mixture in which each absent component says what the mean mixture of the others does."""
    if present.all():
        return mean, covariance
    weights = renormalise(mean, present)
    stand_ins = np.where(present[:, :, None], np.eye(present.shape[1]), weights[:, None, :])
    return weights, stand_ins.transpose(0, 2, 1) @ covariance @ stand_ins


@cache
def _places(size: int) -> np.ndarray:
    """Where each entry of a symmetric matrix lies in its packed lower triangle."""
    rows, columns = np.indices((size, size))
    longer = np.maximum(rows, columns)
    return longer * (longer + 1) // 2 + np.minimum(rows, columns)


@portable
def add_round(
    total_errors: np.ndarray,
    total_distances: np.ndarray,
    clock: np.ndarray,
    errors: np.ndarray,
    distances: np.ndarray,
    shares: np.ndarray,
    day: np.ndarray,
    half_life_days: float,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The totals and the clock after one more round. They may be the very arrays that were handed in.

    `shares` are the blend's weights, above 0 for exactly the components that are present.
    """
    statistics = frozen(errors), frozen(distances), frozen(shares)
    scratch = np.empty(errors.shape[1])
    _add_round(total_errors, total_distances, clock, *statistics, frozen(day), float(half_life_days), scratch)
    return total_errors, total_distances, clock


@kernel
def _add_round(
    total_errors: np.ndarray,
    total_distances: np.ndarray,
    clock: np.ndarray,
    errors: np.ndarray,
    distances: np.ndarray,
    shares: np.ndarray,
    day: np.ndarray,
    half_life_days: float,
    to_blend: np.ndarray,
) -> None:
    components = errors.shape[1]
    for cell in range(len(clock)):
        blend_error, blend_distance = _mix(errors[cell], distances[cell], shares[cell], to_blend)
        if np.isnan(blend_error):
            continue
        age = (clock[cell] - day[cell]) / half_life_days if clock[cell] > -inf else 0.0
        kept, gain = 2.0 ** min(age, 0.0), 2.0 ** min(-age, 0.0)
        clock[cell] = max(clock[cell], day[cell])
        place = 0
        for row in range(-1, components):
            has_row = row >= 0 and shares[cell, row] > 0
            error = errors[cell, row] if has_row else blend_error
            total_errors[cell, row + 1] = kept * total_errors[cell, row + 1] + gain * error
            for column in range(-1, row + 1):
                if column >= 0 and shares[cell, column] > 0:
                    distance = distances[cell, row, column] if has_row else to_blend[column]
                else:
                    distance = to_blend[row] if has_row else blend_distance
                total_distances[cell, place] = kept * total_distances[cell, place] + gain * distance
                place += 1


@kernel
def _mix(errors: np.ndarray, distances: np.ndarray, shares: np.ndarray, to_blend: np.ndarray) -> tuple[float, float]:
    """A mixture's error (NaN if it is empty) and distance to itself. Fills in each component's distance to it."""
    error = distance = mass = 0.0
    for row in range(len(shares)):
        if shares[row] > 0:
            to_blend[row] = 0.0
            for column in range(len(shares)):
                if shares[column] > 0:
                    to_blend[row] += shares[column] * distances[row, column]
            error += shares[row] * errors[row]
            distance += shares[row] * to_blend[row]
            mass += shares[row]
    return error / mass, distance
