"""Joins the parts of one field, from however many files, into equally likely members."""

from functools import reduce
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from adaweather.errors import InputError
from workers.formats.block import Block, Member

DRAWN_MEMBERS = 50
"""How many members stand for quantiles, or for a mean and a spread."""


class Part(NamedTuple):
    block: Block
    values: np.ndarray
    """`(member, cell)`"""


def join(parts: list[Part], lower_bound: float | None) -> np.ndarray:
    """Later parts outrank earlier ones. Members are used if there are any, else quantiles, else mean and spread."""
    if len(parts) == 1 and parts[0].block.holds == "values":
        return parts[0].values
    kinds = {part.block.holds for part in parts}
    rows = {kind: _overlay([part for part in parts if part.block.holds == kind]) for kind in kinds}
    # A lone control run beside its ensemble's statistics says less than they do.
    if "values" in rows and (len(rows["values"]) > 1 or not ("quantiles" in rows or {"mean", "spread"} <= kinds)):
        return np.stack(list(rows["values"].values()))
    if "quantiles" in rows:
        members = _from_quantiles(np.array(list(rows["quantiles"])), np.stack(list(rows["quantiles"].values())))
    elif "mean" not in rows:
        raise InputError("It is an ensemble's spread without its mean. Give the files of both together.")
    elif "spread" in rows:
        mean, spread = (next(iter(rows[kind].values())) for kind in ("mean", "spread"))
        members = mean + spread * _scores(_levels())[:, None]
    else:
        return np.stack(list(rows["mean"].values()))
    return (members if lower_bound is None else np.maximum(members, lower_bound)).astype(np.float32)


def labels(parts: list[Part]) -> frozenset[str]:
    """Empty unless every part holds members and names them."""
    named = all(block.labelled and block.holds == "values" for block, _ in parts)
    return frozenset(str(member) for block, _ in parts for member in block.members) if named else frozenset()


def latest(parts: list[Part]) -> np.ndarray:
    """One value for each cell: that of the last part that has one."""
    return reduce(lambda old, new: np.where(np.isnan(new), old, new), (part.values for part in parts))


def difference(totals: list[Part], earlier: list[Part]) -> np.ndarray:
    """What each member adds between two totals since the start of its run."""
    if any(part.block.holds in ("spread", "quantiles") for part in totals + earlier):
        raise InputError("Quantiles and spreads of totals since the start cannot be differenced. Give the members.")
    ends, starts = _overlay(totals), _overlay(earlier)
    rows = [row - starts.get(member, np.nan) for member, row in ends.items()]
    return np.maximum(np.stack(rows), 0)


def _overlay(parts: list[Part]) -> dict[Member, np.ndarray]:
    rows: dict[Member, np.ndarray] = {}
    for block, values in parts:
        if rows and not block.labelled and block.members != (None,):
            # Members without labels cannot be paired with earlier ones, so they replace them all.
            replaced = ~np.isnan(values).all(axis=0)
            rows = {member: np.where(replaced, np.nan, row) for member, row in rows.items()}
        for member, row in zip(block.members, values, strict=True):
            rows[member] = np.where(np.isnan(row), rows[member], row) if member in rows else row
    return dict(
        sorted(rows.items(), key=lambda item: (0, item[0]) if isinstance(item[0], int | float) else (1, str(item[0])))
    )


def _levels() -> np.ndarray:
    return (np.arange(DRAWN_MEMBERS) + 0.5) / DRAWN_MEMBERS


def _scores(levels: np.ndarray) -> np.ndarray:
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
    return rows[low] + share[:, None] * (rows[low + 1] - rows[low])
