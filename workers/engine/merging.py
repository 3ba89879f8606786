"""What becomes of a stored ensemble when more of the same run and lead arrives."""

from typing import NamedTuple

import numpy as np


class Ensemble(NamedTuple):
    values: np.ndarray
    """`(cell, member)`, each row rising with its NaNs last, so that no column belongs to a label."""
    labels: frozenset[str]
    """Empty where the members are not named."""


def merge_ensembles(old: Ensemble, new: Ensemble) -> Ensemble:
    """Other members join the old ones, and a part that comes again changes nothing. All else replaces them."""
    if old.labels and new.labels:
        if new.labels.isdisjoint(old.labels):
            return Ensemble(np.sort(np.hstack([old.values, new.values])), old.labels | new.labels)
        if new.labels < old.labels and _holds(old.values, new.values):
            return old
    gaps = np.isnan(new.values[:, :1]) & ~np.isnan(old.values[:, :1])
    return Ensemble(np.where(gaps, *_same_width(old.values, new.values)), new.labels) if gaps.any() else new


def _holds(whole: np.ndarray, part: np.ndarray) -> bool:
    return all(((whole == column[:, None]).any(axis=1) | np.isnan(column)).all() for column in part.T)


def _same_width(*ensembles: np.ndarray) -> list[np.ndarray]:
    width = max(each.shape[1] for each in ensembles)
    return [np.pad(each, ((0, 0), (0, width - each.shape[1])), constant_values=np.nan) for each in ensembles]
