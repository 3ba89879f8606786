"""Joins the parts of a step, from however many files, into equally likely members, and steps into a lead."""

from functools import reduce
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from adaweather.config.reading import Holds
from adaweather.errors import InputError
from adaweather.variable import Variable
from workers.formats.block import Block, Member

DRAWN_MEMBERS = 50
"""How many members stand for quantiles, or for a mean and a spread."""


class Ensemble(NamedTuple):
    """What the members of some values are. Once joined, they hold quantiles if they were drawn."""

    members: tuple[Member, ...]
    holds: Holds = "values"
    labelled: bool = False

    @classmethod
    def of(cls, block: Block) -> "Ensemble":
        return cls(block.members, block.holds, block.labelled)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(map(str, self.members) if self.labelled and self.holds == "values" else ())

    @property
    def is_lone(self) -> bool:
        return self.members == (None,) and self.holds == "values"


class Part(NamedTuple):
    ensemble: Ensemble
    values: np.ndarray
    """`(step, member, cell)`"""


def join(parts: list[Part], variable: Variable) -> Part:
    """Later parts outrank earlier ones. Members are used if there are any, else quantiles, else mean and spread."""
    if len(parts) == 1 and parts[0].ensemble.holds == "values":
        return parts[0]
    kinds = {part.ensemble.holds for part in parts}
    rows = {kind: _overlay([part for part in parts if part.ensemble.holds == kind]) for kind in kinds}
    # A lone control run beside its ensemble's statistics says less than they do.
    has_statistics = "quantiles" in kinds or {"mean", "spread"} <= kinds
    if "values" in rows and (len(rows["values"]) > 1 or not has_statistics):
        labelled = kinds == {"values"} and all(part.ensemble.labelled for part in parts)
        return Part(Ensemble(tuple(rows["values"]), "values", labelled), np.stack(list(rows["values"].values()), 1))
    if "quantiles" in rows:
        drawn = _from_quantiles(np.array(list(rows["quantiles"])), np.stack(list(rows["quantiles"].values())))
    elif "mean" not in rows:
        raise InputError("It is an ensemble's spread without its mean. Give the files of both together.")
    elif "spread" in rows:
        mean, spread = (next(iter(rows[kind].values())) for kind in ("mean", "spread"))
        drawn = mean + spread * _scores(_levels())[:, None, None]
    else:
        return Part(Ensemble(tuple(rows["mean"])), np.stack(list(rows["mean"].values()), 1))
    values = np.ascontiguousarray(_bounded(drawn, variable).swapaxes(0, 1), np.float32)
    return Part(Ensemble(tuple(range(len(drawn))), "quantiles"), values)


def latest(parts: list[Part]) -> Part:
    """One value for each cell: that of the last part that has one."""
    values = reduce(lambda old, new: np.where(np.isnan(new), old, new), (part.values for part in parts))
    return Part(Ensemble((None,)), values)


def weigh(steps: list[Part], weights: np.ndarray, variable: Variable) -> Part:
    """Leads from their steps, member by member, with `(lead, step)` weights. The first step's members count."""
    if len(steps) == 1 and (weights[:, 0] == 1).all():
        return steps[0]
    if len(steps) > 1 and variable.statistic != "point" and any(step.ensemble.holds != "values" for step in steps):
        raise InputError("Quantiles and spreads of other periods do not add up to the product's. Give the members.")
    if len({step.ensemble.holds for step in steps}) > 1:
        raise InputError("It has members at one step and only statistics at the next. Give the same for both.")
    terms = [_paired(step, steps[0].ensemble) for step in steps]
    if variable.statistic in ("maximum", "minimum"):
        return Part(steps[0].ensemble, reduce(np.maximum if variable.statistic == "maximum" else np.minimum, terms))
    if turn := variable.circle:
        terms = [terms[0] + _shorter_way(term - terms[0], turn) for term in terms]
    total = reduce(np.add, (term * weights[:, at, None, None] for at, term in enumerate(terms)))
    return Part(steps[0].ensemble, _bounded(total, variable))


