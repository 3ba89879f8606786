"""Learns the dependence from the ranks of observations in their forecasts, a week of whole runs at a time.

An observation's rank becomes a normal score, which is standard normal if the forecast is calibrated. The correlations
of these scores are those of the copula. All that is kept are fading sums of their products: for each variable by knot
and class of lag, and for each pair of variables. The size of the sums depends on neither the cells nor the leads.

The constants here are round guesses. `docs/weather.md` says how well they do.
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
_WEEKLY_FADING = 0.5 ** (1 / _HALF_LIFE_WEEKS)
_PRIOR_RUNS = 8
"""The prior weighs as much as this many runs at one cell."""
_PRIOR_PULL = 0.1
"""In the fit of the shares, the weight of the equations that keep each share at its prior."""
_TOTAL_PULL = 100
"""In the same fit, the weight of the equation that makes the shares add up to 1."""
_LEAST_INFORMATION = 0.05
"""A variable that is nearly always at a bound counts as having this much, which limits the correction for ties."""
_NEWTON_STEPS = 6
_UNTIL_KEY = ""
"""The packed sums hold `until` under this key, which no variable can have for a name."""


def last_whole_week(hour: int) -> int:
    """The last hour of the last week that is over by this hour. Weeks count from 1970, as hours do."""
    return (hour + 1) // _WEEK_HOURS * _WEEK_HOURS - 1


def by_week(hours: Iterable[int]) -> list[list[int]]:
    """Sorts hours, and groups them by their week."""
    return [list(week) for _, week in groupby(sorted(hours), lambda hour: hour // _WEEK_HOURS)]


class NormalScores(NamedTuple):
    """The normal scores of one variable's observations.

    Both arrays are `(lead, case)`, where a case is a cell of a run. They are 0 without a forecast or an observation.
    """

    values: np.ndarray
    information: np.ndarray
    """The variance of the score. It is under 1 where the forecast has a mass at a bound, as that of rain has."""

    @classmethod
    def of(
        cls, tables: np.ndarray, levels: Sequence[float] | np.ndarray, observed: np.ndarray, circle: float | None
    ) -> Self:
        """Scores observations in tables of quantiles. One in a mass at a bound gets the mean score of that mass."""
        level_scores = ndtri(levels)
        if circle:
            medians = tables[..., len(levels) // 2]
            observed = observed + circle * np.round((medians - observed) / circle)
        values = _interpolate_scores(tables, level_scores, observed)
        known = ~np.isnan(values) & (tables[..., 0] < tables[..., -1])
        information = np.ones(observed.shape)
        # A mass at the top is a mass at the bottom of the mirrored distribution, whose scores have the other sign.
        ends = ((1, tables[..., 0], level_scores), (-1, tables[..., -1], -level_scores[::-1]))
        for sign, end, edges in ends:
            tied_levels = (tables == end[..., None]).sum(axis=-1)
            has_mass = tied_levels > 1
            if has_mass.any():
                mean_score, lost_variance = _normal_tail(edges[tied_levels - 1])
                is_in_mass = has_mass & (sign * observed <= sign * end)
                values = np.where(is_in_mass, sign * mean_score, values)
                information -= np.where(has_mass, lost_variance, 0)
        return cls(np.where(known, values, 0), np.where(known, information.clip(0), 0))

    def factors(self) -> tuple[np.ndarray, np.ndarray]:
        """What these scores contribute as the first of a pair, and as the second.

        The products of the two, row by row, are the terms of the five sums that `_correlation` reads.
        """
        squares = self.values**2
        known = self.information > 0
        weights = np.sqrt(self.information)
        as_first = np.array([self.values, squares, known, self.information, weights])
        as_second = np.array([self.values, known, squares, self.information, weights])
        return as_first, as_second


def _interpolate_scores(tables: np.ndarray, level_scores: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """The score is linear between those of the two quantiles around the observation, and flat beyond the table."""
    above = (tables < observed[..., None]).sum(axis=-1).clip(1, len(level_scores) - 1)
    below = above - 1
    low = np.take_along_axis(tables, below[..., None], -1)[..., 0]
    high = np.take_along_axis(tables, above[..., None], -1)[..., 0]
    share = ((observed - low) / np.maximum(high - low, 1e-12)).clip(0, 1)
    return level_scores[below] + share * np.diff(level_scores)[below]


def _normal_tail(edge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of a standard normal below an edge, and the variance that is lost if that mean stands for the tail.

    The truncated normal has the mean m = -φ(edge) / Φ(edge), and the variance 1 + edge m - m².
    """
    mass = ndtr(edge)
    mean = -np.exp(-(edge**2) / 2) / np.sqrt(2 * np.pi) / mass
    return mean, mass * (1 + edge * mean - mean**2)


