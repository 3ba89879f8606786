"""One tile's part of a learned state, while a task works on it."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from adaweather.errors import InputError
from adaweather.score_sums import SCORE_SUMS_ARRAY, measure_names
from adaweather.store.addresses import Address, Segment
from adaweather.store.arrays import AXES
from adaweather.store.states import StateKey
from models.learner import Learner
from models.method import Arrays, Method, Origin
from workers.engine.compute.learner_names import learner_arrays, predictor_attributes, stored_name, stored_predictors
from workers.engine.compute.rows import by_lead, flatten, positions
from workers.engine.compute.tiles import Tile
from workers.engine.compute.work import TileRecorder, Work

ROUNDS = "rounds_learned"
"""The service keeps this array and `SCORE_SUMS_ARRAY` in each state, beside the method's own."""
UNSTARTED = "unstarted"
"""After the list of stations has changed, this array marks the new cells, whose state means nothing yet."""


def state_attributes(learners: Sequence[Learner], variable: str) -> dict[str, Any]:
    """What a group of states says of what wrote it."""
    origin = _origin_of(learners[0].methods[variable])
    return {
        "method": learners[0].method,
        "method_version": origin.version,
        "experts": origin.experts,
        "variables": origin.variables,
        "cells": origin.cells,
        **predictor_attributes(learners, variable),
    }


def _origin_of(method: Method) -> Origin:
    setup = method.setup
    return Origin(method.version, setup.experts, setup.variables, setup.cells, method.predictors)


def _stored_origin(attributes: Mapping[str, Any]) -> Origin:
    return Origin(
        version=attributes["method_version"],
        experts=tuple(attributes["experts"]),
        variables=tuple(attributes["variables"]),
        cells=attributes.get("cells"),
        predictors=stored_predictors(attributes, 0),
    )


class TileState:
    """Some leads of the state of one variable and cycle. A lead that has never been stored starts fresh."""

    def __init__(self, work: Work, tile: Tile, key: StateKey, leads: Iterable[int], recorder: TileRecorder) -> None:
        self._work = work
        self._tile = tile
        self._will_change = key in work.learned_leads
        self._methods = [learner.methods[key.variable] for learner in work.learners]
        self._leads = np.array(sorted(leads))
        segments = work.states.get(key, Address()).only(self._leads.tolist()).segments
        if len(segments) == 1 and len(segments[0].leads) == len(self._leads):
            self._arrays = self._read(segments[0])
            return
        fresh = [method.start(len(self._leads) * tile.size) for method in self._methods]
        self._arrays = self._as_stored(fresh) | recorder.start_state(len(self._leads), will_change=self._will_change)
        for segment in segments:
            rows = positions(segment.leads, self._leads)
            for name, values in self._read(segment).items():
                self._arrays[name][rows] = values

    def at(self, leads: Sequence[int]) -> Arrays:
        """These leads as `(lead, cell, ...)`, under the names that are stored."""
        rows = positions(leads, self._leads)
        return {name: values[rows] for name, values in self._arrays.items()}

    @contextmanager
    def changing(self, leads: Sequence[int]) -> Iterator[Arrays]:
        """Gives the same as `at`, and keeps what the block changes in place."""
        rows = positions(leads, self._leads)
        arrays = {name: values[rows] for name, values in self._arrays.items()}
        yield arrays
        # A slice gives views, so only the copies that indices give need writing back.
        if not isinstance(rows, slice):
            for name, values in arrays.items():
                self._arrays[name][rows] = values

    def of_learners(self, arrays: Arrays) -> list[Arrays]:
        """Turns the result of `at` or `changing` into each method's own state, which shares its memory."""
        flat = {name: flatten(values) for name, values in arrays.items() if name not in (ROUNDS, SCORE_SUMS_ARRAY)}
        return [learner_arrays(flat, number) for number in range(len(self._methods))]

    def _read(self, segment: Segment) -> Arrays:
        layouts, attributes = self._work.arrays.group(segment.path)
        # The score sums are large, and issuing has no use for them.
        unwanted = AXES if self._will_change else (*AXES, SCORE_SUMS_ARRAY)
        arrays = {
            name: self._work.arrays.read_segment(name, segment, self._tile.cells)
            for name in layouts
            if name not in unwanted
        }
        unstarted = arrays.pop(UNSTARTED, None)
        if _stored_origin(attributes) != _origin_of(self._methods[0]):
            arrays = self._carry(arrays, attributes)
        if unstarted is not None:
            arrays |= self._start_cells(arrays, unstarted)
        return {name: self._usable(values) for name, values in arrays.items()}

    def _usable(self, values: np.ndarray) -> np.ndarray:
        """The kernels need contiguous arrays, and what the store has cached is read-only."""
        if self._will_change and not values.flags.writeable:
            return values.copy()
        return np.ascontiguousarray(values)

    def _carry(self, arrays: Arrays, attributes: Mapping[str, Any]) -> Arrays:
        """Brings a state up to the present experts, variables, cells, predictors and version of its method.

        These change only in a lasting store, which has one learner.
        """
        method = self._methods[0]
        origin = _stored_origin(attributes)
        if origin.version > method.version:
            raise InputError(
                f"The stored state is of version {origin.version} of {attributes['method']}, and this AdaWeather "
                f"has version {method.version}. Run the AdaWeather that wrote the store, or a newer one."
            )
        state = {name: values.copy() for name, values in self.of_learners(arrays)[0].items()}
        carried = self._as_stored([method.carry(state, origin)])
        carried[ROUNDS] = arrays[ROUNDS]
        if SCORE_SUMS_ARRAY in arrays:
            new_measures = len(measure_names(self._work.experts)) - arrays[SCORE_SUMS_ARRAY].shape[2]
            carried[SCORE_SUMS_ARRAY] = np.pad(arrays[SCORE_SUMS_ARRAY], ((0, 0), (0, 0), (0, new_measures)))
        return carried

    def _start_cells(self, arrays: Arrays, unstarted: np.ndarray) -> Arrays:
        """The method's arrays, with a fresh state in the cells of the stations that have joined."""
        started = {}
        for name, fresh in self._as_stored([self._methods[0].start(unstarted.size)]).items():
            started[name] = arrays[name].copy()
            started[name][unstarted] = fresh[unstarted]
        return started

    def _as_stored(self, states: Sequence[Arrays]) -> Arrays:
        """The inverse of `of_learners`."""
        return {
            stored_name(number, name): by_lead(np.ascontiguousarray(values), self._tile.size)
            for number, state in enumerate(states)
            for name, values in state.items()
        }
