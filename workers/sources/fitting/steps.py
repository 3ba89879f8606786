"""Where the values of one variable lie in a source, and which of them make each field. All in arrays."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaweather.config.product import ProductSettings
from workers.formats.block import HOUR, Block, ReadRequest, to_seconds
from workers.sources.fitting.step_weights import find_step_weights

DAY = 24 * HOUR
NONE = -1
"""Pads the rows of a table of indices."""


class Slots(NamedTuple):
    """The usable slots of blocks. Each column is in seconds but `position`, the slot's place in its block."""

    position: np.ndarray
    run: np.ndarray
    """The init time, or 0 for the truth."""
    end: np.ndarray
    """How long after `run` the slot counts as valid."""
    period: np.ndarray
    rank: np.ndarray
    """Of two slots for one step, the higher counts."""


class Placed(NamedTuple):
    block: Block
    offers: tuple[int, int]
    """The numbers of the offers that it comes from: the same twice, unless it is derived from two."""
    slots: Slots


class _Table(NamedTuple):
    """How the leads of one run are made of its steps. `terms` and `weights` have a row for each lead."""

    leads: np.ndarray
    terms: np.ndarray
    """The positions of the steps within the run, padded with `NONE`."""
    weights: np.ndarray


class SourceSteps:
    """Three lists that lead from a source's files to a product's leads. Each item goes by its position in its list.

    - A slot is one time of one block. `block`, `position` and `rank` have an entry for each.
    - A step is all that the source has for one time of one run, such as the slots of 50 members in 50 GRIB messages.
      `run`, `end` and `period` have an entry for each.
    - A field is one lead of the product, such as the rain of 6-12 h, which is a weighted sum of steps. `times` and
      `leads` say which it is, as `Fields` does. `terms` has the steps of each, and `weights` their weights.
    """

    def __init__(self, placed: Sequence[Placed], settings: ProductSettings, request: ReadRequest) -> None:
        """Of two blocks, the later outranks the earlier."""
        self.request = request
        self.max_gap = 0 if request.is_truth else settings.max_gap.total_seconds()
        self.blocks = [block for block, _, _ in placed]
        self.block_offers = np.array([offers for _, offers, _ in placed])

        slots_by_block = [slots for _, _, slots in placed]
        slots = Slots(*map(np.concatenate, zip(*slots_by_block, strict=True)))
        order = np.lexsort((slots.period, slots.end, slots.run))
        self.block = np.repeat(np.arange(len(placed)), [len(of_block.run) for of_block in slots_by_block])[order]
        self.position = slots.position[order]
        self.rank = slots.rank[order]

        keys = np.stack([slots.run, slots.end, slots.period])[:, order]
        self._edges = run_edges(keys)
        """Where the slots of each step start, and where those of the last end."""
        self.run, self.end, self.period = keys[:, self._edges[:-1]]

        self.times, self.leads, self.terms, self.weights = self._plan(settings)

    def slots_of(self, steps: np.ndarray) -> np.ndarray:
        """`(step, slot)`: the slots of these steps in the order of their blocks, padded with `NONE`."""
        first = self._edges[steps]
        counts = self._edges[steps + 1] - first
        within = np.arange(counts.max(initial=1))
        return np.where(within < counts[:, None], first[:, None] + within, NONE)

    def blocks_of(self, fields: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A field and a block for each slot that these fields are made of, in order."""
        rows, columns = np.nonzero(self.terms[fields] != NONE)
        slots = self.slots_of(self.terms[fields[rows], columns])
        return np.repeat(fields[rows], (slots != NONE).sum(axis=1)), self.block[slots[slots != NONE]]

    @property
    def offered_times(self) -> np.ndarray:
        """What `Source.available` calls each field's time."""
        return self.times + self.leads * HOUR if self.request.is_truth else self.times

    def _plan(self, settings: ProductSettings) -> tuple[np.ndarray, ...]:
        """The times, leads, terms and weights of all fields. Runs with the same steps share one table."""
        is_truth = self.request.is_truth
        times, firsts, lasts = self._days() if is_truth else self._runs()
        spans = np.stack([self.end - self.period, self.end], axis=1)
        known: dict[tuple[bytes, int], _Table] = {}
        tables = []
        for time, first, last in zip(times.tolist(), firsts.tolist(), lasts.tolist(), strict=True):
            # The steps of the truth are counted from 1970, and those of a run from its start.
            layout = spans[first:last] - time if is_truth else spans[first:last]
            hour = time % DAY // HOUR
            key = layout.tobytes(), hour
            if key not in known:
                known[key] = self._tabulate(layout.tolist(), settings, hour)
            tables.append(known[key])
        counts = [len(table.leads) for table in tables]
        width = max(table.terms.shape[1] for table in tables)
        terms = _stacked([table.terms for table in tables], width, NONE)
        terms = np.where(terms == NONE, NONE, terms + np.repeat(firsts, counts)[:, None])
        weights = _stacked([table.weights for table in tables], width, 0)
        times = np.repeat(times, counts)
        leads = np.concatenate([table.leads for table in tables])
        offered_times = times + leads * HOUR if is_truth else times
        wanted = offered_times >= (to_seconds(settings.start) if settings.start else -np.inf)
        return times[wanted], leads[wanted], terms[wanted], weights[wanted]

    def _runs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The init time of each run, its first step, and the step after its last."""
        edges = run_edges(self.run[None])
        return self.run[edges[:-1]], edges[:-1], edges[1:]

    def _days(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """As `_runs`, for each day of truth. A day also has the earlier steps that a period reaches back to."""
        day_of_step = self.end // DAY * DAY
        days = day_of_step[run_edges(day_of_step[None])[:-1]]
        period = self.request.variable.period
        reach = round(period.total_seconds()) if period else 0
        return days, self.end.searchsorted(days - reach), self.end.searchsorted(days + DAY)

    def _tabulate(self, spans: list[tuple[int, int]], settings: ProductSettings, hour: int) -> _Table:
        """For a run from this hour of the day whose steps have these starts and ends."""
        request = self.request
        leads = sorted(request.hours or ()) if request.is_truth else settings.useful_leads(str(request.role), hour)
        by_lead = find_step_weights(request.variable, spans, leads, self.max_gap)
        shape = len(by_lead), max(map(len, by_lead.values()), default=1)
        table = _Table(np.array(list(by_lead), int), np.full(shape, NONE), np.zeros(shape, np.float32))
        for row, weights in enumerate(by_lead.values()):
            table.terms[row, : len(weights)] = list(weights)
            table.weights[row, : len(weights)] = list(weights.values())
        return table


def run_edges(keys: np.ndarray) -> np.ndarray:
    """Where each run of equal columns starts, and where the last ends."""
    return np.concatenate([[0], np.flatnonzero((keys[:, 1:] != keys[:, :-1]).any(axis=0)) + 1, [keys.shape[1]]])


def _stacked(tables: Sequence[np.ndarray], width: int, padding: int) -> np.ndarray:
    def padded(table: np.ndarray) -> np.ndarray:
        return np.pad(table, ((0, 0), (0, width - table.shape[1])), constant_values=padding)

    return np.concatenate([table if table.shape[1] == width else padded(table) for table in tables])
