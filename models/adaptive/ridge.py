"""Bayesian linear regressions that forget, with a prior that all leads and cells teach.

With a Gaussian prior of mean m and diagonal precision P, the coefficients b solve (Σ w xxᵀ + P) b = Σ w xy + P m,
which is a ridge regression. The sums fade with age, and are all that is kept.

They are stored as the lower triangle of Σ w zzᵀ with z = (y, x), packed line by line:

    yy
    x₀y  x₀x₀
    x₁y  x₁x₀  x₁x₁

So the line of predictor i starts at (i + 1)(i + 2) / 2 with its right-hand side, and ends with its diagonal entry.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from models.adaptive.sharing.leads import LeadWeights, mix
from models.adaptive.track_record import TrackRecord
from models.kernels import frozen, kernel
from models.method import Arrays

LEAD_SHARE, CELL_SHARE = 0.45, 0.75
"""Of a prior's deviation, the part that is left to each lead, and then to each cell, once all are fitted. Guesses."""
_LANES = 64
"""How many rows' systems are solved side by side, to fill the vector registers."""
_DIAGONAL_MARGIN = 1e-5
"""The share by which the diagonal is raised. It outweighs float32's rounding, and keeps the system positive."""


class Prior(NamedTuple):
    """What a coefficient is expected to be, before any data."""

    mean: float
    deviation: float


