"""One tile's part of a learner's state, while a task works on it."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from adaweather.errors import InputError
from adaweather.score_sums import measure_names
from adaweather.store.addresses import Address, Segment
from adaweather.store.states import StateKey
from models.method import Arrays, Method, Origin
from workers.engine.compute.rows import by_lead, flatten, positions
from workers.engine.compute.tiles import Tile
from workers.engine.compute.work import Work, learner_arrays, learner_prefix, stored_predictors

ROUNDS, TALLY = "rounds_learned", "tally"
"""The engine's own arrays, beside the method's."""
UNSTARTED = "unstarted"
"""One more, after the list of stations has changed: true in the new cells, whose other arrays mean nothing yet."""


class TileState:
    def __init__(self, work: Work, tile: Tile, key: StateKey, leads: Iterable[int], *, is_changed: bool) -> None:
        """Holds only `leads`. The running scores are left where they are unless it `is_changed`."""
        self._work, self._tile, self._is_changed = work, tile, is_changed
        self._methods = [learner.methods[key.variable] for learner in work.learners]
        self._leads = np.array(sorted(leads))
        segments = work.states.get(key, Address()).only(self._leads.tolist()).segments
        if len(segments) == 1 and len(segments[0].leads) == len(self._leads):
            self._arrays = self._read(segments[0])
            return
        self._arrays = self._start()
        for segment in segments:
            rows = positions(segment.leads, self._leads)
            for name, values in self._read(segment).items():
                self._arrays[name][rows] = values

    def at(self, leads: Sequence[int]) -> Arrays:
        """`(lead, cell, ...)`, under the names that are stored."""
        rows = positions(leads, self._leads)
        return {name: values[rows] for name, values in self._arrays.items()}

    def of_learners(self, arrays: Arrays) -> list[Arrays]:
        """What each method is handed."""
        flat = {name: flatten(values) for name, values in arrays.items() if name not in (ROUNDS, TALLY)}
        return [learner_arrays(flat, number) for number in range(len(self._methods))]

    @contextmanager
    def changing(self, leads: Sequence[int]) -> Iterator[Arrays]:
        """As `at`, and what is changed in place is kept."""
        rows = positions(leads, self._leads)
        arrays = {name: values[rows] for name, values in self._arrays.items()}
        yield arrays
        for name, values in () if isinstance(rows, slice) else arrays.items():
            self._arrays[name][rows] = values

    def _start(self) -> Arrays:
        shape = len(self._leads), self._tile.size
        arrays = self._named([method.start(shape[0] * shape[1]) for method in self._methods])
        if self._work.observer is None:
            arrays[ROUNDS] = np.zeros(shape, np.int32)
            arrays |= {TALLY: np.zeros((*shape, len(measure_names(self._work.experts))))} if self._is_changed else {}
        return arrays

    def _read(self, segment: Segment) -> Arrays:
        layouts, attributes = self._work.arrays.group(segment.path)
        names = [name for name in layouts if name not in ("time", "lead_time") and (self._is_changed or name != TALLY)]
        arrays = {name: self._work.arrays.read_segment(name, segment, self._tile.cells) for name in names}
        unstarted = arrays.pop(UNSTARTED, None)
        experts, variables = tuple(attributes["experts"]), tuple(attributes["variables"])
        origin = Origin(
            attributes["method_version"], experts, variables, attributes.get("cells"), stored_predictors(attributes, 0)
        )
        if origin != state_origin(self._methods[0]):
            arrays = self._carry(arrays, origin, attributes)
        if unstarted is not None:
            for name, fresh in self._named([self._methods[0].start(unstarted.size)]).items():
                arrays[name] = arrays[name].copy()
                arrays[name][unstarted] = fresh[unstarted]
        return {
            name: values.copy() if self._is_changed and not values.flags.writeable else np.ascontiguousarray(values)
            for name, values in arrays.items()
        }

    def _carry(self, arrays: Arrays, origin: Origin, attributes: dict[str, Any]) -> Arrays:
        method = self._methods[0]
        if origin.version > method.version:
            raise InputError(
                f"The stored state is of version {origin.version} of {attributes['method']}, and this AdaWeather "
                f"has version {method.version}. Run the AdaWeather that wrote the store, or a newer one."
            )
        state = {name: values.copy() for name, values in self.of_learners(arrays)[0].items()}
        carried = self._named([method.carry(state, origin)]) | {ROUNDS: arrays[ROUNDS]}
        if TALLY in arrays:
            added = len(measure_names(self._work.experts)) - arrays[TALLY].shape[2]
            carried[TALLY] = np.pad(arrays[TALLY], ((0, 0), (0, 0), (0, added)))
        return carried

    def _named(self, states: Sequence[Arrays]) -> Arrays:
        return {
            learner_prefix(number) + name: by_lead(np.ascontiguousarray(values), self._tile.size)
            for number, state in enumerate(states)
            for name, values in state.items()
        }


def state_origin(method: Method) -> Origin:
    return Origin(method.version, method.setup.experts, method.setup.variables, method.setup.cells, method.predictors)
