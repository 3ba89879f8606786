"""VT-MOS over Student distributions: the quantiles of the blend, and the statistics `(a, D)` of a round.

Each component is Student's t with 8 degrees of freedom. Its tails are a little heavier than a Gaussian's, and an even
number gives its CDF a closed form. The 8 is a guess, and the constants below hold for it alone. The kernels work in
*standard* values, in which the mixture has its centre at 0 and an error scale of about 1. So one grid serves all rows.
"""

import numpy as np
from scipy.special import stdtrit

from models.adaptive.columns import weigh
from models.kernels import frozen, kernel, summing_kernel
from models.method import LEVELS
from models.space import Space

_TANGENT_PER_ERROR = 0.3125
"""E|T| / √8, which turns a value in error scales into t / √8."""
_PEAK_DENSITY = 0.3418
"""The density at the centre, for an error scale of 1."""
_CDF_SERIES = tuple(np.array([1, 1 / 2, 1 / 4, 3 / 16, 5 / 32], np.float32))
"""A float32 one, and then the coefficients of the series in `_tabulate`."""
_MEAN_OF_BEND = 1.5
"""About the mean of √(x² + 1) over standard values. Taking it off lets a skew keep the mean."""
_REACH = 12.0
"""How far the grids run either side of the centre."""


def _grid(nodes: int) -> np.ndarray:
    """Standard values that are spaced as a sinh, and so are finest in the middle."""
    return np.sinh(np.linspace(-1, 1, nodes) * np.arcsinh(_REACH))


_NODES = frozen(_grid(64), np.float32)
"""The grid on which the blend's CDF is inverted."""
_EDGES, _MIDDLES = frozen(_grid(65)[::2]), frozen(_grid(65)[1::2], np.float32)
"""The 32 intervals over which the losses are integrated by the midpoint rule."""
_LEVELS = frozen(LEVELS)
_LEVEL_SPANS = frozen(np.diff([0, *(LEVELS[1:] + LEVELS[:-1]) / 2, 1]))
"""The probability that each level stands for."""
_SPAN_DENSITIES = frozen(_LEVEL_SPANS * _PEAK_DENSITY * (1 + stdtrit(8, LEVELS) ** 2 / 8) ** -4.5)
"""Each span, times the density at its level's quantile."""
_NEXT = np.uint64(1)  # An unsigned index spares Numba its test for a negative one.


