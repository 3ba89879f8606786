"""The statistics of the training period that normalise a network's inputs and outputs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from models.method import Arrays
from models.networks.blueprint import Blueprint

COVARIATE_MAPS = 2
"""A network sees this many maps of each other variable."""
_PRIOR_CASES = 2
"""In a cell's variance, that of the domain counts as this many cases. It is a round guess."""
_LEAST_VARIABILITY = 0.1
"""In error scales. Anomalies are divided by the variability, which may be 0 where it never rains."""
_TINY = 1e-12
"""This variance keeps every divisor above 0."""


def climate_shapes(blueprint: Blueprint) -> dict[str, tuple[int, ...]]:
    """The tables of a climate. The consensus is the mean of the experts' means."""
    leads = blueprint.leads
    experts = blueprint.experts
    cells = blueprint.shape[0] * blueprint.shape[1]
    shapes = {
        "known": (leads, experts),  # 1 where the expert was ever verified at the lead
        "usual_error": (leads, experts, cells),  # of each expert's mean
        "error_scale": (leads, cells),  # the standard deviation of the error of the experts' consensus
        "normal": (leads, cells),  # the mean of the truth, or of the consensus where there is none
        "variability": (leads, cells),  # the standard deviation of the consensus
    }
    if blueprint.covariates:
        # The mean of each of `covariate_maps`, and 1 over its standard deviation, or 0 if it never varied.
        maps = (leads, COVARIATE_MAPS * blueprint.covariates, cells)
        return {**shapes, "covariate_normal": maps, "covariate_gain": maps}
    return shapes


def covariate_maps(members: Sequence[np.ndarray], circle: float | None) -> np.ndarray:
    """What a network sees of another variable, as `(map, cell)`, from each expert's `(cell, member)`.

    That is the mean and the spread of the experts' equal mixture, or for a direction its mean sine and cosine.
    """
    if circle:
        angles = [ensemble * (2 * np.pi / circle) for ensemble in members]
        sine = _mixture_mean([np.sin(ensemble) for ensemble in angles])
        cosine = _mixture_mean([np.cos(ensemble) for ensemble in angles])
        return np.stack([sine, cosine])
    mean = _mixture_mean(members)
    variance = _mixture_mean([(ensemble - mean[:, None]) ** 2 for ensemble in members])
    return np.stack([mean, np.sqrt(variance)])


class Survey:
    """Gathers a climate from one case at a time."""

    def __init__(self, blueprint: Blueprint) -> None:
        shapes = climate_shapes(blueprint)
        self._plain = blueprint.plain
        self._errors = _Moments(shapes["usual_error"])
        self._consensus = _Moments(shapes["normal"])
        self._consensus_error = _Moments(shapes["normal"])
        self._truth = _Moments(shapes["normal"])
        self._covariates = _Moments(shapes["covariate_normal"]) if blueprint.covariates else None

    def add(
        self, members: Sequence[np.ndarray], lead: int, truth: np.ndarray, covariates: np.ndarray | None = None
    ) -> None:
        """`members` is as in `Case.members`, `lead` an index, and `covariates` all `covariate_maps`."""
        if self._covariates and covariates is not None:
            self._covariates.add(lead, covariates)
        means = _expert_means(members)
        consensus = _mean_of_known(means, axis=0)
        self._errors.add(lead, means - truth)
        self._consensus.add(lead, consensus)
        self._consensus_error.add(lead, consensus - truth)
        self._truth.add(lead, truth)

    def climate(self) -> Arrays:
        """The tables of `climate_shapes`."""
        usual_error = self._errors.shrunk_mean()
        error_scale = self._consensus_error.shrunk_deviation()
        if self._plain:
            # The paper's network knows nothing of a cell's past errors.
            usual_error = np.zeros_like(usual_error)
            error_scale = np.full_like(error_scale, self._consensus_error.root_mean_square())
        seen = self._consensus.count > 0
        forecast = np.where(seen, self._consensus.mean, self._consensus.mean[seen].mean())
        tables = {
            "known": self._errors.count.any(axis=-1),
            "usual_error": usual_error,
            "error_scale": error_scale,
            "normal": np.where(self._truth.count > 0, self._truth.mean, forecast),
            "variability": np.maximum(self._consensus.shrunk_deviation(), _LEAST_VARIABILITY * error_scale),
        }
        if self._covariates:
            deviation = self._covariates.shrunk_deviation()
            varies = (self._covariates.count > 1) & (deviation > 2 * _TINY**0.5)
            tables["covariate_normal"] = self._covariates.mean
            tables["covariate_gain"] = np.where(varies, 1 / deviation, 0)
        return {name: table.astype(np.float32) for name, table in tables.items()}


class _Moments:
    """Running means and squared deviations by Welford's method, which skip NaN. The last axis is the cell."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.count = np.zeros(shape)
        self.mean = np.zeros(shape)
        self._squares = np.zeros(shape)

    def add(self, index: int, values: np.ndarray) -> None:
        known = ~np.isnan(values)
        step = np.where(known, values - self.mean[index], 0)
        self.count[index] += known
        share = 1 / np.maximum(self.count[index], 1)
        self.mean[index] += step * share
        self._squares[index] += step**2 * (1 - share)

    def root_mean_square(self) -> float:
        return float(np.sqrt((self._squares + self.count * self.mean**2).sum() / self.count.sum() + _TINY))

    def shrunk_mean(self) -> np.ndarray:
        """Each cell's mean, drawn toward 0 by the share of it that is likely to be chance.

        If the cells' true means scatter about 0 with the variance s, and single values about those with the variance v,
        then the mean m of n values has the variance s + v / n, and the best guess of the true one is m · ns / (ns + v).
        Both variances are estimated over the whole domain.
        """
        seen = self.count > 0
        noise = self._domain_variance()
        signal = _per(self.mean**2 - seen * noise / np.maximum(self.count, 1), seen).clip(min=0)
        return self.mean * self.count * signal / (self.count * signal + noise + _TINY)

    def shrunk_deviation(self) -> np.ndarray:
        """Each cell's standard deviation, drawn toward the domain's. Always positive."""
        variance = (self._squares + _PRIOR_CASES * self._domain_variance()) / (self._freedom + _PRIOR_CASES)
        return np.sqrt(variance + _TINY)

    @property
    def _freedom(self) -> np.ndarray:
        return np.maximum(self.count - 1, 0)

    def _domain_variance(self) -> np.ndarray:
        # One case cannot tell chance from a lasting difference, so each gets half.
        repeated = self._freedom.any(axis=-1, keepdims=True)
        return np.where(repeated, _per(self._squares, self._freedom), _per(self.mean**2, self.count) / 2)


def _per(amounts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The ratio of the two sums over all cells."""
    return amounts.sum(axis=-1, keepdims=True) / np.maximum(counts.sum(axis=-1, keepdims=True), 1)


def _expert_means(members: Sequence[np.ndarray]) -> np.ndarray:
    """`(expert, cell)`, with NaN for an absent expert."""
    return np.stack([_mean_of_known(ensemble, axis=1) for ensemble in members])


def _mixture_mean(members: Sequence[np.ndarray]) -> np.ndarray:
    return _mean_of_known(_expert_means(members), axis=0).astype(np.float32)


def _mean_of_known(values: np.ndarray, axis: int) -> Any:
    """`nanmean` without its warning about an empty slice."""
    with np.errstate(invalid="ignore"):
        return np.nansum(values, axis=axis) / (~np.isnan(values)).sum(axis=axis)
