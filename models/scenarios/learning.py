"""Learns the dependence from the ranks of observations in their forecasts, a week of whole runs at a time.

All that is kept are fading sums of products of normal scores: for each variable by knot and class of lag, and for each
pair of variables. Their size depends on neither the cells nor the leads.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import combinations, groupby
from typing import NamedTuple, Self

import numpy as np
from safetensors.numpy import load, save
from scipy.optimize import nnls
from scipy.special import ndtr, ndtri

from models.declaration import Declaration
from models.scenarios.dependence import KNOTS, Dependence, persistence, prior

_LAGS = np.array([1, 2, 3, 4, 6, 9, 13, 18, 22, 27, 33, 45, 52, 100, 400])
"""The shortest lag of each class, in hours."""
_WEEK_HOURS = 168
_HALF_LIFE_WEEKS = 13
_PRIOR_RUNS = 8
"""The prior weighs as much as this many runs at one cell."""
_RIDGE = 0.1


def last_whole_week(hour: int) -> int:
    """The last hour of the last week that is over by this one. Weeks count from 1970, as hours do."""
    return (hour + 1) // _WEEK_HOURS * _WEEK_HOURS - 1


def by_week(hours: Iterable[int]) -> list[list[int]]:
    return [list(week) for _, week in groupby(sorted(hours), lambda hour: hour // _WEEK_HOURS)]


class NormalScores(NamedTuple):
    """Both are `(lead, case)`, where a case is a cell of a run, and 0 without a forecast or an observation."""

    values: np.ndarray
    information: np.ndarray
    """The variance of the score: under 1 where the forecast has a mass at a bound, as that of rain has."""

    @classmethod
    def of(
        cls, tables: np.ndarray, levels: Sequence[float] | np.ndarray, observed: np.ndarray, circle: float | None
    ) -> Self:
        """A value with a mass of its own has no one rank, and gets the mean score of that mass."""
        quantiles = ndtri(levels)
        if circle:
            observed = observed + circle * np.round((tables[..., len(levels) // 2] - observed) / circle)
        above = (tables < observed[..., None]).sum(axis=-1).clip(1, len(levels) - 1)
        low, high = (np.take_along_axis(tables, each[..., None], -1)[..., 0] for each in (above - 1, above))
        share = ((observed - low) / np.maximum(high - low, 1e-12)).clip(0, 1)
        values, information = quantiles[above - 1] + share * np.diff(quantiles)[above - 1], np.ones(observed.shape)
        for sign, end, edges in ((1, tables[..., 0], quantiles), (-1, tables[..., -1], -quantiles[::-1])):
            tied = (tables == end[..., None]).sum(axis=-1)
            if (has_mass := tied > 1).any():
                edge = edges[tied - 1]
                mean = -np.exp(-(edge**2) / 2) / np.sqrt(2 * np.pi) / ndtr(edge)
                values = np.where(has_mass & (sign * observed <= sign * end), sign * mean, values)
                information -= has_mass * ndtr(edge) * (1 + edge * mean - mean**2)
        known = ~np.isnan(share) & (tables[..., 0] < tables[..., -1])
        return cls(np.where(known, values, 0), np.where(known, information.clip(0), 0))

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """What is multiplied, of the first and the second of a pair, to give the five sums of `_correlation`."""
        squares, known, weight = self.values**2, self.information > 0, (self.information, np.sqrt(self.information))
        return np.array([self.values, squares, known, *weight]), np.array([self.values, known, squares, *weight])


@dataclass
class RankSums:
    until: int | None = None
    """The init time, in hours since 1970, of the last run that was learned."""
    sums: dict[str, np.ndarray] = field(default_factory=dict)

    def learn(self, init_hour: int, leads: tuple[int, ...], scores: Mapping[str, NormalScores]) -> None:
        """The runs of one week, of which the last began at `init_hour`."""
        self.until, classes = init_hour, _classes(leads)
        self.sums = {key: each * 0.5 ** (1 / _HALF_LIFE_WEEKS) for key, each in self.sums.items()}
        factors = {name: each.factors() for name, each in scores.items() if each.information.any()}
        for name, (first, second) in factors.items():
            products = (first @ second.swapaxes(1, 2)).reshape(len(first), -1)[:, classes.pairs]
            sums = np.array([np.bincount(classes.of_pair, each, classes.sizes.size) for each in products])
            self._add(name, sums.reshape(-1, *classes.sizes.shape) / classes.sizes.clip(1))
        for one, other in combinations(sorted(factors), 2):
            self._add(f"{one} {other}", np.einsum("slc,slc->s", factors[one][0], factors[other][1]) / len(leads))

    def fit(self, variables: Mapping[str, Declaration], leads: tuple[int, ...]) -> dict[str, Dependence]:
        """Rounded, as they are stored. Of two variables, the first in the alphabet holds their link."""
        found = {}
        for name in variables:
            shares, links = prior(name)
            if name in self.sums:
                shares = _fit_shares(self.sums[name], np.array(shares), _classes(leads))
            own = {other: links.get(other, 0.0) for other in variables if other > name}
            if learned := [other for other in own if f"{name} {other}" in self.sums]:
                sums = np.column_stack([self.sums[f"{name} {other}"] for other in learned])
                own |= zip(learned, _correlation(sums, np.array([*map(own.get, learned)])).tolist(), strict=True)
            knots = int(KNOTS.searchsorted(leads[-1])) + 1
            found[name] = Dependence(np.round(shares[:knots], 3).tolist(), {key: round(own[key], 2) for key in own})
        return found

    def pack(self) -> bytes | None:
        return None if self.until is None else save({"": np.array([self.until])} | self.sums)

    @classmethod
    def unpack(cls, packed: bytes | None) -> Self:
        sums = load(packed) if packed else {}
        return cls(int(sums.pop("")[0]), sums) if sums else cls()

    def _add(self, key: str, sums: np.ndarray) -> None:
        self.sums[key] = self.sums.get(key, 0) + sums


class _Classes(NamedTuple):
    """The pairs of a run's leads, sorted by their nearest knot and their lag."""

    pairs: np.ndarray
    of_pair: np.ndarray
    sizes: np.ndarray
    """`(knot, lag)`."""
    persistence: np.ndarray
    """`(knot, lag, part)`: the mean of each class."""


