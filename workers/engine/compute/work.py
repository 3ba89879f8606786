"""What a tile is asked to do, and what it answers. Both hold addresses and sums, never a field."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np

from adaweather.store.addresses import Address, Leads
from adaweather.store.arrays import ArrayStore
from adaweather.store.groups import GroupWriter, NewGroup
from adaweather.store.ledger import RunKey
from adaweather.store.runs import Revision
from adaweather.store.states import StateKey
from adaweather.store.zarr_format import Layout
from adaweather.variable import Variable
from models.learner import Learner
from models.method import Arrays, Case, Issued
from workers.engine.compute.new_groups import GroupKey, NewGroups
from workers.engine.compute.tiles import Tile


class IssueStep(NamedTuple):
    """Asks for one run's forecasts, of all its variables together."""

    revisions: dict[str, Revision]
    """The new revisions, by variable."""
    leads: dict[str, Leads]
    """By variable, the leads that are to be stored. A refresh stores only those that are still ahead."""


class Verification(NamedTuple):
    """Some leads of a revision, whose truth has come or changed."""

    revision: Revision
    leads: Leads
    scored_before: Address
    """Where the earlier observations and scores of these leads lie, if they have any."""


class LearnStep(NamedTuple):
    """Asks for some rounds to be scored and learned from, in one call of the method. No lead comes twice."""

    key: StateKey
    parts: tuple[Verification, ...]

    @property
    def learns(self) -> bool:
        """A refreshed revision is only scored."""
        return not self.parts[0].revision.refreshed


@dataclass(frozen=True)
class Work:
    """What the tiles of a batch have in common."""

    arrays: ArrayStore
    learners: Sequence[Learner]
    recorder: "Recorder"
    variables: Mapping[str, Variable]
    experts: tuple[str, ...]
    leads: Leads
    states: dict[StateKey, Address]
    """Where the learned states lie before this batch."""
    truth: dict[str, Address]
    """Where each variable's observations lie. The leads of these addresses are hours since 1970."""
    steps: Sequence[IssueStep | LearnStep]
    groups: dict[GroupKey, NewGroup]
    """The groups that the tiles write."""
    learned_leads: dict[StateKey, Leads]
    """The leads of each state that the steps change."""
    pooled: dict[StateKey, list[Arrays]]
    """For each learner, the statistics of a state over all tiles. It is empty where one tile is the whole domain."""
    to_pool: Sequence[StateKey]
    """The states whose statistics the next batch needs."""


@dataclass(frozen=True)
class TileResult:
    layouts: dict[GroupKey, dict[str, Layout]]
    """How the arrays of each new group were written. All tiles agree on it."""
    pooled: dict[StateKey, list[Arrays]]
    """For each learner, this tile's part of the statistics that the next batch needs."""
    recorded: Any
    """What `TileRecorder.close` returned."""


class Forecast(NamedTuple):
    """All leads of one variable of a run, as a tile has just issued them."""

    revision: Revision
    case: Case
    issued: Sequence[Issued]
    """There is one for each learner. Its quantiles are rounded to the precision that is stored."""
    packed: Sequence[tuple[np.ndarray, np.ndarray]]
    """For each learner, the same quantiles as `round_quantiles` packs them."""
    arrays: Arrays
    """All learners' quantiles, weights and memos as `(lead, cell, ...)`, by the names that are stored."""
    state: Arrays
    """The state that it was issued from, as `(lead, cell, ...)`."""


class VerifiedRounds(NamedTuple):
    """Some rounds of one variable with their observations. Each round has a row for each cell of the tile."""

    variable: str
    parts: Sequence[Verification]
    init_hours: np.ndarray
    """For each round, its init time in hours since 1970."""
    leads: np.ndarray
    case: Case
    issued: Sequence[Issued]
    """There is one for each learner."""
    observation: np.ndarray
    previous: np.ndarray | None
    """The observations that these rounds have learned already, or None if all are scored for the first time."""


class TileRecorder(Protocol):
    """Sees all that one tile issues and verifies in one batch, and decides what is kept of it."""

    def start_state(self, leads: int, *, will_change: bool) -> Arrays:
        """The arrays that it keeps in a new state beside the methods', as `(lead, cell, ...)`."""

    def issued(self, forecast: Forecast) -> Arrays:
        """Returns what to store of a forecast, which must be enough to learn from it later."""

    def learned(self, rounds: VerifiedRounds, outliers: Sequence[np.ndarray], state: Arrays) -> None:
        """Is told which observations each learner took for outliers, and may change its own arrays of the state."""

    def scored(self, rounds: VerifiedRounds) -> None:
        """Is shown the rounds of a refresh, from which nothing is learned."""

    def close(self) -> Any:
        """Returns what the tile sends back, which must be small and picklable."""


class Recorder(Protocol):
    """The part of a `Mode` that travels with the tasks, and so must be picklable."""

    def reserve_scores(self, groups: NewGroups, run: RunKey, leads: Leads) -> Address:
        """Reserves the rows, if any, that `TileRecorder.learned` will write for these rounds."""

    def open(self, work: Work, tile: Tile, writers: Mapping[GroupKey, GroupWriter]) -> TileRecorder: ...
