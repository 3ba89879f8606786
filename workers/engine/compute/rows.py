"""Arrays are stored as `(lead, cell, ...)`. Methods see the first two axes as one, whose entries they call rows."""

from collections.abc import Sequence

import numpy as np

from models.method import Arrays


def flatten(values: np.ndarray) -> np.ndarray:
    """Turns `(lead, cell, ...)` into `(row, ...)`."""
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def by_lead(values: np.ndarray, cells: int) -> np.ndarray:
    """Turns `(row, ...)` into `(lead, cell, ...)`."""
    return values.reshape(len(values) // cells, cells, *values.shape[1:])


def positions(leads: Sequence[int], among: np.ndarray) -> slice | np.ndarray:
    """Where some leads lie among rising ones. Neighbours give a slice, because indexing by one copies nothing."""
    indices = among.searchsorted(leads)
    are_neighbours = len(indices) == 1 or (indices[1:] - indices[:-1] == 1).all()
    if not are_neighbours:
        return indices
    first = int(indices[0])
    return slice(first, first + len(indices))


def join_leads(parts: Sequence[Arrays], lengths: Sequence[int]) -> Arrays:
    """Puts the parts, which have this many leads each, one after another. A member that a part lacks is NaN there."""
    if len(parts) == 1:
        return parts[0]
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: _join_array(parts, lengths, name) for name in names}


def _join_array(parts: Sequence[Arrays], lengths: Sequence[int], name: str) -> np.ndarray:
    present = [part[name] for part in parts if name in part]
    shapes = {values.shape[1:] for values in present}
    if len(present) == len(parts) and len(shapes) == 1:
        return np.concatenate(present)
    # Only the members, which are `(lead, cell, member)`, can differ from part to part.
    joined = np.full((sum(lengths), *max(shapes)), np.nan, np.float32)
    start = 0
    for part, length in zip(parts, lengths, strict=True):
        if name in part:
            joined[start : start + length, :, : part[name].shape[2]] = part[name]
        start += length
    return joined
