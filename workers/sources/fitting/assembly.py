"""Loads the fields of one variable: slots become steps, and steps become leads. Those alike go together."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from adaweather.errors import InputError
from adaweather.times import format_time
from workers.formats.block import HOUR, refusing_damage, to_time
from workers.sources.fitting import members
from workers.sources.fitting.members import Ensemble, Part
from workers.sources.fitting.regridding import Regridder
from workers.sources.fitting.steps import NONE, SourceSteps, run_edges
from workers.sources.source import FileBlocks, Source

_CHANGED = "It changed while it was read. Take it in again once it is fully written."


class Stack(NamedTuple):
    """Some slots, steps or fields with the same members."""

    numbers: np.ndarray
    ensemble: Ensemble
    values: np.ndarray
    """`(number, member, cell)`"""


class Assembler:
    def __init__(self, steps: SourceSteps, offers: Sequence[FileBlocks], regridder: Regridder, source: Source) -> None:
        self._steps, self._offers, self._regridder, self._source = steps, offers, regridder, source
        self._variable, self._is_truth = steps.request.variable, steps.request.is_truth
        self._masked: Counter[str] = Counter()
        self._has_values = False

    def load(self, fields: np.ndarray) -> list[Stack]:
        """Without those that are refused, which go to the source's problems."""
        terms, weights = self._steps.terms[fields], self._steps.weights[fields]
        used = np.sort(terms[terms != NONE])
        steps = self._load_steps(used[run_edges(used[None])[:-1]])
        stacks = []
        for rows, found in _alike(terms, steps, complete=True):
            try:
                parts = [Part(stack.ensemble, values) for stack, values in found]
                stacks.append(Stack(fields[rows], *members.weigh(parts, weights[rows], self._variable)))
            except InputError as error:
                self._refuse(self._steps.slots_of(terms[rows, 0])[:, 0], terms[rows, 0], str(error))
        self._has_values |= bool(stacks)
        return merged(stacks)

    def report_masked(self) -> None:
        low, high = self._variable.valid_range
        for label, count in self._masked.items():
            message = f"{label}: masked {count} values outside {low:.5g} to {high:.5g} {self._variable.units}."
            if self._has_values:
                self._source.note(message)
            else:
                self._source.refuse(f"{message} Check read.units.")

    def _load_steps(self, steps: np.ndarray) -> list[Stack]:
        slots = self._steps.slots_of(steps)
        ranks = np.where(slots == NONE, np.inf, self._steps.rank[slots])
        slots = np.take_along_axis(slots, ranks.argsort(axis=1, kind="stable"), axis=1)
        loaded = self._load_slots(slots[slots != NONE], np.repeat(steps, (slots != NONE).sum(axis=1)))
        stacks = []
        for rows, found in _alike(slots, loaded, complete=False):
            parts, own = [Part(stack.ensemble, values) for stack, values in found], [s.numbers[0] for s, _ in found]
            try:
                joined = members.latest(parts) if self._is_truth else members.join(parts, self._variable)
            except InputError as error:
                self._refuse(slots[rows, 0], steps[rows], str(error))
                continue
            self._note_replacement(own, parts)
            stacks.append(Stack(steps[rows], *joined))
        return merged(stacks)

    def _load_slots(self, slots: np.ndarray, steps: np.ndarray) -> list[Stack]:
        order = np.lexsort((slots, self._steps.block[slots]))
        pending = np.split(order, np.flatnonzero(np.diff(self._steps.block[slots[order]])) + 1)[::-1]
        stacks = []
        while pending:
            rows = pending.pop()
            try:
                stacks.append(self._regrid(slots[rows], steps[rows]))
            except InputError as error:
                # One damaged chunk must not take its neighbours with it.
                if len(rows) > 1:
                    pending += np.array_split(rows, 2)[::-1]
                else:
                    self._refuse(slots[rows], steps[rows], str(error))
        # A file that was replaced meanwhile has been read by its old layout.
        offers = self._steps.block_offers[self._steps.block[slots]]
        used = np.flatnonzero(np.bincount(offers.ravel())).tolist()
        changed = np.isin(offers, [each for each in used if self._offers[each].has_changed()]).any(axis=1)
        self._refuse(slots[changed], steps[changed], _CHANGED)
        return [stack for stack in stacks if not np.isin(stack.numbers[:1], slots[changed]).all()]

    def _regrid(self, slots: np.ndarray, steps: np.ndarray) -> Stack:
        block = self._steps.blocks[self._steps.block[slots[0]]]
        with refusing_damage():
            values, strays, refusals = self._regridder.regrid(block, self._steps.position[slots])
        for row, cause in refusals.items():
            self._refuse(slots[[row]], steps[[row]], cause)
        kept = np.delete(np.arange(len(slots)), list(refusals))
        if count := int(strays[kept].sum()):
            self._masked[self._label(slots[0])] += count
        return Stack(slots[kept], Ensemble.of(block), take(values, kept))

    def _note_replacement(self, slots: list[int], parts: list[Part]) -> None:
        lone = [self._label(slot) for slot, part in zip(slots, parts, strict=True) if part.ensemble.is_lone]
        if len(set(lone)) > 1 and not self._is_truth:
            self._source.note(
                f"{lone[-1]} replaces {lone[0]}, since neither says which member it is. "
                "If they are different members, set read.member_in_name."
            )

    def _refuse(self, slots: np.ndarray, steps: np.ndarray, cause: str) -> None:
        for slot, run, end in zip(slots, self._steps.run[steps], self._steps.end[steps], strict=True):
            when = format_time(to_time(end)) if self._is_truth else f"{format_time(to_time(run))} +{end / HOUR:g} h"
            self._source.refuse(f"{self._label(slot)}, {when}: {cause}")

    def _label(self, slot: int) -> str:
        return self._offers[self._steps.block_offers[self._steps.block[slot], 0]].label