class Ridge:
    """Keeps the sums of one regression, as one array of a state."""

    def __init__(self, name: str, half_life: float, priors: Mapping[str, Prior]) -> None:
        self.name = name
        self.half_life = half_life
        self.predictors = tuple(priors)
        self.means, deviations = np.array(list(priors.values())).T
        self.precisions = deviations**-2.0

    def start(self, rows: int) -> Arrays:
        size = 1 + len(self.predictors)
        return {self.name: np.zeros((rows, size * (size + 1) // 2), np.float32)}

    def carry(self, sums: np.ndarray, stored_predictors: Sequence[str]) -> np.ndarray:
        """Rearranges the sums of other predictors. A new predictor has no sums, and so stands at its prior."""
        stored_places = {name: 1 + place for place, name in enumerate(stored_predictors)}
        # For the target and each predictor: whether the stored z has it, and where.
        is_stored = np.array([True, *(name in stored_places for name in self.predictors)])
        places = np.array([0, *(stored_places.get(name, 0) for name in self.predictors)])
        first, second = np.tril_indices(len(places))
        line = np.maximum(places[first], places[second])
        column = np.minimum(places[first], places[second])
        carried = sums.take(line * (line + 1) // 2 + column, axis=1)
        return np.where(is_stored[first] & is_stored[second], carried, 0)

    def fit(self, record: TrackRecord, leads: LeadWeights, *, smooth: bool = True) -> np.ndarray:
        """The coefficients `(row, predictor)`, fitted from the top down as in a hierarchical model.

        The fit to all leads is the prior of each lead's fit over the domain, which is the prior of each cell's. With
        `smooth`, that last fit takes in the cell's similar leads. Without it, a row has only its own sums.
        """
        sums = record.state[self.name]
        domain_sums = None if record.domain is None else record.domain[self.name]
        means = self.means[None]
        precisions = self.precisions
        if len(leads) > 1:
            # As in `LeadWeights.adding`, n leads count as √n.
            by_lead = sums if domain_sums is None else domain_sums
            means = _fit(by_lead.sum(axis=0, keepdims=True) / len(leads) ** 0.5, means, precisions)
            precisions = precisions / LEAD_SHARE**2
        if domain_sums is not None:
            means = _fit(mix(leads.to_knots, domain_sums), means, precisions)
            precisions = precisions / CELL_SHARE**2
        if smooth:
            at_knots = _fit(mix(leads.to_knots, sums), means, precisions)
            coefficients = mix(leads.from_knots, at_knots)
        elif domain_sums is None:
            coefficients = _fit(sums, means, precisions)
        else:
            coefficients = _fit(sums, mix(leads.from_knots, means), precisions)

        if record.observed_leads:
            rows = record.observed_leads * len(sums) // len(leads)
            of_domain = None if domain_sums is None else domain_sums[: record.observed_leads]
            coefficients[:rows] = self._fit_each_lead_alone(sums[:rows], of_domain)
        return coefficients

    def add(
        self, state: Arrays, predictors: np.ndarray, target: np.ndarray, weights: np.ndarray, advance: np.ndarray
    ) -> None:
        """Count a round in place, as `Averages.add` does. The weights are inverse variances."""
        vectors = np.empty((len(target), 1 + len(self.predictors)), np.float32)
        vectors[:, :1] = target
        vectors[:, 1:] = predictors
        _add(state[self.name], vectors, frozen(weights[:, 0]), frozen(advance / self.half_life))

    def _fit_each_lead_alone(self, sums: np.ndarray, domain_sums: np.ndarray | None) -> np.ndarray:
        if domain_sums is None:
            return _fit(sums, self.means[None], self.precisions)
        means = _fit(domain_sums, self.means[None], self.precisions)
        return _fit(sums, means, self.precisions / CELL_SHARE**2)


def _fit(sums: np.ndarray, means: np.ndarray, precisions: np.ndarray) -> np.ndarray:
    """The coefficients for each row of `sums`. Each row of `means` is the prior of an equal run of those rows."""
    coefficients = np.empty((means.shape[1], len(sums)))
    scratch = np.zeros((sums.shape[1], min(len(sums), _LANES)))
    _solve(frozen(sums, np.float32), frozen(means), frozen(precisions), scratch, coefficients)
    return coefficients.T


@kernel
def _add(sums: np.ndarray, vectors: np.ndarray, weights: np.ndarray, half_lives_ahead: np.ndarray) -> None:
    for row in range(len(sums)):
        if np.isnan(half_lives_ahead[row]):
            continue
        faded = np.exp2(-abs(half_lives_ahead[row]))
        # A newer round fades the sums. A late round is faded itself.
        if half_lives_ahead[row] > 0:
            kept, gain = np.float32(faded), weights[row]
        else:
            kept, gain = np.float32(1), faded * weights[row]
        for line in range(vectors.shape[1]):
            factor = np.float32(gain * vectors[row, line])
            for column in range(line + 1):
                place = np.uint64(line * (line + 1) // 2 + column)
                sums[row, place] = kept * sums[row, place] + factor * vectors[row, column]


# In the kernels below, `system` is `(packed entry, lane)`, and each lane holds one row's triangle. The innermost loops
# run over the lanes. Unsigned indices spare Numba its test for a negative one.


@kernel
def _solve(
    sums: np.ndarray, means: np.ndarray, precisions: np.ndarray, system: np.ndarray, coefficients: np.ndarray
) -> None:
    """Fills in `coefficients`, which is `(predictor, row)`, by Cholesky's method."""
    size = len(precisions)
    total = np.empty(system.shape[1])
    for first in range(0, len(sums), system.shape[1]):
        lanes = min(system.shape[1], len(sums) - first)
        # Load the sums, and add the prior to them.
        for lane in range(lanes):
            for place in range(len(system)):
                system[place, lane] = sums[first + lane, place]
            prior = (first + lane) * len(means) // len(sums)
            for line in range(size):
                start = (line + 1) * (line + 2) // 2
                diagonal = start + line + 1
                system[start, lane] += precisions[line] * means[prior, line]
                system[diagonal, lane] += _DIAGONAL_MARGIN * system[diagonal, lane] + precisions[line]
        _factorise(system, precisions, total)
        _substitute_forward(system, size, total)
        # Substitute backward. Each coefficient, once known, is taken off the right-hand sides above it.
        for line in range(size - 1, -1, -1):
            start = (line + 1) * (line + 2) // 2
            for lane in range(lanes):
                total[lane] = system[start, lane] * system[start + line + 1, lane]
                coefficients[line, first + lane] = total[lane]
            for inner in range(line):
                right_side = system[(inner + 1) * (inner + 2) // 2]
                factors = system[start + inner + 1]
                for lane in range(lanes):
                    right_side[lane] -= factors[lane] * total[lane]


@kernel
def _factorise(system: np.ndarray, precisions: np.ndarray, total: np.ndarray) -> None:
    """Replaces the matrix with its Cholesky factor, whose diagonal is kept as its inverse."""
    lanes = len(total)
    for line in range(len(precisions)):
        start = (line + 1) * (line + 2) // 2
        for column in range(line + 1):
            other = (column + 1) * (column + 2) // 2
            for lane in range(lanes):
                total[lane] = system[np.uint64(start + column + 1), lane]
            for inner in range(1, column + 1):
                for lane in range(lanes):
                    total[lane] -= system[np.uint64(start + inner), lane] * system[np.uint64(other + inner), lane]
            entry = system[start + column + 1]
            inverse_pivot = system[other + column + 1]
            if column < line:
                for lane in range(lanes):
                    total[lane] *= inverse_pivot[lane]
            else:
                # In exact arithmetic, no pivot is below the prior's precision.
                for lane in range(lanes):
                    total[lane] = 1 / np.sqrt(max(total[lane], precisions[line]))
            for lane in range(lanes):
                entry[lane] = total[lane]


@kernel
def _substitute_forward(system: np.ndarray, size: int, total: np.ndarray) -> None:
    """Solves the factor's triangular system, in the place of the right-hand sides."""
    lanes = len(total)
    for line in range(size):
        start = (line + 1) * (line + 2) // 2
        for lane in range(lanes):
            total[lane] = system[start, lane]
        for inner in range(1, line + 1):
            factors = system[start + inner]
            solved = system[inner * (inner + 1) // 2]
            for lane in range(lanes):
                total[lane] -= factors[lane] * solved[lane]
        for lane in range(lanes):
            system[start, lane] = total[lane] * system[start + line + 1, lane]
