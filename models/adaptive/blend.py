"""VT-MOS over Student distributions: the statistics `(a, D)` of a round, and the quantiles of the blend.

A width is a mean absolute deviation. All CDFs of a cell are evaluated on one
grid, which follows the mixture and is finest in its middle.
"""

import numpy as np
from scipy.special import stdtrit

from models.adaptive.columns import weigh
from models.kernels import frozen, kernel, summing_kernel
from models.method import LEVELS
from models.space import Space

_REACH = 12.0
_FINE = frozen(np.sinh(np.linspace(-1, 1, 64) * np.arcsinh(_REACH)), np.float32)
_COARSE = np.sinh(np.linspace(-1, 1, 65) * np.arcsinh(_REACH))
_EDGES, _MIDDLES = frozen(_COARSE[::2]), frozen(_COARSE[1::2], np.float32)
_TERMS = tuple(np.array([1, 1 / 2, 1 / 4, 3 / 16, 5 / 32], np.float32))
_NEXT = np.uint64(1)  # unsigned, which spares Numba its test for a negative index
_LEVELS = frozen(LEVELS)
_SPANS = frozen(np.diff([0, *(LEVELS[1:] + LEVELS[:-1]) / 2, 1]))
_DENSITIES = frozen(_SPANS * 0.3418 * (1 + stdtrit(8, LEVELS) ** 2 / 8) ** -4.5)
"""Student's, for a width of 1, times the span of each level."""


