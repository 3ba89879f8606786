"""Reads the arrays whose stored form is not the one in which they are used. All are `(lead, cell, ...)`."""

from collections.abc import Sequence

import numpy as np

from adaweather.store.addresses import Address, Segment
from adaweather.store.arrays import ALL_CELLS, ArrayStore, gather

MEMBER_LABELS = "member_labels"
MEMBERS_IN_LABEL_ORDER = "members_in_label_order"
"""These are attributes of a group of members. Without the second, each cell's members are stored sorted."""


def read_quantiles(
    arrays: ArrayStore, address: Address, cells: slice = ALL_CELLS, leads: Sequence[int] | None = None
) -> np.ndarray:
    """Read quantiles as float32.

    Format 1 stored them as they are. Later formats store a lowest quantile, a step and whole-number gaps, so that
    `quantile[k] = lowest + step * sum(gaps[: k + 1])`.
    """

    def read(segment: Segment, cells: slice) -> np.ndarray:
        if "quantiles" in arrays.group(segment.path).layouts:
            return arrays.read_segment("quantiles", segment, cells)
        gaps = arrays.read_segment("quantile_gaps", segment, cells)
        scale = arrays.read_segment("quantile_scale", segment, cells)
        lowest, step = scale[..., :1], scale[..., 1:]
        table = gaps.cumsum(axis=-1, dtype=np.uint16) * step
        table += lowest
        return table.astype(np.float32)

    return gather(address, read, cells, leads)


def read_members(
    arrays: ArrayStore, address: Address, cells: slice = ALL_CELLS, leads: Sequence[int] | None = None
) -> np.ndarray:
    """Read members as float32, with each cell's members rising and their NaNs last."""

    def read(segment: Segment, cells: slice) -> np.ndarray:
        members = arrays.read_segment("members", segment, cells)
        is_sorted = members.shape[-1] == 1 or not arrays.group(segment.path).attributes.get(MEMBERS_IN_LABEL_ORDER)
        return members if is_sorted else np.sort(members)

    return gather(address, read, cells, leads)
