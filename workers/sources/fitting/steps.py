"""Where the values of one variable lie in a source, and which of them make each field. All in arrays."""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from adaweather.config.product import ProductSettings
from workers.formats.block import HOUR, Block, ReadRequest, to_seconds
from workers.sources.fitting.recipes import find_recipes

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


class SourceSteps:
    """A step is what a source has for one time of one run, in one slot or in several.

    A field is one lead of the product, made of steps. `times` and `leads` say which, as `Fields` does.
    """

    def __init__(self, placed: Sequence[Placed], settings: ProductSettings, request: ReadRequest) -> None:
        """Of two blocks the later outranks the earlier."""
        self.request, self.blocks = request, [each.block for each in placed]
        self.max_gap = 0 if request.is_truth else settings.max_gap.total_seconds()
        self.block_offers = np.array([each.offers for each in placed])
        slots = Slots(*map(np.concatenate, zip(*(each.slots for each in placed), strict=True)))
        order = np.lexsort((slots.period, slots.end, slots.run))
        self.block = np.repeat(np.arange(len(placed)), [len(each.slots.run) for each in placed])[order]
        self.position, self.rank = slots.position[order], slots.rank[order]
        keys = np.stack([slots.run, slots.end, slots.period])[:, order]
        self._edges = run_edges(keys)
        self.run, self.end, self.period = keys[:, self._edges[:-1]]
        self.times, self.leads, self.terms, self.weights = self._plan(settings)

    def slots_of(self, steps: np.ndarray) -> np.ndarray:
        """`(step, slot)` in the order of their blocks."""
        first, counts = self._edges[steps], self._edges[steps + 1] - self._edges[steps]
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
        """Runs with the same steps share their recipes."""
        times, firsts, lasts = self._days() if self.request.is_truth else self._runs()
        spans, tables = np.stack([self.end - self.period, self.end], axis=1), []

        @cache
        def table_for(layout: bytes, hour: int) -> tuple[np.ndarray, ...]:
            return self._tabulate(np.frombuffer(layout, spans.dtype).reshape(-1, 2).tolist(), settings, hour)

        for time, first, last in zip(times.tolist(), firsts.tolist(), lasts.tolist(), strict=True):
            layout = spans[first:last] - time if self.request.is_truth else spans[first:last]
            tables.append(table_for(layout.tobytes(), time % DAY // HOUR))
        leads, terms, weights = zip(*tables, strict=True)
        counts, width = list(map(len, leads)), max(each.shape[1] for each in terms)
        terms, weights = _stacked(terms, width, NONE), _stacked(weights, width, 0)
        terms = np.where(terms == NONE, NONE, terms + np.repeat(firsts, counts)[:, None])
        times, leads = np.repeat(times, counts), np.concatenate(leads)
        earliest = to_seconds(settings.start) if settings.start else -np.inf
        wanted = times + leads * HOUR * self.request.is_truth >= earliest
        return times[wanted], leads[wanted], terms[wanted], weights[wanted]

    def _runs(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        edges = run_edges(self.run[None])
        return self.run[edges[:-1]], edges[:-1], edges[1:]

    def _days(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """With the steps of the days before that a period reaches back to."""
        days, period = self.end // DAY * DAY, self.request.variable.period
        days = days[run_edges(days[None])[:-1]]
        reach = round(period.total_seconds()) if period else 0
        return days, self.end.searchsorted(days - reach), self.end.searchsorted(days + DAY)

    def _tabulate(self, spans: list[tuple[int, int]], settings: ProductSettings, hour: int) -> tuple[np.ndarray, ...]:
        request = self.request
        leads = sorted(request.hours or ()) if request.is_truth else settings.useful_leads(str(request.role), hour)
        recipes = find_recipes(request.variable, spans, leads, self.max_gap)
        shape = len(recipes), max(map(len, recipes.values()), default=1)
        terms, weights = np.full(shape, NONE), np.zeros(shape, np.float32)
        for row, recipe in enumerate(recipes.values()):
            terms[row, : len(recipe)], weights[row, : len(recipe)] = list(recipe), list(recipe.values())
        return np.array(list(recipes), int), terms, weights


def run_edges(keys: np.ndarray) -> np.ndarray:
    """Where each run of equal columns starts, and where the last ends."""
    return np.concatenate([[0], np.flatnonzero((keys[:, 1:] != keys[:, :-1]).any(axis=0)) + 1, [keys.shape[1]]])


def _stacked(tables: Sequence[np.ndarray], width: int, padding: int) -> np.ndarray:
    def padded(table: np.ndarray) -> np.ndarray:
        return np.pad(table, ((0, 0), (0, width - table.shape[1])), constant_values=padding)

    return np.concatenate([table if table.shape[1] == width else padded(table) for table in tables])
