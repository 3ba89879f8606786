"""Reads the arrays whose stored form is not the one in which they are used. All are `(lead, cell, ...)`."""

from collections.abc import Sequence

import numpy as np

from adaweather.store.addresses import Address, Segment
from adaweather.store.arrays import ALL_CELLS, ArrayStore, gather

MEMBER_LABELS, MEMBERS_IN_LABEL_ORDER = "member_labels", "members_in_label_order"
"""Attributes of a group of members. Without the second, each cell's members are sorted."""


def read_quantiles(
    arrays: ArrayStore, address: Address, cells: slice = ALL_CELLS, leads: Sequence[int] | None = None
) -> np.ndarray:
    """Float32. A packed table is its lowest quantile, plus a step times the running sum of whole-number gaps."""

    def read(segment: Segment, cells: slice) -> np.ndarray:
        if "quantiles" in arrays.group(segment.path).layouts:
            return arrays.read_segment("quantiles", segment, cells)
        gaps, scale = (arrays.read_segment(name, segment, cells) for name in ("quantile_gaps", "quantile_scale"))
        table = gaps.cumsum(axis=-1, dtype=np.uint16) * scale[..., 1:]
        return np.add(table, scale[..., :1], out=table).astype(np.float32)

    return gather(address, read, cells, leads)


def read_members(
    arrays: ArrayStore, address: Address, cells: slice = ALL_CELLS, leads: Sequence[int] | None = None
) -> np.ndarray:
    """Float32, with each cell's members rising and their NaNs last."""

    def read(segment: Segment, cells: slice) -> np.ndarray:
        members = arrays.read_segment("members", segment, cells)
        is_sorted = members.shape[-1] == 1 or not arrays.group(segment.path).attributes.get(MEMBERS_IN_LABEL_ORDER)
        return members if is_sorted else np.sort(members)

    return gather(address, read, cells, leads)
