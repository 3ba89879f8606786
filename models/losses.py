"""The cumulative CRPS of every mixture of some components, S(p) = a·p - ½ pᵀDp.

The state holds a = Σ E|X_i - y| and the lower triangle of D = Σ E|X_i - X_j|, packed line by line. Entry 0 of both is
the *blend*, the linear mixture that was issued. It stands outside the simplex, and is what an absent or a new component
is taken to have said. So absence earns neither credit nor blame. docs/method.md derives all this.
"""

from dataclasses import dataclass
from functools import cache
from math import inf

import numpy as np

from models.devices import portable
from models.kernels import frozen, kernel
from models.method import Arrays, Setup
from models.simplex import moments

_BLEND = -1
"""The blend's number, before those of the components."""


@dataclass(frozen=True)
class Losses:
    """Keeps the entries `errors`, `distances` and `clock` of a method's state, and leaves its others alone."""

    components: int
    half_life_days: float = inf
    device: str | None = None

    @classmethod
    def of(cls, setup: Setup, components: int, half_life: float = inf) -> "Losses":
        """`half_life`, in rounds, applies where the setup names none."""
        return cls(components, setup.half_life_days(half_life), setup.device)

    def start(self, rows: int) -> Arrays:
        size = 1 + self.components
        return {
            "errors": np.zeros((rows, size)),
            "distances": np.zeros((rows, size * (size + 1) // 2)),
            "clock": np.full(rows, -inf),  # The latest valid day learned, at which a round has its full weight.
        }

    def widen(self, state: Arrays) -> Arrays:
        """The state with each new component as a copy of the blend."""
        stored_size = state["errors"].shape[1]
        sources = np.arange(1 + self.components)
        sources[stored_size:] = 0
        first, second = np.tril_indices(len(sources))
        return state | {
            "errors": state["errors"].take(sources, axis=1),
            "distances": state["distances"].take(_places(stored_size)[sources[first], sources[second]], axis=1),
        }

    def add(
        self, state: Arrays, errors: np.ndarray, distances: np.ndarray, weights: np.ndarray, day: np.ndarray
    ) -> None:
        """Count, in place, the round valid on each row's `day`, however late it comes.

        `errors` is `(row, component)` with NaN for an absent one; a row that is all NaN is left alone.
        `distances` is `(row, component, component)`, and is not read for absent ones. `weights` are the issued
        ones. All three may lack the components that joined since.
        """
        errors = self._pad(errors, np.nan)
        distances = self._pad(distances, 0)
        shares = renormalise(self._pad(weights, 0), ~np.isnan(errors))
        totals = state["errors"], state["distances"], state["clock"]
        updated = add_round(*totals, errors, distances, shares, day, self.half_life_days, device=self.device)
        # Numba works in place, and a device returns new arrays.
        for total, new in zip(totals, updated, strict=True):
            if new is not total:
                total[...] = new

    def correct(self, state: Arrays, old: np.ndarray, new: np.ndarray, weights: np.ndarray, day: np.ndarray) -> None:
        """Replace, in place, the errors that a round was added with. Rows that are all NaN are left alone."""
        change = self._pad(new - old, np.nan)
        rows = ~np.isnan(change).all(axis=1)
        change = change[rows]
        present = ~np.isnan(change)
        shares = renormalise(self._pad(weights, 0)[rows], present)
        blend_change = np.nansum(shares * change, axis=1, keepdims=True)
        weight_today = np.exp2((day - state["clock"])[rows, None] / self.half_life_days)
        state["errors"][rows] += weight_today * np.hstack([blend_change, np.where(present, change, blend_change)])

    def totals(self, state: Arrays) -> tuple[np.ndarray, np.ndarray]:
        """a as `(row, component)` and D as `(row, component, component)`, without the blend."""
        return state["errors"][:, 1:], state["distances"].take(_places(self.components + 1)[1:, 1:], axis=1)

    def posterior(
        self, state: Arrays, rate: np.ndarray | float, present: np.ndarray, tolerance: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """The weights and covariance that give VT-MOS its m = weights·F and v = Fᵀ covariance F.

        Both are 0 for an absent component, whose F may then be anything finite. `rate` may be `(row, 1)`.
        """
        scaled = {name: rate * state[name] for name in ("errors", "distances")}
        errors, distances = self.totals(scaled)
        mean, covariance = moments(errors, distances, 1, self.device, tolerance)
        return fold_absent(mean, covariance, present)

    def _pad(self, array: np.ndarray, value: float) -> np.ndarray:
        """Gives the components that have joined this `value`, on every axis but the first."""
        joined = self.components - array.shape[1]
        if not joined:
            return array
        return np.pad(array, [(0, 0)] + [(0, joined)] * (array.ndim - 1), constant_values=value)


def fading(days_late: np.ndarray, half_life_days: float) -> tuple[np.ndarray, np.ndarray]:
    """The factors for some sums, and for a round that is added to them this many days behind their clock.

    A round that is ahead of the clock fades the sums. A late one is faded itself.
    """
    half_lives = days_late / half_life_days
    return np.exp2(np.minimum(half_lives, 0)), np.exp2(np.minimum(-half_lives, 0))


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
    first, second = np.indices((size, size))
    line = np.maximum(first, second)
    return line * (line + 1) // 2 + np.minimum(first, second)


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
    for row in range(len(clock)):
        blend_error, blend_distance = _mix(errors[row], distances[row], shares[row], to_blend)
        if np.isnan(blend_error):
            continue
        # As in `fading`. A row's first round counts in full, also where the half-life is endless.
        half_lives_late = (clock[row] - day[row]) / half_life_days if clock[row] > -inf else 0.0
        kept = 2.0 ** min(half_lives_late, 0.0)
        gain = 2.0 ** min(-half_lives_late, 0.0)
        clock[row] = max(clock[row], day[row])
        # The blend comes first. It and each absent component take the blend's error and distances.
        place = 0
        for first in range(_BLEND, components):
            has_first = first != _BLEND and shares[row, first] > 0
            error = errors[row, first] if has_first else blend_error
            total_errors[row, first + 1] = kept * total_errors[row, first + 1] + gain * error
            for second in range(_BLEND, first + 1):
                if second != _BLEND and shares[row, second] > 0:
                    distance = distances[row, first, second] if has_first else to_blend[second]
                else:
                    distance = to_blend[first] if has_first else blend_distance
                total_distances[row, place] = kept * total_distances[row, place] + gain * distance
                place += 1


@kernel
def _mix(errors: np.ndarray, distances: np.ndarray, shares: np.ndarray, to_blend: np.ndarray) -> tuple[float, float]:
    """A mixture's error (NaN if it is empty) and distance to itself. Fills in each component's distance to it."""
    error = distance = mass = 0.0
    for first in range(len(shares)):
        if shares[first] > 0:
            to_blend[first] = 0.0
            for second in range(len(shares)):
                if shares[second] > 0:
                    to_blend[first] += shares[second] * distances[first, second]
            error += shares[first] * errors[first]
            distance += shares[first] * to_blend[first]
            mass += shares[first]
    return error / mass, distance
