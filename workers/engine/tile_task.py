"""The unit of computation: one tile of one stream, taken through a list of steps to issue and to learn.

A task holds only addresses. It reads and writes its own arrays, so it runs as well on another machine.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from adaweather.errors import InputError
from adaweather.store import Store, states
from adaweather.store.arrays import ArrayRow, NewGroup, TileWriter
from adaweather.store.runs import Step
from adaweather.store.states import StreamState
from adaweather.store.zarr_format import Layout
from adaweather.tally import add_tallies, blend_sums, empty_tally
from models.catalogue import METHODS
from models.method import Arrays, Case, Issued, Setup
from workers.engine.scoring import score_round
from workers.learner import Learner, make_case

_ROUNDS = "rounds_learned"
_MEMO = "memo_"


class Scoring(NamedTuple):
    """Learn from a step, and score it."""

    step: Step
    truth: ArrayRow
    previous: ArrayRow | None
    """The row of this round's earlier scoring, which this one replaces."""


@dataclass(frozen=True)
class StreamWork:
    """What the tiles of a stream have in common."""

    store: Store
    method: str
    setup: Setup
    before: StreamState | None
    version: str | None
    """The name under which the state is written, or None if it does not change."""
    actions: tuple[Step | Scoring, ...]
    issued: NewGroup
    scored: NewGroup
    pooled: Arrays | None
    """Over all tiles. None where one tile is the whole domain."""


class Sums(NamedTuple):
    """One round's tally over a tile, and at the places whose cell or patch lies in the tile."""

    tile: np.ndarray
    cells: dict[int, np.ndarray]
    patches: dict[int, np.ndarray]


@dataclass
class TileResult:
    issued_layouts: dict[str, Layout]
    scored_layouts: dict[str, Layout]
    pooled: Arrays = field(default_factory=dict)
    sums: list[Sums] = field(default_factory=list)


@dataclass(frozen=True)
class Tile:
    number: int
    cells: slice
    places: tuple[int, ...]
    patches: dict[int, np.ndarray]
    """By the cell of each place, the part of its patch in this tile, counted from the tile's start."""

    @property
    def size(self) -> int:
        return self.cells.stop - self.cells.start

    def sum_up(self, tally: np.ndarray) -> Sums:
        cells = {cell: tally[cell - self.cells.start] for cell in self.places}
        patches = {cell: tally[part].sum(axis=0, dtype=float) for cell, part in self.patches.items()}
        return Sums(tally.sum(axis=0, dtype=float), cells, patches)


def run_tile(work: StreamWork, tile: Tile) -> TileResult:
    return _TileRun(work, tile).run()


class _TileRun:
    def __init__(self, work: StreamWork, tile: Tile) -> None:
        self.work, self.tile = work, tile
        self.issued_rows = TileWriter(work.store.objects, work.issued, tile.number)
        self.scored_rows = TileWriter(work.store.objects, work.scored, tile.number)
        self.result = TileResult(self.issued_rows.layouts, self.scored_rows.layouts)
        self.awaited = {action.step.address for action in work.actions if isinstance(action, Scoring)}
        self.fresh: dict[ArrayRow, tuple[Case, Issued]] = {}
        """Issued by this task, whose rows cannot be read back yet."""
        self._load_state()

    def run(self) -> TileResult:
        for action in self.work.actions:
            if isinstance(action, Scoring):
                self._learn(action)
            else:
                self._issue(action)
        if self.work.version:
            state = self.learner.state
            with self.work.store.database.write(own_rows=True) as connection:
                packed = state | {_ROUNDS: self.rounds}
                states.write_tile(connection, self.work.version, self.tile.number, packed, self.tally)
            self.result.pooled = self.learner.method.pool(state)
        return self.result

    def _load_state(self) -> None:
        method, before, size = METHODS[self.work.method].build(self.work.setup), self.work.before, self.tile.size
        if before is None:
            self.learner, self.tally = Learner(method, method.start(size)), empty_tally(size)
            self.rounds = np.zeros(size, np.int32)
            return
        if before.method_version != method.version:
            raise InputError(
                f"The stored state is of version {before.method_version} of {before.method}, and this AdaWeather "
                f"has version {method.version}. Run the AdaWeather that wrote the store, or a newer one."
            )
        with self.work.store.database.read() as connection:
            state, self.tally = states.read_tile(connection, before.version, self.tile.number)
        self.rounds = state.pop(_ROUNDS)
        self.learner = Learner(method, state if before.experts == method.setup.experts else method.widen(state))

    def _issue(self, step: Step) -> None:
        case = self._case(step)
        issued = self.learner.issue(case, self.work.pooled)
        counts = np.stack([_count_members(members) for members in case.members], axis=1, dtype=np.int32)
        served = {"quantiles": issued.quantiles, "weights": issued.weights, "member_count": counts}
        memo = {_MEMO + name: values for name, values in issued.memo.items()}
        self.issued_rows.append(served | {_ROUNDS: self.rounds} | memo)
        if step.address in self.awaited:
            self.fresh[step.address] = case, issued

    def _learn(self, scoring: Scoring) -> None:
        step, previous = scoring.step, scoring.previous
        fresh = self.fresh.pop(step.address, None)
        case, issued = fresh or (self._case(step), self._read_issued(step.address))
        observation = self._read(scoring.truth, "observation")
        if previous:
            known, old = self._read(previous, "observation"), self._read(previous, "tally")
            observation = np.where(np.isnan(observation), known, observation)
            wild = self.learner.learn(case, issued, observation, known)
            wild = wild | ((blend_sums(old).wild > 0) & (observation == known))
        else:
            old, wild = empty_tally(self.tile.size), self.learner.learn(case, issued, observation)
        tally = score_round(case, issued.quantiles, observation, wild)
        change = add_tallies([tally, -old])
        self.tally = add_tallies([self.tally, change])
        self.rounds = self.rounds + blend_sums(change).cases.astype(np.int32)
        self.scored_rows.append({"observation": observation, "tally": tally})
        self.result.sums.append(self.tile.sum_up(tally))

    def _case(self, step: Step) -> Case:
        addresses = [step.inputs.get(expert) for expert in self.work.setup.experts]
        members = [None if address is None else self._read(address, "members") for address in addresses]
        return make_case(members, self.tile.size, step.valid_time)

    def _read_issued(self, address: ArrayRow) -> Issued:
        names = [name for name in self.work.store.arrays.group(address.path).layouts if name.startswith(_MEMO)]
        memo = {name.removeprefix(_MEMO): self._read(address, name) for name in names}
        return Issued(self._read(address, "quantiles"), self._read(address, "weights"), memo)

    def _read(self, address: ArrayRow, name: str) -> np.ndarray:
        return self.work.store.arrays.read_tile(address, name, self.tile.number)


def _count_members(members: np.ndarray) -> np.ndarray:
    if not np.isnan(members[:, -1:]).any():
        return np.full(len(members), members.shape[1])
    return np.count_nonzero(~np.isnan(members), axis=1)
