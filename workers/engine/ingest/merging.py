"""What becomes of stored values when more of the same run and lead arrives. A gap never replaces a value."""

from typing import NamedTuple

import numpy as np


class LabelledMembers(NamedTuple):
    values: np.ndarray
    """The members as `(lead, cell, member)`. Observations are an ensemble of one."""
    labels: tuple[str, ...] = ()
    """The members' names, if they have any."""
    in_label_order: bool = False
    """Whether each column belongs to a label. Otherwise each cell's members are sorted, with their NaNs last."""

    def sorted(self) -> "LabelledMembers":
        if not self.in_label_order:
            return self
        return LabelledMembers(np.sort(self.values), self.labels)


def merge(old: LabelledMembers, new: LabelledMembers) -> LabelledMembers:
    """A named member replaces its namesake, and others join. Members without names replace all that were there.

    The result's shape never depends on the values, so that all tiles of a field agree on it.
    """
    if old.in_label_order and new.in_label_order:
        return _merge_by_label(old, new)
    if old.labels and new.labels and set(old.labels).isdisjoint(new.labels):
        together = np.concatenate([old.values, new.values], axis=-1)
        return LabelledMembers(np.sort(together), old.labels + new.labels)
    return _replace_cells(old.sorted(), new.sorted())


def _merge_by_label(old: LabelledMembers, new: LabelledMembers) -> LabelledMembers:
    labels = tuple(dict.fromkeys(old.labels + new.labels))
    values = _padded(old.values, len(labels))
    columns = [labels.index(label) for label in new.labels]
    values[..., columns] = np.where(np.isnan(new.values), values[..., columns], new.values)
    return LabelledMembers(values, labels, in_label_order=True)


def _replace_cells(old: LabelledMembers, new: LabelledMembers) -> LabelledMembers:
    """Both are sorted, so a cell whose first member is NaN has none at all, and keeps its old ones."""
    members = max(old.values.shape[-1], new.values.shape[-1])
    is_gap = np.isnan(new.values[..., :1])
    return LabelledMembers(np.where(is_gap, _padded(old.values, members), _padded(new.values, members)), new.labels)


def differs(old: LabelledMembers, merged: LabelledMembers) -> np.ndarray:
    """For each lead, whether merging has changed it. A new member is a change, whatever its values."""
    if set(merged.labels) - set(old.labels):
        return np.ones(len(old.values), bool)
    comparable = old if merged.in_label_order else old.sorted()
    before = _padded(comparable.values, merged.values.shape[-1])
    are_both_missing = np.isnan(before) & np.isnan(merged.values)
    return ((before != merged.values) & ~are_both_missing).any(axis=(1, 2))


def _padded(values: np.ndarray, members: int) -> np.ndarray:
    """A copy that is filled up with NaN to this many members."""
    return np.pad(values, ((0, 0), (0, 0), (0, members - values.shape[-1])), constant_values=np.nan)
