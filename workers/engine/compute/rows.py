"""Arrays are stored as `(lead, cell, ...)`. Methods see the first two axes as one."""

from collections.abc import Sequence

import numpy as np

from models.method import Arrays


def flatten(values: np.ndarray) -> np.ndarray:
    return values.reshape(values.shape[0] * values.shape[1], *values.shape[2:])


def by_lead(values: np.ndarray, cells: int) -> np.ndarray:
    return values.reshape(len(values) // cells, cells, *values.shape[1:])


def positions(leads: Sequence[int], among: np.ndarray) -> slice | np.ndarray:
    """Where some leads lie among rising ones: if they are in a row, as an index that copies nothing."""
    found = among.searchsorted(leads)
    first, count = int(found[0]), len(found)
    return slice(first, first + count) if count == 1 or (found[1:] - found[:-1] == 1).all() else found


def join_leads(parts: Sequence[Arrays]) -> Arrays:
    """One after another. Members that a part lacks are NaN."""
    if len(parts) == 1:
        return parts[0]
    ends = np.cumsum([len(next(iter(part.values()))) for part in parts]).tolist()
    joined = {}
    for name in dict.fromkeys(name for part in parts for name in part):
        given = [part[name] for part in parts if name in part]
        if len(given) == len(parts) and len({each.shape[1:] for each in given}) == 1:
            joined[name] = np.concatenate(given)
            continue
        joined[name] = np.full((ends[-1], *max(each.shape[1:] for each in given)), np.nan, np.float32)
        for part, end in zip(parts, ends, strict=True):
            if name in part:
                joined[name][end - len(part[name]) : end, :, : part[name].shape[2]] = part[name]
    return joined