@dataclass
class RankSums:
    """All that a product has learned of its dependence."""

    until: int | None = None
    """The init time, in hours since 1970, of the last run that was learned."""
    sums: dict[str, np.ndarray] = field(default_factory=dict)
    """The five sums of `_correlation`: `(5, knot, lag)` under a variable's name, and `(5,)` under a pair's key."""

    def learn(self, init_hour: int, leads: tuple[int, ...], scores: Mapping[str, NormalScores]) -> None:
        """Adds the runs of one week, of which the last began at `init_hour`.

        Each sum is a mean over the pairs of steps, so that one run at one cell counts once.
        """
        self.until = init_hour
        self.sums = {key: sums * _WEEKLY_FADING for key, sums in self.sums.items()}
        classes = _lag_classes(leads)
        factors = {name: scored.factors() for name, scored in scores.items() if scored.information.any()}
        for name, (as_first, as_second) in factors.items():
            by_two_leads = as_first @ as_second.swapaxes(1, 2)
            self._add(name, classes.average(by_two_leads))
        for one, other in combinations(sorted(factors), 2):
            as_first, as_second = factors[one][0], factors[other][1]
            self._add(_pair_key(one, other), np.einsum("slc,slc->s", as_first, as_second) / len(leads))

    def fit(self, variables: Mapping[str, Declaration], leads: tuple[int, ...]) -> dict[str, Dependence]:
        """The dependence of each variable, rounded as it is stored."""
        knots_needed = int(KNOTS.searchsorted(leads[-1])) + 1
        fitted = {}
        for name in variables:
            shares, links = prior(name, variables)
            if name in self.sums:
                shares = _fit_shares(self.sums[name], np.array(shares), _lag_classes(leads))
            rounded_links = {other: round(link, 2) for other, link in self._fit_links(name, links).items()}
            fitted[name] = Dependence(np.round(shares[:knots_needed], 3).tolist(), rounded_links)
        return fitted

    def pack(self) -> bytes | None:
        if self.until is None:
            return None
        return save({_UNTIL_KEY: np.array([self.until])} | self.sums)

    @classmethod
    def unpack(cls, packed: bytes | None) -> Self:
        if not packed:
            return cls()
        sums = load(packed)
        until = int(sums.pop(_UNTIL_KEY)[0])
        return cls(until, sums)

    def _fit_links(self, name: str, assumed: Mapping[str, float]) -> dict[str, float]:
        """A pair that has never been observed together keeps its assumed link."""
        links = dict(assumed)
        learned = [other for other in assumed if _pair_key(name, other) in self.sums]
        if learned:
            sums = np.column_stack([self.sums[_pair_key(name, other)] for other in learned])
            correlations = _correlation(sums, np.array([assumed[other] for other in learned]))
            links.update(zip(learned, correlations.tolist(), strict=True))
        return links

    def _add(self, key: str, sums: np.ndarray) -> None:
        self.sums[key] = self.sums.get(key, 0) + sums


def _pair_key(first: str, second: str) -> str:
    """The key of two variables, given in the order of the alphabet."""
    return f"{first} {second}"


