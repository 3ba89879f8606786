"""An issued run, laid out so that all steps of a cell lie together."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from adaweather.domain import TILE_CELLS, tiles
from adaweather.errors import InputError
from adaweather.store.arrays import ArrayStore
from adaweather.store.runs import Revision, Step
from app.api.caching import Cache
from app.api.distribution import Levels, mean_and_quantiles
from app.api.parameters import Span


class Block(NamedTuple):
    """Each array is `(cell, step, ...)`."""

    quantiles: np.ndarray
    weights: np.ndarray
    member_count: np.ndarray
    rounds_learned: np.ndarray


class Run:
    def __init__(self, revision: Revision, arrays: ArrayStore, cache: Cache) -> None:
        self.revision = revision
        self.steps = revision.steps
        self.valid_times = [step.valid_time for step in self.steps]
        self._arrays, self._cache = arrays, cache
        self._key = " ".join(str(step.address) for step in self.steps)
        self._attributes = [arrays.group(step.address.path).attributes for step in self.steps]
        self.levels: tuple[float, ...] = tuple(self._attributes[0]["levels"])
        self.components = self._all_labels("components")
        self.experts = self._all_labels("experts")

    def choose_steps(self, leads: Sequence[int] | None = None, span: Span | None = None) -> list[int]:
        """The positions of the steps at these leads and within a span of valid times."""
        if not (leads or span):
            return list(range(len(self.steps)))
        for lead in leads or ():
            if all(step.lead_hours != lead for step in self.steps):
                offered = ", ".join(str(step.lead_hours) for step in self.steps)
                raise InputError(f"This run has no lead of {lead} hours. Choose from: {offered}.")
        return [
            index
            for index, step in enumerate(self.steps)
            if (not leads or step.lead_hours in leads) and (span is None or span.holds(step.valid_time))
        ]

    def at(self, cells: Sequence[int]) -> Block:
        if len(cells) == 1:
            tile, offset = divmod(cells[0], TILE_CELLS)
            return Block(*[array[offset : offset + 1] for array in self._tile(tile)])
        order = np.argsort(np.argsort(cells))
        parts = [[array[offsets] for array in self._tile(tile)] for tile, offsets in by_tile(np.asarray(cells))]
        return Block(*(np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True)))

    def read(self, step: Step, name: str, cells: np.ndarray, reduce: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """What `reduce` makes of one step's array. Many cells of one step are cheaper this way than by `at`."""
        return over_tiles(cells, lambda tile, offsets: reduce(self._read_tile(step, name, tile)[offsets]))

    def summarise(self, step: Step, cells: np.ndarray, levels: Levels) -> np.ndarray:
        """`(cell, 1 + level)`: the mean, then the quantiles."""
        return self.read(step, "quantiles", cells, lambda table: mean_and_quantiles(table, self.levels, levels))

    def preload(self, cells: int, budget_bytes: float) -> None:
        """Read the whole run now if it fits, so that no request waits for it."""
        if 4 * cells * len(self.steps) * (len(self.levels) + len(self.components) + len(self.experts)) < budget_bytes:
            for tile in range(len(tiles(cells))):
                self._tile(tile)

    def _tile(self, tile: int) -> Block:
        def load() -> Block:
            by_step = ([self._read_tile(step, name, tile) for step in self.steps] for name in Block._fields)
            block = Block(*(np.stack(arrays, axis=1) for arrays in by_step))
            return block._replace(weights=plain_weights(block.weights))

        return self._cache.get((self._key, tile), load)

    def _read_tile(self, step: Step, name: str, tile: int) -> np.ndarray:
        """With the run's labels on the last axis: a step from before an expert joined has fewer."""
        values = self._arrays.read_tile(step.address, name, tile)
        if name not in ("weights", "member_count"):
            return values
        attribute, labels = ("components", self.components) if name == "weights" else ("experts", self.experts)
        own = self._attributes[self.steps.index(step)][attribute]
        widened = np.zeros((len(values), len(labels)), values.dtype)
        widened[:, [labels.index(label) for label in own]] = values
        return widened

    def _all_labels(self, attribute: str) -> tuple[str, ...]:
        return tuple(dict.fromkeys(label for each in self._attributes for label in each[attribute]))


def over_tiles(cells: np.ndarray, read: Callable[[int, np.ndarray], np.ndarray]) -> np.ndarray:
    """Join what `read(tile, offsets)` gives for each tile that holds some of `cells`, in the order of `cells`."""
    return np.concatenate([read(tile, offsets) for tile, offsets in by_tile(cells)])[np.argsort(np.argsort(cells))]


def by_tile(cells: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each tile that holds some of the cells, with their offsets in it, in rising order."""
    rising = np.sort(cells)
    numbers, starts = np.unique(rising // TILE_CELLS, return_index=True)
    return zip(numbers.tolist(), np.split(rising % TILE_CELLS, starts[1:]), strict=True)


def mixed(components: Sequence[str], weights: Sequence[float]) -> dict[str, float]:
    """The components that had a part in a forecast, with their weights."""
    found = dict(zip(components, weights, strict=True))
    return found if min(weights) > 0 else {name: weight for name, weight in found.items() if weight > 0}


def plain_weights(weights: np.ndarray) -> np.ndarray:
    """Float64, without the digits that float32 never had."""
    return weights.astype(float).round(8)
