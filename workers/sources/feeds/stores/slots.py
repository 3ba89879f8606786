"""Parts of a block that spans years, and reads that suit how its store is chunked."""

from collections.abc import Callable
from dataclasses import fields, replace
from functools import cache, partial
from typing import Any

import numpy as np

from workers.formats.block import Block
from workers.formats.cf.container import Container, Key
from workers.formats.geometry import Window

_MOST_VALUES = 2**27


def with_kept_coordinates(file: Container) -> Container:
    """Every variable's blocks need the same axes, which are then fetched once."""
    for name, array in file.arrays.items():
        if len(array.dims) < 2 or name == "valid_time":
            whole = cache(partial(array.fetch, tuple(slice(None) for _ in array.dims)))
            file.arrays[name] = replace(array, fetch=partial(_part_of, whole))
    return file


def _part_of(whole: Callable[[], np.ndarray], key: Key) -> np.ndarray:
    return np.array(whole()[key])


def select(block: Block, keep: np.ndarray) -> Block:
    """The block with only the slots that a mask keeps."""
    chosen = np.flatnonzero(keep)
    values = {field.name: getattr(block, field.name) for field in fields(block)}
    changes: dict[str, Any] = {name: value[chosen] for name, value in values.items() if isinstance(value, np.ndarray)}
    changes |= {name: partial(_among, values[name], chosen) for name in ("load", "heights") if values[name]}
    return replace(block, **changes)


def _among(load: Any, chosen: np.ndarray, slots: np.ndarray, window: Window) -> np.ndarray:
    return load(chosen[slots], window)


def in_one_box(block: Block) -> Block:
    """Loads a window that lies at both ends of the rows in one go, since both ends lie in the same chunks."""
    return replace(block, load=partial(_across, block.load))


def _across(load: Any, slots: np.ndarray, window: Window) -> np.ndarray:
    if len(window) == 1:
        return load(slots, window)
    width = max(box[-1].stop for box in window)
    values = load(slots, ((*window[0][:-1], slice(0, width)),))
    rows = values.reshape(*values.shape[:2], -1, width)
    return np.concatenate([rows[..., box[-1]].reshape(*values.shape[:2], -1) for box in window], axis=-1)


def in_spans(block: Block, span: int) -> Block:
    """Loads so many neighbouring slots at once, and keeps the last. Their chunks are then fetched only once."""
    return replace(block, load=_Spans(block, span).load)


class _Spans:
    def __init__(self, block: Block, span: int) -> None:
        self._block = block
        self._span = span
        self._kept_for: tuple[int, Window] | None = None
        self._kept = np.empty(0)

    def load(self, slots: np.ndarray, window: Window) -> np.ndarray:
        points = sum(int(np.prod([side.stop - side.start for side in box])) for box in window)
        span = max(1, min(self._span, _MOST_VALUES // (len(self._block.members) * points)))
        return np.stack([self._span_from(slot - slot % span, span, window)[slot % span] for slot in slots.tolist()])

    def _span_from(self, first: int, span: int, window: Window) -> np.ndarray:
        if self._kept_for != (first, window):
            slots = np.arange(first, min(first + span, len(self._block.valid_times)))
            self._kept = self._block.load(slots, window)
            self._kept_for = first, window
        return self._kept