def _alike(
    table: np.ndarray, stacks: list[Stack], *, complete: bool
) -> Iterator[tuple[np.ndarray, list[tuple[Stack, np.ndarray]]]]:
    """The rows of a table of numbers that draw on the same stacks, with the values of each column.

    A number that no stack has is passed over, or its whole row if that must be `complete`.
    """
    if not stacks:
        return
    numbers = np.concatenate([stack.numbers for stack in stacks])
    order, sizes = numbers.argsort(), [len(stack.numbers) for stack in stacks]
    found = order[numbers.searchsorted(table, sorter=order).clip(max=len(numbers) - 1)]
    owners = np.where(numbers[found] == table, np.repeat(np.arange(len(stacks)), sizes)[found], NONE)
    usable = ((owners != NONE) | (table == NONE)).all(axis=1) if complete else (owners != NONE).any(axis=1)
    firsts = np.cumsum([0, *sizes])
    for rows in equal_rows(owners):
        if len(same := rows[usable[rows]]):
            columns = [(owner, found[same, at]) for at, owner in enumerate(owners[same[0]].tolist()) if owner != NONE]
            yield same, [(stacks[owner], take(stacks[owner].values, at - firsts[owner])) for owner, at in columns]


def equal_rows(table: np.ndarray) -> list[np.ndarray]:
    """The numbers of the rows, in groups of equal ones."""
    if (table == table[0]).all():
        return [np.arange(len(table))]
    order = np.lexsort(table.T)
    return np.split(order, np.flatnonzero((table[order[1:]] != table[order[:-1]]).any(axis=1)) + 1)


def take(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Without a copy if the rows follow each other."""
    if len(rows) and (rows[1:] - rows[:-1] == 1).all():
        return values[rows[0] : rows[-1] + 1]
    return values[rows]


def merged(stacks: Iterable[Stack]) -> list[Stack]:
    """One for each kind of ensemble, in the order of its numbers."""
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
