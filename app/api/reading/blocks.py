"""Groups cells by the blocks in which they are stored, so that each block is read once."""

from collections.abc import Callable, Iterator

import numpy as np

from adaweather.store.addresses import Address
from adaweather.store.arrays import ArrayStore

Reduce = Callable[[np.ndarray], np.ndarray]
"""A function that shrinks an array `(lead, cell, ...)`, and keeps those two axes."""


def chunk_cells(arrays: ArrayStore, address: Address, name: str) -> int:
    """The fewest cells of an array that can be read alone."""
    return min(arrays.group(path).layouts[name].chunk[1] for path in address.paths)


def by_block(cells: np.ndarray, size: int) -> Iterator[tuple[int, np.ndarray]]:
    """Yields the number of each block that holds some of the cells, with their offsets in it, in rising order."""
    rising = np.sort(cells)
    numbers, starts = np.unique(rising // size, return_index=True)
    offsets = np.split(rising % size, starts[1:])
    return zip(numbers.tolist(), offsets, strict=True)


def by_slice(cells: np.ndarray, chunk: int, most_chunks: int = 1) -> Iterator[tuple[slice, np.ndarray]]:
    """Yields slices that cover the cells, each with the cells' offsets in it, in rising order.

    A slice spans at most `most_chunks` neighbouring chunks, and never one that holds none of the cells.
    """
    rising = np.sort(cells)
    skips_a_chunk = np.diff(rising // chunk) > 1
    starts_a_block = np.diff(rising // (chunk * most_chunks)) > 0
    for part in np.split(rising, np.flatnonzero(skips_a_chunk | starts_a_block) + 1):
        yield slice(int(part[0]), int(part[-1]) + 1), part - part[0]


def in_order(parts: list[np.ndarray], cells: np.ndarray) -> np.ndarray:
    """Joins arrays `(lead, cell, ...)` whose cells rise, and puts the cells back in the order of `cells`."""
    ranks = np.argsort(np.argsort(cells))
    return np.concatenate(parts, axis=1)[:, ranks]