def fill_gaps(values: np.ndarray, times: np.ndarray, max_gap: float, variable: Variable) -> np.ndarray:
    """Interpolates along the first axis, between known values whose rising `times` are at most `max_gap` apart."""
    missing = np.isnan(values)
    if not missing.any():
        return values
    # For each missing value, the rows of the known values before and after it. Without one, it stays NaN.
    rows = np.arange(len(values), dtype=np.int32)[:, None, None]
    last = len(values) - 1
    before = np.maximum.accumulate(np.where(missing, 0, rows))[missing]
    after = np.minimum.accumulate(np.where(missing, last, rows)[::-1])[::-1][missing]
    row, member, cell = np.nonzero(missing)
    gap = times[after] - times[before]
    start = values[before, member, cell]
    rise = values[after, member, cell] - start
    if variable.circle:
        rise = _shorter_way(rise, variable.circle)
    share = np.where(gap <= max_gap, (times[row] - times[before]) / np.maximum(gap, 1), np.nan)
    values = values.copy()
    values[missing] = _bounded(start + share * rise, variable)
    return values


def _shorter_way(difference: np.ndarray, turn: float) -> np.ndarray:
    return (difference + turn / 2) % turn - turn / 2


def _paired(part: Part, ensemble: Ensemble) -> np.ndarray:
    """Its values for the members of another ensemble."""
    if part.ensemble.members == ensemble.members:
        return part.values
    rows = dict(zip(part.ensemble.members, part.values.swapaxes(0, 1), strict=True))
    return np.stack([rows.get(member, part.values[:, 0] * np.nan) for member in ensemble.members], 1)


def _bounded(values: np.ndarray, variable: Variable) -> np.ndarray:
    if variable.circle:
        return values % variable.circle
    if variable.minimum is None and variable.maximum is None:
        return values
    return np.clip(values, variable.minimum, variable.maximum)


def _overlay(parts: list[Part]) -> dict[Member, np.ndarray]:
    """By member, the values of the last part that has them."""
    rows: dict[Member, np.ndarray] = {}
    for ensemble, values in parts:
        if rows and not ensemble.labelled and ensemble.members != (None,):
            # Members without labels cannot be paired with earlier ones, so they replace them all.
            replaced = ~np.isnan(values).all(axis=1)
            rows = {member: np.where(replaced, np.nan, row) for member, row in rows.items()}
        for member, row in zip(ensemble.members, values.swapaxes(0, 1), strict=True):
            rows[member] = np.where(np.isnan(row), rows[member], row) if member in rows else row
    return {member: rows[member] for member in sorted(rows, key=_numbers_first)}


def _numbers_first(member: Member) -> tuple[bool, float | str]:
    return (False, member) if isinstance(member, int | float) else (True, str(member))


def _levels() -> np.ndarray:
    """The middles of equal slices of probability, one for each drawn member."""
    return (np.arange(DRAWN_MEMBERS) + 0.5) / DRAWN_MEMBERS


def _scores(levels: np.ndarray) -> np.ndarray:
    """The quantiles of the standard normal distribution at these levels."""
    return np.array([NormalDist().inv_cdf(level) for level in levels])


def _from_quantiles(levels: np.ndarray, quantiles: np.ndarray) -> np.ndarray:
    """Linear in the normal score, within the given levels and beyond, so that a Gaussian comes out as itself.

    The levels 0 and 1 only bound the result: they often hold nominal limits, not members.
    """
    quantiles = np.where(np.isnan(quantiles).any(axis=0), np.nan, np.sort(quantiles, axis=0))
    inner = (levels > 0) & (levels < 1)
    if len(levels) == 1:
        if levels[0] != 0.5:
            raise InputError(f"It holds only the quantile at {levels[0]:g}. Give the files of all levels together.")
        return quantiles
    if inner.sum() < 2:
        return _interpolate(_levels(), levels, quantiles)
    members = _interpolate(_scores(_levels()), _scores(levels[inner]), quantiles[inner])
    return np.clip(members, quantiles[0] if levels[0] == 0 else -np.inf, quantiles[-1] if levels[-1] == 1 else np.inf)


def _interpolate(wanted: np.ndarray, given: np.ndarray, rows: np.ndarray) -> np.ndarray:
    low = np.clip(given.searchsorted(wanted) - 1, 0, len(given) - 2)
    share = (wanted - given[low]) / (given[low + 1] - given[low])
    return rows[low] + share[:, None, None] * (rows[low + 1] - rows[low])
