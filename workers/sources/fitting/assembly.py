"""Loads the fields of one variable: slots are joined into steps, and steps are weighed into leads."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from adaweather.errors import InputError
from adaweather.times import format_time
from workers.formats.block import HOUR, refusing_damage, to_time
from workers.sources.fitting import members
from workers.sources.fitting.members import Ensemble, Part
from workers.sources.fitting.regridding import Regridder
from workers.sources.fitting.stacks import Stack, look_up, merged, take
from workers.sources.fitting.steps import NONE, SourceSteps, run_edges
from workers.sources.source import FileBlocks, Source

_CHANGED = "It changed while it was read. Take it in again once it is fully written."


class Assembler:
    """Fields, steps and slots are given by their numbers in `steps`. What is refused goes to the source's problems."""

    def __init__(self, steps: SourceSteps, offers: Sequence[FileBlocks], regridder: Regridder, source: Source) -> None:
        self._steps = steps
        self._offers = offers
        self._regridder = regridder
        self._source = source
        self._variable = steps.request.variable
        self._is_truth = steps.request.is_truth
        self._masked: Counter[str] = Counter()
        """By file, the number of values that were out of range."""
        self._has_values = False

    def load(self, fields: np.ndarray) -> tuple[list[Stack], list[Stack]]:
        """The sound fields, and then the same fields as they would be if no slot were doubted.

        The second list is empty unless the regridder keeps doubted slots and finds some.
        """
        terms = self._steps.terms[fields]
        used = np.sort(terms[terms != NONE])
        steps = used[run_edges(used[None])[:-1]]
        slots = self._ranked_slots(steps)
        is_slot = slots != NONE
        sound, doubted = self._load_slots(slots[is_slot], np.repeat(steps, is_slot.sum(axis=1)))
        sound_fields = self._weigh(fields, self._join(steps, slots, sound))
        self._has_values |= bool(sound_fields)
        if not doubted:
            return sound_fields, []
        doubted_slots = np.concatenate([stack.numbers for stack in doubted])
        undoubted = [stack.only(~np.isin(stack.numbers, doubted_slots)) for stack in sound]
        return sound_fields, self._weigh(fields, self._join(steps, slots, undoubted + doubted))

    def report_masked(self) -> None:
        """Masked values are a caveat, unless they were all that there is."""
        low, high = self._variable.valid_range
        for label, count in self._masked.items():
            message = f"{label}: masked {count} values outside {low:.5g} to {high:.5g} {self._variable.units}."
            if self._has_values:
                self._source.note(message)
            else:
                self._source.refuse(f"{message} Check read.units.")

    def _ranked_slots(self, steps: np.ndarray) -> np.ndarray:
        """`(step, slot)`, with the slot that outranks the others last and the padding after it."""
        slots = self._steps.slots_of(steps)
        ranks = np.where(slots == NONE, np.inf, self._steps.rank[slots])
        return np.take_along_axis(slots, ranks.argsort(axis=1, kind="stable"), axis=1)

    def _load_slots(self, slots: np.ndarray, steps: np.ndarray) -> tuple[list[Stack], list[Stack]]:
        """The sound slots and the doubted ones, on the product's cells. `steps` has the step of each slot."""
        blocks = self._steps.block[slots]
        order = np.lexsort((slots, blocks))
        by_block = np.split(order, np.flatnonzero(np.diff(blocks[order])) + 1)
        pending = by_block[::-1]
        sound: list[Stack] = []
        doubted: list[Stack] = []
        while pending:
            rows = pending.pop()
            try:
                self._regrid(slots[rows], steps[rows], sound, doubted)
            except InputError as error:
                if len(rows) == 1:
                    self._refuse(slots[rows], steps[rows], str(error))
                else:
                    # One damaged chunk must not take its neighbours with it, so each half is tried alone.
                    pending += np.array_split(rows, 2)[::-1]
        # A file that was replaced meanwhile has been read by its old layout.
        is_stale = self._are_in_changed_files(blocks)
        self._refuse(slots[is_stale], steps[is_stale], _CHANGED)

        def current(stacks: list[Stack]) -> list[Stack]:
            return [stack for stack in stacks if len(stack.numbers) and stack.numbers[0] not in slots[is_stale]]

        return current(sound), current(doubted)

    def _are_in_changed_files(self, blocks: np.ndarray) -> np.ndarray:
        offers = self._steps.block_offers[blocks]
        used = np.flatnonzero(np.bincount(offers.ravel())).tolist()
        changed = [number for number in used if self._offers[number].has_changed()]
        return np.asarray(np.isin(offers, changed).any(axis=1))

    def _regrid(self, slots: np.ndarray, steps: np.ndarray, sound: list[Stack], doubted: list[Stack]) -> None:
        """Adds these slots, which are of one block, to the two lists."""
        block = self._steps.blocks[self._steps.block[slots[0]]]
        with refusing_damage():
            regridded = self._regridder.regrid(block, self._steps.position[slots])
        for row, cause in regridded.refusals.items():
            self._refuse(slots[[row]], steps[[row]], cause)
        kept = np.delete(np.arange(len(slots)), list(regridded.refusals))
        if strays := int(regridded.strays[kept].sum()):
            self._masked[self._label(slots[0])] += strays
        ensemble = Ensemble.of(block)
        sound.append(Stack(slots[kept], ensemble, take(regridded.values, kept)))
        if regridded.doubted:
            doubted.append(Stack(slots[list(regridded.doubted)], ensemble, np.stack(list(regridded.doubted.values()))))

    def _join(self, steps: np.ndarray, slots: np.ndarray, loaded: list[Stack]) -> list[Stack]:
        """The steps, each from those of its slots that are loaded."""
        stacks = []
        for rows, columns in look_up(slots, loaded, complete=False):
            parts = [Part(column.ensemble, column.values) for column in columns]
            try:
                joined = members.latest(parts) if self._is_truth else members.join(parts, self._variable)
            except InputError as error:
                self._refuse(slots[rows, 0], steps[rows], str(error))
                continue
            self._note_replacement(columns)
            stacks.append(Stack(steps[rows], *joined))
        return merged(stacks)

    def _weigh(self, fields: np.ndarray, steps: list[Stack]) -> list[Stack]:
        """The fields that have all their steps."""
        terms = self._steps.terms[fields]
        weights = self._steps.weights[fields]
        stacks = []
        for rows, columns in look_up(terms, steps, complete=True):
            parts = [Part(column.ensemble, column.values) for column in columns]
            try:
                stacks.append(Stack(fields[rows], *members.weigh(parts, weights[rows], self._variable)))
            except InputError as error:
                first_steps = terms[rows, 0]
                self._refuse(self._steps.slots_of(first_steps)[:, 0], first_steps, str(error))
        return merged(stacks)

    def _note_replacement(self, slots: list[Stack]) -> None:
        lone = [self._label(stack.numbers[0]) for stack in slots if stack.ensemble.is_lone]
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
        """The name of the file that the slot lies in."""
        return self._offers[self._steps.block_offers[self._steps.block[slot], 0]].label
