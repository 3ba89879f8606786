"""Sums over cases. Those of two sets of cases add up to those of both."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from workers.evaluation.scoring.cases import Cases
from workers.evaluation.scoring.ranks import CERTAIN, INTERVALS, PIT_BINS
from workers.evaluation.scoring.scope import ScoringScope

BUCKETS = 3
LOW, NORMAL, HIGH = range(BUCKETS)
CHANCE_BINS = 10
_STORED_CHANCES = np.arange(CERTAIN + 1)
_CHANCE_BIN_STARTS = np.arange(0, CERTAIN, CERTAIN // CHANCE_BINS)


class CrpsSums(NamedTuple):
    """Sums whose last axis is `ScoringScope.rows`."""

    cases: np.ndarray
    crps: np.ndarray

    @classmethod
    def of(cls, stacked: np.ndarray) -> "CrpsSums":
        """Splits an array `(..., 2, row)`."""
        return cls(stacked[..., 0, :], stacked[..., 1, :])

    @property
    def compared_cases(self) -> np.ndarray:
        """The number of all cases that are compared on. The last row is a yardstick, which has every one."""
        return self.cases[..., -1]

    @property
    def mean(self) -> np.ndarray:
        """The mean CRPS, and NaN without cases."""
        return ratio(self.crps, self.cases)

    @property
    def comparable(self) -> np.ndarray:
        """The mean of the rows that have every case, and NaN for the others."""
        return np.where(self.cases == self.compared_cases[..., None], self.mean, np.nan)


@dataclass
class Sums:
    """Sums over the cases that are compared on, unless said otherwise. `(2, row)` are the cases and their CRPS."""

    by_run: np.ndarray
    """`(run, lead, 2, row)`."""
    by_bucket: np.ndarray
    """`(bucket, 2, row)`, for `LOW`, `NORMAL` and `HIGH` observations."""
    paired: np.ndarray
    """`(row, row)`: the second's CRPS on the first's cases."""
    fair_crps: np.ndarray
    """`(lead, expert)`."""
    bins: np.ndarray
    """`(lead, forecaster, bin of the PIT, interval)`."""
    chances: np.ndarray
    """`(4, forecaster, threshold, bin)`: cases, chances, events and squared errors."""
    other_crps: np.ndarray
    """`(lead, forecaster)`, of the cases that are not compared on."""
    other_bins: np.ndarray
    """As `bins`, of the cases that are not compared on."""

    @classmethod
    def zeros(cls, scope: ScoringScope) -> "Sums":
        rows = len(scope.rows)
        leads = len(scope.leads)
        forecasters = len(scope.forecasters)
        return cls(
            by_run=np.zeros((len(scope.run_hours), leads, 2, rows)),
            by_bucket=np.zeros((BUCKETS, 2, rows)),
            paired=np.zeros((rows, rows)),
            fair_crps=np.zeros((leads, len(scope.experts))),
            bins=np.zeros((leads, forecasters, PIT_BINS, INTERVALS)),
            chances=np.zeros((4, forecasters, len(scope.thresholds), CHANCE_BINS)),
            other_crps=np.zeros((leads, forecasters)),
            other_bins=np.zeros((leads, forecasters, PIT_BINS, INTERVALS)),
        )

    def merge(self, other: "Sums") -> None:
        for name, total in vars(self).items():
            total += getattr(other, name)  # noqa: PLW2901

    def add(self, cases: Cases, crps: np.ndarray, buckets: np.ndarray, thresholds: tuple[float, ...]) -> np.ndarray:
        """Count cases with their CRPS `(case, row)`. Returns them as `(case, 2, row)`."""
        leads = len(self.bins)
        lead = cases.stream % leads
        is_scored = ~np.isnan(crps)
        scores = np.stack([is_scored, np.where(is_scored, crps, 0)], axis=1)

        # The cases are of a few neighbouring runs, so only those are touched.
        first_run = cases.run.min()
        by_run = self.by_run[first_run : cases.run.max() + 1]
        by_run += sum_by((cases.run - first_run) * leads + lead, len(by_run) * leads, scores).reshape(by_run.shape)
        self.by_bucket += sum_by(buckets, BUCKETS, scores)
        self.paired += scores[:, 0].T @ scores[:, 1]
        self.fair_crps += sum_by(lead, leads, np.where(cases.present, cases.fair_crps, 0))

        # The yardsticks come last, and have neither bins nor chances.
        has_forecast = is_scored[:, : cases.bins.shape[1]]
        self.bins += _count_bins(lead, cases.bins, has_forecast, self.bins.shape)
        for index, threshold in enumerate(np.array(thresholds, np.float32)):
            happened = cases.observation > threshold
            self.chances[:, :, index] += _sum_chances(cases.chances[..., index], happened, has_forecast)
        return scores

    def add_others(self, cases: Cases, crps: np.ndarray) -> None:
        """Count cases that are not compared on, with their CRPS `(case, forecaster)`."""
        leads = len(self.bins)
        lead = cases.stream % leads
        self.other_crps += sum_by(lead, leads, np.nan_to_num(crps))
        self.other_bins += _count_bins(lead, cases.bins, ~np.isnan(crps), self.bins.shape)


def _count_bins(lead: np.ndarray, bins: np.ndarray, has_forecast: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Counts the cases by their place in an array like `Sums.bins`, taken as flat."""
    forecasters = bins.shape[1]
    places = (lead[:, None] * forecasters + np.arange(forecasters)) * (PIT_BINS * INTERVALS) + bins
    return np.bincount(places[has_forecast], minlength=math.prod(shape)).reshape(shape)


def _sum_chances(stored: np.ndarray, happened: np.ndarray, has_forecast: np.ndarray) -> np.ndarray:
    """`Sums.chances` for one threshold, from the stored chances `(case, forecaster)`."""
    # First count how often each forecaster gave each chance, by whether the event happened.
    forecasters = stored.shape[1]
    shape = 2, forecasters, len(_STORED_CHANCES)
    places = (happened[:, None] * forecasters + np.arange(forecasters)) * len(_STORED_CHANCES) + stored
    non_events, events = np.bincount(places[has_forecast], minlength=math.prod(shape)).reshape(shape)

    chance = _STORED_CHANCES / CERTAIN
    cases = non_events + events
    squared_errors = non_events * chance**2 + events * (1 - chance) ** 2
    return np.add.reduceat(np.array([cases, cases * chance, events, squared_errors]), _CHANCE_BIN_STARTS, axis=-1)


def sum_by(groups: np.ndarray, size: int, values: np.ndarray) -> np.ndarray:
    """Float64 sums of `(case, ...)` for each of `size` groups, as a product with a sparse matrix of memberships."""
    cases = len(groups)
    memberships = csc_array((np.ones(cases), np.ascontiguousarray(groups), np.arange(cases + 1)), shape=(size, cases))
    sums = memberships @ values.reshape(cases, math.prod(values.shape[1:]))
    return sums.reshape(size, *values.shape[1:])


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """The quotient, and NaN where `below` is 0."""
    return above / np.where(below == 0, np.nan, below)