@lru_cache(16)
def _classes(leads: tuple[int, ...]) -> _Classes:
    hours, (first, second), shape = np.array(leads), np.triu_indices(len(leads), 1), (len(KNOTS), len(_LAGS))
    lags, middles = hours[second] - hours[first], (hours[first] + hours[second]) / 2
    of_pair = np.abs(middles[:, None] - KNOTS).argmin(axis=1) * len(_LAGS) + _LAGS.searchsorted(lags, "right") - 1
    sizes = np.bincount(of_pair, minlength=np.prod(shape))
    means = np.column_stack([np.bincount(of_pair, each, sizes.size) / sizes.clip(1) for each in persistence(lags).T])
    return _Classes(first * len(leads) + second, of_pair, sizes.reshape(shape), means.reshape(*shape, -1))


def _correlation(sums: np.ndarray, assumed: np.ndarray) -> np.ndarray:
    """Ties weaken a correlation r to about c r + (1 - c) r³, where c is their information. Newton's steps undo it."""
    products, first, second, information, runs = sums
    seen, c = products / np.sqrt(first * second).clip(1e-9), (information / runs.clip(1e-9)).clip(0.05, 1)
    undone = np.sign(seen)
    for _ in range(6):
        undone = (seen + 2 * (1 - c) * undone**3) / (c + 3 * (1 - c) * undone**2)
    return (runs * undone.clip(-1, 1) + _PRIOR_RUNS * assumed) / (runs + _PRIOR_RUNS)


def _fit_shares(sums: np.ndarray, assumed: np.ndarray, classes: _Classes) -> list[list[float]]:
    """Least squares on Fisher's scale. What the lags cannot tell apart stays as assumed."""
    targets = _correlation(sums, np.einsum("klp,kp->kl", classes.persistence, assumed))
    weights, shares, parts = (classes.sizes > 0) / (1.05 - targets**2), assumed.tolist(), assumed.shape[1]
    for knot in np.flatnonzero(classes.sizes.any(axis=1)):
        design = np.vstack([weights[knot, :, None] * classes.persistence[knot], _RIDGE * np.eye(parts), [100] * parts])
        shares[knot] = nnls(design, np.hstack([weights[knot] * targets[knot], _RIDGE * assumed[knot], 100]))[0].tolist()
    return shares
