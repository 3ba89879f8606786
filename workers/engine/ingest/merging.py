"""What becomes of stored values when more of the same run and lead arrives. A gap never replaces a value."""

from typing import NamedTuple

import numpy as np


class LabelledMembers(NamedTuple):
    values: np.ndarray
    """`(lead, cell, member)`. Observations are an ensemble of one."""
    labels: tuple[str, ...] = ()
    """Empty where the members are not named."""
    in_label_order: bool = False
    """Otherwise each cell's members are sorted, and no column belongs to a label."""

    def sorted(self) -> "LabelledMembers":
        return LabelledMembers(np.sort(self.values), self.labels) if self.in_label_order else self


def merge(old: LabelledMembers, new: LabelledMembers) -> LabelledMembers:
    """A named member replaces its namesake, and others join. Members without names replace all that were there.

    The result's shape never depends on the values, so that all tiles of a field agree on it.
    """
    if old.in_label_order and new.in_label_order:
        labels = tuple(dict.fromkeys(old.labels + new.labels))
        values, columns = _widened(old.values, len(labels)), [labels.index(label) for label in new.labels]
        values[..., columns] = np.where(np.isnan(new.values), values[..., columns], new.values)
        return LabelledMembers(values, labels, in_label_order=True)
    if old.labels and new.labels and set(old.labels).isdisjoint(new.labels):
        return LabelledMembers(np.sort(np.concatenate([old.values, new.values], axis=-1)), old.labels + new.labels)
    old, new = old.sorted(), new.sorted()
    width = max(old.values.shape[-1], new.values.shape[-1])
    gaps = np.isnan(new.values[..., :1])
    return LabelledMembers(np.where(gaps, _widened(old.values, width), _widened(new.values, width)), new.labels)


def differs(old: LabelledMembers, merged: LabelledMembers) -> np.ndarray:
    """For each lead, whether merging has changed it. A new member is a change, whatever its values."""
    if set(merged.labels) - set(old.labels):
        return np.ones(len(old.values), bool)
    before = _widened((old if merged.in_label_order else old.sorted()).values, merged.values.shape[-1])
    return ((before != merged.values) & ~(np.isnan(before) & np.isnan(merged.values))).any(axis=(1, 2))


def _widened(values: np.ndarray, width: int) -> np.ndarray:
    return np.pad(values, ((0, 0), (0, 0), (0, width - values.shape[-1])), constant_values=np.nan)