class Components:
    """The components of one forecast. Their centres `(row, component)` are finite, even where the weight is 0.

    They share an error scale and a skew, each `(row, 1)`. A skew of 0.1 stretches the upper tail by a tenth, and
    shrinks the lower one as much.
    """

    def __init__(
        self, space: Space, centres: np.ndarray, weights: np.ndarray, error_scale: np.ndarray, skew: np.ndarray
    ) -> None:
        self.space = space
        self.weights = frozen(weights)
        self.skew = skew
        # The weights may be float32, whose sum is not quite 1. So they weigh only the small differences.
        self.centre = centres[:, :1] + weigh(centres - centres[:, :1], weights)
        offsets = centres - self.centre
        # Variances add, and the mean absolute deviation of a Gaussian is √(2/π) standard deviations.
        self.error_scale = np.sqrt(error_scale**2 + 2 / np.pi * weigh(offsets**2, weights))
        """That of the whole mixture."""
        self._standard_centres = frozen(offsets / self.error_scale)
        self._standard_scales = frozen((error_scale / self.error_scale)[:, 0])

    def quantiles(self, covariance: np.ndarray) -> np.ndarray:
        """Where ½ + (m - ½) / (1 + 4v) reaches each of `LEVELS`, with m = weights·F and v = Fᵀ covariance F.

        That is the forecast of VT-MOS by the moment solver, which docs/method.md derives.
        """
        standard = np.empty((len(self.weights), len(LEVELS)))
        centres, scales = self._standard_centres, self._standard_scales
        _invert(centres, scales, self.weights, frozen(covariance), _NODES, _LEVELS, standard)
        return self._to_values(standard).astype(np.float32)

    def statistics(self, observation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """E|X_i - y|, which is NaN without an observation or a weight, and E|X_i - X_j|, in the variable's unit."""
        rows, count = self.weights.shape
        errors = np.full((rows, count), np.nan)
        distances = np.zeros((rows, count, count))
        edges = frozen(self._to_values(np.tile(_EDGES, (rows, 1))))
        centres, scales = self._standard_centres, self._standard_scales
        _integrate(centres, scales, _MIDDLES, edges, frozen(observation), errors, distances)
        return np.where(self.weights > 0, errors, np.nan), distances

    def _to_values(self, standard: np.ndarray) -> np.ndarray:
        """The variable's values for these standard ones, which are overwritten."""
        _to_modelled(standard, frozen(self.centre), frozen(self.error_scale), frozen(self.skew))
        return self.space.leave(standard)


def newton_step(space: Space, quantiles: np.ndarray, observation: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The move of a served table, in error scales, that Newton's method takes on its CRPS, and the score's curvature.

    The CRPS is twice the pinball loss, averaged over the levels τ. Moving the quantiles q up lowers that loss at the
    rate τ - 1[y < q], and its expected curvature is the density at q. A quantile that a bound holds cannot move, and
    counts in neither. The curvature is relative to that of a table that is all free. Each result is `(row, 1)`.
    """
    lower = -np.inf if space.lower is None else float(space.lower)
    upper = np.inf if space.upper is None else float(space.upper)
    results = np.empty((2, len(quantiles), 1))
    table = frozen(quantiles, np.float32)
    _differentiate(table, frozen(observation), lower, upper, _LEVELS, _LEVEL_SPANS, _SPAN_DENSITIES, results)
    step, curvature = results
    return step, curvature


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
    free_curvature = densities.sum()
    for row in range(len(quantiles)):
        slope = 0.0
        curvature = 1e-9
        for level in range(len(levels)):
            value = quantiles[row, level]
            # Multiplying by this, where an `if` would branch, lets the loop run in vector registers.
            is_free = (value > lower) & (value < upper)
            slope += is_free * spans[level] * (levels[level] - (observation[row] < value))
            curvature += is_free * densities[level]
        results[0, row, 0] = slope / curvature
        results[1, row, 0] = curvature / free_curvature


@kernel
def _to_modelled(values: np.ndarray, centres: np.ndarray, scales: np.ndarray, skews: np.ndarray) -> None:
    """Turns standard values into modelled ones, in place.

    The skew adds a multiple of √(x² + 1), as a sinh-arcsinh transform does. That bends the line smoothly, from a slope
    of 1 - skew far below the centre to 1 + skew far above it.
    """
    for row in range(len(values)):
        centre, scale, skew = centres[row, 0], scales[row, 0], skews[row, 0]
        for place in range(values.shape[1]):
            value = values[row, place]
            values[row, place] = centre + scale * (value + skew * (np.sqrt(value * value + 1) - _MEAN_OF_BEND))


@kernel
def _tabulate(centres: np.ndarray, scale: float, nodes: np.ndarray, cdfs: np.ndarray) -> None:
    """Fills `cdfs`, which is `(component, node)`, with each component's CDF less ½.

    With tan θ = t / √8 and c = cos² θ, that is sin θ (1/2 + c/4 + 3c²/16 + 5c³/32).
    """
    one, first, second, third, fourth = _CDF_SERIES
    for component in range(len(centres)):
        centre = np.float32(centres[component])
        factor = np.float32(_TANGENT_PER_ERROR / scale)
        for node in range(len(nodes)):
            tangent = (nodes[node] - centre) * factor
            cosine_squared = one / (one + tangent * tangent)
            series = first + cosine_squared * (second + cosine_squared * (third + cosine_squared * fourth))
            cdfs[component, node] = tangent * np.sqrt(cosine_squared) * series


@kernel
def _invert(
    centres: np.ndarray,
    scales: np.ndarray,
    weights: np.ndarray,
    covariance: np.ndarray,
    nodes: np.ndarray,
    levels: np.ndarray,
    quantiles: np.ndarray,
) -> None:
    """Fills in the standard quantiles of the blend, whose CDF is taken to be linear between the nodes."""
    count = len(nodes)
    cdfs = np.empty((weights.shape[1], count), np.float32)
    fraction = np.empty((2, count), np.float32)
    blend = np.empty(count)
    slopes = np.empty(count)
    for row in range(len(weights)):
        _tabulate(centres[row], scales[row], nodes, cdfs)
        _blend(cdfs, weights[row], covariance[row], fraction)
        for node in range(count):
            blend[node] = 0.5 + fraction[0, node] / fraction[1, node]
        for node in range(count - 1):
            slopes[node] = (nodes[node + 1] - nodes[node]) / max(blend[node + 1] - blend[node], 1e-12)
        # Both the levels and the CDF rise, so one walk along the nodes finds every level.
        below = np.uint64(0)
        last = np.uint64(count - 2)
        for level in range(len(levels)):
            while below < last and blend[below + _NEXT] < levels[level]:
                below += _NEXT
            value = nodes[below] + max(levels[level] - blend[below], 0.0) * slopes[below]
            quantiles[row, level] = min(value, nodes[below + _NEXT])


@kernel
def _blend(cdfs: np.ndarray, weights: np.ndarray, covariance: np.ndarray, fraction: np.ndarray) -> None:
    """Fills in the numerator m - ½ and the denominator 1 + 4v at each node.

    Each row of the covariance adds up to 0, so v is the same whether or not the CDFs lack their ½.
    """
    count = cdfs.shape[1]
    for node in range(count):
        fraction[0, node] = 0.0
        fraction[1, node] = 1.0
    for component in range(len(cdfs)):
        weight = np.float32(weights[component])
        for node in range(count):
            fraction[0, node] += weight * cdfs[component, node]
        for other in range(component + 1):
            # An entry below the diagonal also stands for its mirror image.
            factor = np.float32(covariance[component, other] * (4 if component == other else 8))
            for node in range(count):
                fraction[1, node] += factor * cdfs[component, node] * cdfs[other, node]


@summing_kernel
def _integrate(
    centres: np.ndarray,
    scales: np.ndarray,
    middles: np.ndarray,
    edges: np.ndarray,
    observation: np.ndarray,
    errors: np.ndarray,
    distances: np.ndarray,
) -> None:
    """Fills in E|X - X'| = ∫ F + F' - 2FF', which is ∫ ½ - 2GG' for the tabulated G = F - ½.

    For the errors, F' is the step at the observation. Taking both by one rule keeps the loss convex.
    """
    components = centres.shape[1]
    count = len(middles)
    cdfs = np.empty((components, count), np.float32)
    lengths = np.empty(count)
    lengths_above = np.empty(count)
    for row in range(len(centres)):
        if np.isnan(observation[row]):
            continue
        _tabulate(centres[row], scales[row], middles, cdfs)
        for node in range(count):
            lengths[node] = edges[row, node + 1] - edges[row, node]
            lengths_above[node] = min(max(edges[row, node + 1] - observation[row], 0.0), lengths[node])
        for component in range(components):
            total = 0.0
            for node in range(count):
                total += lengths[node] / 2 + cdfs[component, node] * (lengths[node] - 2 * lengths_above[node])
            errors[row, component] = total
            for other in range(component + 1):
                total = 0.0
                for node in range(count):
                    total += lengths[node] * (0.5 - 2.0 * cdfs[component, node] * cdfs[other, node])
                distances[row, component, other] = total
                distances[row, other, component] = total
