"""Sums over cases. Those of two sets of cases add up to those of both."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.sparse import csc_array

from workers.evaluation.scoring.cases import Cases
from workers.evaluation.scoring.ranks import CERTAIN, INTERVALS, PIT_BINS
from workers.evaluation.scoring.scope import ScoringScope

CHANCE_BINS = 10
_STORED = np.arange(CERTAIN + 1)
_CHANCE_STARTS = _STORED[: -1 : CERTAIN // CHANCE_BINS]


class CrpsSums(NamedTuple):
    """Sums with a last axis of rows. The last row has every case."""

    cases: np.ndarray
    crps: np.ndarray

    @classmethod
    def of(cls, stacked: np.ndarray) -> "CrpsSums":
        """From `(..., 2, row)`."""
        return cls(stacked[..., 0, :], stacked[..., 1, :])

    @property
    def mean(self) -> np.ndarray:
        """NaN without cases."""
        return ratio(self.crps, self.cases)

    @property
    def comparable(self) -> np.ndarray:
        """The mean of the rows that have every case, and NaN for the others."""
        return np.where(self.cases == self.cases[..., -1:], self.mean, np.nan)


@dataclass
class Sums:
    """Over the cases that are compared on, unless said otherwise. `(2, row)` are cases and CRPS, as in `CrpsSums`."""

    by_run: np.ndarray
    """`(run, lead, 2, row)`."""
    by_bucket: np.ndarray
    """`(3, 2, row)`: low, normal and high observations."""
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

    @classmethod
    def zeros(cls, scope: ScoringScope) -> "Sums":
        rows, leads, forecasters = len(scope.rows), len(scope.leads), len(scope.forecasters)
        return cls(
            by_run=np.zeros((len(scope.run_hours), leads, 2, rows)),
            by_bucket=np.zeros((3, 2, rows)),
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
        leads, has = len(self.bins), ~np.isnan(crps)
        scores, lead, first = np.stack([has, np.where(has, crps, 0)], axis=1), cases.stream % leads, cases.run.min()
        by_run = self.by_run[first : cases.run.max() + 1]
        by_run += sum_by((cases.run - first) * leads + lead, len(by_run) * leads, scores).reshape(by_run.shape)
        self.by_bucket += sum_by(buckets, 3, scores)
        self.paired += scores[:, 0].T @ scores[:, 1]
        self.fair_crps += sum_by(lead, leads, np.where(cases.present, cases.fair_crps, 0))
        has = has[:, : cases.bins.shape[1]]
        self.bins += _count_bins(lead, cases.bins, has, self.bins.shape)
        for index, threshold in enumerate(np.array(thresholds, np.float32)):
            self.chances[:, :, index] += _sum_chances(cases.chances[..., index], cases.observation > threshold, has)
        return scores

    def add_others(self, cases: Cases, crps: np.ndarray) -> None:
        """Count cases that are not compared on, with their CRPS `(case, forecaster)`."""
        lead = cases.stream % len(self.bins)
        self.other_crps += sum_by(lead, len(self.bins), np.nan_to_num(crps))
        self.other_bins += _count_bins(lead, cases.bins, ~np.isnan(crps), self.bins.shape)


def _count_bins(lead: np.ndarray, bins: np.ndarray, has: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    places = (lead[:, None] * bins.shape[1] + np.arange(bins.shape[1])) * (PIT_BINS * INTERVALS) + bins
    return np.bincount(places[has], minlength=math.prod(shape)).reshape(shape)


def _sum_chances(stored: np.ndarray, happened: np.ndarray, has: np.ndarray) -> np.ndarray:
    """`(4, forecaster, bin)`, from how often each stored chance `(case, forecaster)` came true, and how often not."""
    forecasters, chance = stored.shape[1], _STORED / CERTAIN
    places = (happened[:, None] * forecasters + np.arange(forecasters)) * len(_STORED) + stored
    misses, hits = np.bincount(places[has], minlength=2 * forecasters * len(_STORED)).reshape(2, forecasters, -1)
    terms = misses + hits, (misses + hits) * chance, hits, misses * chance**2 + hits * (1 - chance) ** 2
    return np.add.reduceat(np.array(terms), _CHANCE_STARTS, axis=-1)


def sum_by(groups: np.ndarray, size: int, values: np.ndarray) -> np.ndarray:
    """Float64 sums of `(case, ...)` for each of `size` groups."""
    count, width = len(groups), math.prod(values.shape[1:])
    members = csc_array((np.ones(count), np.ascontiguousarray(groups), np.arange(count + 1)), shape=(size, count))
    return (members @ values.reshape(count, width)).reshape(size, *values.shape[1:])


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """NaN where `below` is 0."""
    return above / np.where(below == 0, np.nan, below)
