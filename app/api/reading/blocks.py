"""Cells are read in blocks, as they are stored."""

from collections.abc import Callable, Iterator

import numpy as np

from adaweather.store.addresses import Address
from adaweather.store.arrays import ArrayStore


def chunk_cells(arrays: ArrayStore, address: Address, name: str) -> int:
    """The fewest cells of an array that can be read alone."""
    return min(arrays.group(path).layouts[name].chunk[1] for path in address.paths)


def by_block(cells: np.ndarray, size: int) -> Iterator[tuple[int, np.ndarray]]:
    """The number of each block that holds some of the cells, with their offsets in it, in rising order."""
    rising = np.sort(cells)
    numbers, starts = np.unique(rising // size, return_index=True)
    return zip(numbers.tolist(), np.split(rising % size, starts[1:]), strict=True)


def by_slice(cells: np.ndarray, chunk: int, most_chunks: int = 1) -> Iterator[tuple[slice, np.ndarray]]:
    """The same for slices of neighbouring chunks. No slice takes in a chunk that holds none of the cells."""
    rising = np.sort(cells)
    breaks = (np.diff(rising // chunk) > 1) | (np.diff(rising // (chunk * most_chunks)) > 0)
    for part in np.split(rising, np.flatnonzero(breaks) + 1):
        yield slice(int(part[0]), int(part[-1]) + 1), part - part[0]


def in_order(parts: list[np.ndarray], cells: np.ndarray) -> np.ndarray:
    """Join arrays `(lead, cell, ...)` of rising cells, in the order of `cells`."""
    return np.concatenate(parts, axis=1)[:, np.argsort(np.argsort(cells))]


Reduce = Callable[[np.ndarray], np.ndarray]
"""Makes less of an array `(lead, cell, ...)`, and keeps those two axes."""
