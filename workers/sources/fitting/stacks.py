"""Numbered rows of values that share their members. Working on a whole stack at once is what makes reading fast."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from workers.sources.fitting.members import Ensemble
from workers.sources.fitting.steps import NONE


class Stack(NamedTuple):
    """Some slots, steps or fields with the same members."""

    numbers: np.ndarray
    ensemble: Ensemble
    values: np.ndarray
    """`(number, member, cell)`"""

    def only(self, is_kept: np.ndarray) -> "Stack":
        rows = np.flatnonzero(is_kept)
        return Stack(self.numbers[rows], self.ensemble, take(self.values, rows))


def look_up(table: np.ndarray, stacks: list[Stack], *, complete: bool) -> Iterator[tuple[np.ndarray, list[Stack]]]:
    """Replaces the numbers in a table by their values, for all rows at once that draw on the same stacks.

    Yields the positions of those rows, and a stack for each of their columns. A number that no stack has is passed
    over, and so is its whole row if rows must be `complete`.
    """
    if not stacks:
        return
    numbers = np.concatenate([stack.numbers for stack in stacks])
    sizes = [len(stack.numbers) for stack in stacks]
    starts = np.cumsum([0, *sizes])
    order = numbers.argsort()
    # For each entry of the table: where it lies among all the numbers, and which stack that is.
    positions = order[numbers.searchsorted(table, sorter=order).clip(max=len(numbers) - 1)]
    owners = np.where(numbers[positions] == table, np.repeat(np.arange(len(stacks)), sizes)[positions], NONE)
    is_found = owners != NONE
    is_usable = (is_found | (table == NONE)).all(axis=1) if complete else is_found.any(axis=1)
    for alike in equal_rows(owners):
        rows = alike[is_usable[alike]]
        if not len(rows):
            continue
        columns = []
        for column, owner in enumerate(owners[rows[0]].tolist()):
            if owner != NONE:
                values = take(stacks[owner].values, positions[rows, column] - starts[owner])
                columns.append(Stack(table[rows, column], stacks[owner].ensemble, values))
        yield rows, columns


def equal_rows(table: np.ndarray) -> list[np.ndarray]:
    """The positions of the rows, in groups of equal ones."""
    if (table == table[0]).all():
        return [np.arange(len(table))]
    order = np.lexsort(table.T)
    differs_from_previous = (table[order[1:]] != table[order[:-1]]).any(axis=1)
    return np.split(order, np.flatnonzero(differs_from_previous) + 1)


def take(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """`values[rows]`, without a copy if the rows follow each other."""
    if len(rows) and (rows[1:] - rows[:-1] == 1).all():
        return values[rows[0] : rows[-1] + 1]
    return values[rows]


def merged(stacks: Iterable[Stack]) -> list[Stack]:
    """One stack for each kind of ensemble, in the order of its numbers."""
    kinds: dict[Ensemble, list[Stack]] = defaultdict(list)
    for stack in stacks:
        kinds[stack.ensemble].append(stack)
    return [alike[0] if len(alike) == 1 else _interleaved(alike) for alike in kinds.values()]


def _interleaved(stacks: list[Stack]) -> Stack:
    numbers = np.sort(np.concatenate([stack.numbers for stack in stacks]))
    values = np.empty((len(numbers), *stacks[0].values.shape[1:]), np.float32)
    for stack in stacks:
        values[numbers.searchsorted(stack.numbers)] = stack.values
    return Stack(numbers, stacks[0].ensemble, values)


def without_those_in(known: list[Stack], stacks: list[Stack]) -> Iterator[Stack]:
    """The rows of `stacks` that `known` lacks, or has with other members or values. Both come from `merged`."""
    known_by_kind = {stack.ensemble: stack for stack in known}
    for stack in stacks:
        is_new = np.ones(len(stack.numbers), bool)
        if twin := known_by_kind.get(stack.ensemble):
            _, rows, twin_rows = np.intersect1d(stack.numbers, twin.numbers, return_indices=True)
            values, twin_values = stack.values[rows], twin.values[twin_rows]
            is_same = (values == twin_values) | (np.isnan(values) & np.isnan(twin_values))
            is_new[rows] = ~is_same.all(axis=(1, 2))
        if is_new.any():
            yield stack.only(is_new)
