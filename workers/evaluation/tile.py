"""The work of one tile: to issue, to wait for the truth, to score and to learn."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from models.method import Arrays, Case, Issued, add_pooled
from workers.evaluation.feed import Forecasts, Round, Stream
from workers.evaluation.plan import Contest, Entrant
from workers.evaluation.scorebook import Scorebook
from workers.learner import Learner, make_case

MOST_FLAGS = 1000


class Flag(NamedTuple):
    valid_time: datetime
    cell: int


class Outcome(NamedTuple):
    """What was issued for one round."""

    weights: Arrays
    """By entrant, summed over all cells: each component's weight, then each raw expert's share of the network's."""
    cells: np.ndarray
    """The watched ones, which the rows of the next two belong to."""
    quantiles: Arrays
    """By entrant."""
    members: Arrays
    """Sorted, by expert."""


def join_outcomes(outcomes: list[Outcome], cells: np.ndarray) -> Outcome:
    """One for the domain, from those of its tiles. Cells that none of them has get NaN."""
    if len(outcomes) == 1 and len(outcomes[0].cells) == len(cells):
        return outcomes[0]
    rows = [cells.searchsorted(each.cells) for each in outcomes]

    def join(parts: list[Arrays]) -> Arrays:
        joined = {}
        for name in dict.fromkeys(name for part in parts for name in part):
            tables = [(own, part[name]) for own, part in zip(rows, parts, strict=True) if name in part]
            joined[name] = np.full((len(cells), max(table.shape[1] for _, table in tables)), np.nan, np.float32)
            for own, table in tables:
                joined[name][own, : table.shape[1]] = table
        return joined

    weights, _, quantiles, members = map(list, zip(*outcomes, strict=True))
    return Outcome(add_pooled(weights), cells, join(quantiles), join(members))


class _Waiting(NamedTuple):
    members: Arrays
    issued: list[Issued]


class Tile:
    """Every entrant's learners on some cells, and the forecasts that wait for their truth."""

    def __init__(self, cells: np.ndarray, first_cell: int, contest: Contest, book: Scorebook | None = None) -> None:
        """The fields that it is handed hold the product's cells from `first_cell` on."""
        self._cells, self._entrants, self._book = cells, contest.entrants, book
        self._columns = _as_slice(cells - first_cell)
        self._watched, self._with_members = np.flatnonzero(np.isin(cells, contest.watched)), contest.with_members
        self._learners: dict[Stream, list[Learner]] = {}
        self._waiting: dict[Round, _Waiting] = {}
        self.flags: dict[Flag, float] = {}
        """The first observations that some method took for wild."""

    def pool(self, stream: Stream) -> list[Arrays]:
        """This tile's part of each entrant's pooled statistics."""
        return [learner.method.pool(learner.state) for learner in self._stream(stream)]

    def issue(self, forecasts: Forecasts, pooled: Sequence[Arrays]) -> Outcome:
        forecasts = forecasts.at(self._columns)
        round_, members = forecasts.round, forecasts.sorted_members()
        issued = [
            learner.issue(self._case(entrant, members, round_), sums)
            for entrant, learner, sums in zip(self._entrants, self._stream(round_.stream), pooled, strict=True)
        ]
        self._waiting[round_] = _Waiting(members, issued)
        pairs, watched = list(zip(self._entrants, issued, strict=True)), self._watched
        return Outcome(
            weights={each.name: _sum_weights(each, made, forecasts) for each, made in pairs if each.role == "method"},
            cells=self._cells[watched],
            quantiles={each.name: made.quantiles[watched] for each, made in pairs},
            members={name: each[watched] for name, each in members.items()} if self._with_members else {},
        )

    def learn(self, round_: Round, observation: np.ndarray | None) -> None:
        """Score a round and learn from it. Without an observation it is only forgotten."""
        members, issued = self._waiting.pop(round_)
        if observation is None or np.isnan(observation := observation[self._columns]).all():
            return
        if self._book:
            self._book.record(round_, members, [each.quantiles for each in issued], observation)
        for entrant, learner, made in zip(self._entrants, self._stream(round_.stream), issued, strict=True):
            wild = learner.learn(self._case(entrant, members, round_), made, observation)
            if entrant.role == "method" and wild.any():
                for cell in np.flatnonzero(wild)[: MOST_FLAGS - len(self.flags)]:
                    self.flags[Flag(round_.valid_time, int(self._cells[cell]))] = float(observation[cell])

    def _stream(self, stream: Stream) -> list[Learner]:
        if stream not in self._learners:
            size = len(self._cells)
            self._learners[stream] = [Learner(each.method, each.method.start(size)) for each in self._entrants]
        return self._learners[stream]

    def _case(self, entrant: Entrant, members: Arrays, round_: Round) -> Case:
        experts = entrant.inputs or entrant.method.setup.experts
        return make_case([members.get(name) for name in experts], len(self._cells), round_.valid_time)


def _as_slice(cells: np.ndarray) -> slice | np.ndarray:
    """Rising cells as an index that copies nothing, if they have no gap."""
    return slice(cells[0], cells[-1] + 1) if cells[-1] - cells[0] == len(cells) - 1 else cells


def _sum_weights(entrant: Entrant, issued: Issued, forecasts: Forecasts) -> np.ndarray:
    own, setup = issued.weights.sum(axis=0, dtype=np.float64), entrant.method.setup
    if setup.network is None:
        return own
    through_network = np.zeros(len(setup.experts) - 1)
    if setup.network in forecasts.network_weights:
        trust = issued.weights[:, entrant.method.components.index(setup.network)]
        through_network += trust @ forecasts.network_weights[setup.network]
    return np.concatenate([own, through_network])