class _LagClasses(NamedTuple):
    """The pairs of a run's leads, sorted into classes by their nearest knot and their lag."""

    pairs: np.ndarray
    """Where each pair lies in a flattened array `(lead, lead)`."""
    class_of_pair: np.ndarray
    """Where each pair's class lies in a flattened array `(knot, lag)`."""
    sizes: np.ndarray
    """The number of pairs in each class, as `(knot, lag)`."""
    persistence: np.ndarray
    """The mean persistence of each part in each class, as `(knot, lag, part)`."""

    def average(self, by_two_leads: np.ndarray) -> np.ndarray:
        """Turns an array `(sum, lead, lead)` into the means `(sum, knot, lag)`. An empty class has 0."""
        by_pair = by_two_leads.reshape(len(by_two_leads), -1)[:, self.pairs]
        totals = np.array([np.bincount(self.class_of_pair, terms, self.sizes.size) for terms in by_pair])
        return totals.reshape(-1, *self.sizes.shape) / self.sizes.clip(1)


@lru_cache(16)
def _lag_classes(leads: tuple[int, ...]) -> _LagClasses:
    hours = np.array(leads)
    earlier, later = np.triu_indices(len(leads), 1)
    lags = hours[later] - hours[earlier]
    middles = (hours[earlier] + hours[later]) / 2
    nearest_knot = np.abs(middles[:, None] - KNOTS).argmin(axis=1)
    lag_class = _LAGS.searchsorted(lags, "right") - 1
    shape = (len(KNOTS), len(_LAGS))
    class_of_pair = np.ravel_multi_index((nearest_knot, lag_class), shape)
    sizes = np.bincount(class_of_pair, minlength=np.prod(shape))
    means = [np.bincount(class_of_pair, part, sizes.size) / sizes.clip(1) for part in persistence(lags).T]
    return _LagClasses(
        pairs=np.ravel_multi_index((earlier, later), (len(leads), len(leads))),
        class_of_pair=class_of_pair,
        sizes=sizes.reshape(shape),
        persistence=np.column_stack(means).reshape(*shape, -1),
    )


def _correlation(sums: np.ndarray, assumed: np.ndarray) -> np.ndarray:
    """The correlation that five sums show, drawn towards the assumed one while they hold few runs."""
    products, first_squares, second_squares, information, runs = sums
    seen = products / np.sqrt(first_squares * second_squares).clip(1e-9)
    mean_information = (information / runs.clip(1e-9)).clip(_LEAST_INFORMATION, 1)
    learned = _undo_ties(seen, mean_information).clip(-1, 1)
    return (runs * learned + _PRIOR_RUNS * assumed) / (runs + _PRIOR_RUNS)


def _undo_ties(seen: np.ndarray, information: np.ndarray) -> np.ndarray:
    """Ties weaken a correlation r to about c r + (1 - c) r³, where c is the information. Newton's method finds r."""
    lost = 1 - information
    correlation = np.sign(seen)
    for _ in range(_NEWTON_STEPS):
        correlation = (seen + 2 * lost * correlation**3) / (information + 3 * lost * correlation**2)
    return correlation


def _fit_shares(sums: np.ndarray, assumed: np.ndarray, classes: _LagClasses) -> list[list[float]]:
    """Finds each knot's shares by non-negative least squares. What the lags cannot tell apart stays as assumed."""
    assumed_correlations = np.einsum("klp,kp->kl", classes.persistence, assumed)
    targets = _correlation(sums, assumed_correlations)
    # On Fisher's scale an error in r counts 1 / (1 - r²) times. The further 0.05 keeps that finite at r = 1.
    weights = np.where(classes.sizes > 0, 1 / (1.05 - targets**2), 0)
    parts = assumed.shape[1]
    shares = assumed.tolist()
    for knot in np.flatnonzero(classes.sizes.any(axis=1)):
        # There is one equation for each class of lag, one for each share's prior, and one for the shares' total.
        of_lags = weights[knot, :, None] * classes.persistence[knot]
        design = np.vstack([of_lags, _PRIOR_PULL * np.eye(parts), np.full(parts, _TOTAL_PULL)])
        wanted = np.hstack([weights[knot] * targets[knot], _PRIOR_PULL * assumed[knot], _TOTAL_PULL])
        solution, _ = nnls(design, wanted)
        shares[knot] = solution.tolist()
    return shares