class Components:
    """The components of one forecast. Their centres `(cell, component)` are finite, even where the weight is 0.

    They share a width and a skew, each `(cell, 1)`. A skew of 0.1 stretches the upper tail by a tenth, and shrinks
    the lower one as much.
    """

    def __init__(
        self, space: Space, centres: np.ndarray, weights: np.ndarray, width: np.ndarray, skew: np.ndarray
    ) -> None:
        self.space, self.weights, self.skew = space, frozen(weights), skew
        self.centre = centres[:, :1] + weigh(centres - centres[:, :1], weights)
        offsets = centres - self.centre
        self.width = np.sqrt(width**2 + 2 / np.pi * weigh(offsets**2, weights))
        self._standard = frozen(offsets / self.width), frozen((width / self.width)[:, 0])

    def quantiles(self, covariance: np.ndarray) -> np.ndarray:
        """Where ½ + (m - ½) / (1 + 4v) reaches each of `LEVELS`, with m = weights·F and v = Fᵀ covariance F."""
        standard = np.empty((len(self.weights), len(LEVELS)))
        _invert(*self._standard, self.weights, frozen(covariance), _FINE, _LEVELS, standard)
        return self._place(standard).astype(np.float32)

    def statistics(self, observation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E|X_i - y|, which is NaN without an observation or a weight, and E|X_i - X_j|."""
        cells, size = self.weights.shape
        errors, distances = np.full((cells, size), np.nan), np.zeros((cells, size, size))
        edges = frozen(self._place(np.tile(_EDGES, (cells, 1))))
        _integrate(*self._standard, _MIDDLES, edges, frozen(observation), errors, distances)
        return np.where(self.weights > 0, errors, np.nan), distances

    def _place(self, standard: np.ndarray) -> np.ndarray:
        _stretch(standard, frozen(self.centre), frozen(self.width), frozen(self.skew))
        return self.space.leave(standard)


def newton_step(
    components: Components, quantiles: np.ndarray, observation: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The move of a served table, in widths, that Newton's method takes on its CRPS, and the score's curvature.

    Each is `(cell, 1)`. The curvature is 1 unless a bound holds part of the table, which then cannot move.
    """
    lower, upper, results = components.space.lower, components.space.upper, np.empty((2, len(quantiles), 1))
    bounds = -np.inf if lower is None else float(lower), np.inf if upper is None else float(upper)
    _differentiate(frozen(quantiles, np.float32), frozen(observation), *bounds, _LEVELS, _SPANS, _DENSITIES, results)
    return results[0], results[1]


@summing_kernel
def _differentiate(
    quantiles: np.ndarray,
    observation: np.ndarray,
    lower: float,
    upper: float,
    levels: np.ndarray,
    spans: np.ndarray,
    densities: np.ndarray,
    results: np.ndarray,
) -> None:
    whole = densities.sum()
    for cell in range(len(quantiles)):
        slope, curvature = 0.0, 1e-9
        for level in range(len(levels)):
            value = quantiles[cell, level]
            free = (value > lower) & (value < upper)
            slope += free * spans[level] * (levels[level] - (observation[cell] < value))
            curvature += free * densities[level]
        results[0, cell, 0], results[1, cell, 0] = slope / curvature, curvature / whole


@kernel
def _stretch(values: np.ndarray, centres: np.ndarray, widths: np.ndarray, skews: np.ndarray) -> None:
    """From standard values to the cell's, in place. The mean of √(x² + 1) is about 1.5, so the skew keeps the mean."""
    for cell in range(len(values)):
        centre, width, skew = centres[cell, 0], widths[cell, 0], skews[cell, 0]
        for place in range(values.shape[1]):
            value = values[cell, place]
            values[cell, place] = centre + width * (value + skew * (np.sqrt(value * value + 1) - 1.5))


@kernel
def _tabulate(centres: np.ndarray, width: float, nodes: np.ndarray, cdfs: np.ndarray) -> None:
    """Student's CDF with 8 degrees of freedom, less ½, which is a polynomial in the sine of an angle."""
    one, first, second, third, fourth = _TERMS
    for row in range(len(centres)):
        centre, factor = np.float32(centres[row]), np.float32(0.3125 / width)  # E|T| / √8
        for node in range(len(nodes)):
            tangent = (nodes[node] - centre) * factor
            square = one / (one + tangent * tangent)
            series = first + square * (second + square * (third + square * fourth))
            cdfs[row, node] = tangent * np.sqrt(square) * series


@kernel
def _invert(
    centres: np.ndarray,
    widths: np.ndarray,
    weights: np.ndarray,
    covariance: np.ndarray,
    nodes: np.ndarray,
    levels: np.ndarray,
    quantiles: np.ndarray,
) -> None:
    count = len(nodes)
    cdfs, sums = np.empty((weights.shape[1], count), np.float32), np.empty((2, count), np.float32)
    blend, slopes = np.empty(count), np.empty(count)
    for cell in range(len(weights)):
        _tabulate(centres[cell], widths[cell], nodes, cdfs)
        _blend(cdfs, weights[cell], covariance[cell], sums)
        for node in range(count):
            blend[node] = 0.5 + sums[0, node] / sums[1, node]
        for node in range(count - 1):
            slopes[node] = (nodes[node + 1] - nodes[node]) / max(blend[node + 1] - blend[node], 1e-12)
        below, last = np.uint64(0), np.uint64(count - 2)
        for level in range(len(levels)):
            while below < last and blend[below + _NEXT] < levels[level]:
                below += _NEXT
            value = nodes[below] + max(levels[level] - blend[below], 0.0) * slopes[below]
            quantiles[cell, level] = min(value, nodes[below + _NEXT])


@kernel
def _blend(cdfs: np.ndarray, weights: np.ndarray, covariance: np.ndarray, sums: np.ndarray) -> None:
    """m - ½ and 1 + 4v. The rows of the covariance add up to 0, so the CDFs may lack their ½."""
    count = cdfs.shape[1]
    for node in range(count):
        sums[0, node], sums[1, node] = 0.0, 1.0
    for row in range(len(cdfs)):
        weight = np.float32(weights[row])
        for node in range(count):
            sums[0, node] += weight * cdfs[row, node]
        for column in range(row + 1):
            factor = np.float32(covariance[row, column] * (4 if row == column else 8))
            for node in range(count):
                sums[1, node] += factor * cdfs[row, node] * cdfs[column, node]


@summing_kernel
def _integrate(
    centres: np.ndarray,
    widths: np.ndarray,
    middles: np.ndarray,
    edges: np.ndarray,
    observation: np.ndarray,
    errors: np.ndarray,
    distances: np.ndarray,
) -> None:
    """E|X - X'| = ∫ F + F' - 2FF', and the observation is a step. One rule for both keeps the loss convex."""
    size, count = centres.shape[1], len(middles)
    cdfs, lengths, above = np.empty((size, count), np.float32), np.empty(count), np.empty(count)
    for cell in range(len(centres)):
        if np.isnan(observation[cell]):
            continue
        _tabulate(centres[cell], widths[cell], middles, cdfs)
        for node in range(count):
            lengths[node] = edges[cell, node + 1] - edges[cell, node]
            above[node] = min(max(edges[cell, node + 1] - observation[cell], 0.0), lengths[node])
        for row in range(size):
            total = 0.0
            for node in range(count):
                total += lengths[node] / 2 + cdfs[row, node] * (lengths[node] - 2 * above[node])
            errors[cell, row] = total
            for column in range(row + 1):
                total = 0.0
                for node in range(count):
                    total += lengths[node] * (0.5 - 2.0 * cdfs[row, node] * cdfs[column, node])
                distances[cell, row, column] = distances[cell, column, row] = total
