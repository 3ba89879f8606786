"""The work of one tile. It holds no open file and no other tile's data, so it may live in another process."""

from collections.abc import Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np

from models.method import Arrays, Case, Issued
from workers.backtest.feed import Forecasts, Round, Stream
from workers.backtest.plan import Entrant
from workers.backtest.scorebook import Scorebook
from workers.learner import Learner, make_case

MOST_FLAGS = 1000


class Flag(NamedTuple):
    valid_time: datetime
    cell: int


class Outcome(NamedTuple):
    """What was issued for one round, by entrant."""

    weights: Arrays
    """Summed over the cells: the weight of each component, then each raw expert's share of the network's."""
    quantiles: Arrays
    """Empty unless they were asked for."""


class _Waiting(NamedTuple):
    members: Arrays
    issued: list[Issued]


class Tile:
    """Every entrant's learners on some cells, and the forecasts that wait for their truth."""

    def __init__(self, cells: slice | np.ndarray, entrants: Sequence[Entrant], book: Scorebook | None = None) -> None:
        self.cells, self.entrants, self.book = cells, entrants, book
        self.numbers = np.arange(cells.start, cells.stop) if isinstance(cells, slice) else cells
        self.flags: dict[Flag, float] = {}
        """The first observations that some method took for wild."""
        self._learners: dict[Stream, list[Learner]] = {}
        self._waiting: dict[Round, _Waiting] = {}

    def pool(self, stream: Stream) -> list[Arrays]:
        """This tile's part of each entrant's pooled statistics."""
        return [learner.method.pool(learner.state) for learner in self._stream(stream)]

    def issue(self, forecasts: Forecasts, pooled: Sequence[Arrays], *, keep_quantiles: bool) -> Outcome:
        """`forecasts` are those of this tile's cells."""
        round_, members = forecasts.round, forecasts.sorted_members()
        issued = [
            learner.issue(self._case(learner.method.setup.experts, members, round_), sums)
            for learner, sums in zip(self._stream(round_.stream), pooled, strict=True)
        ]
        self._waiting[round_] = _Waiting(members, issued)
        pairs = list(zip(self.entrants, issued, strict=True))
        weights = {each.name: _sum_weights(each, made, forecasts) for each, made in pairs if each.role == "method"}
        return Outcome(weights, {each.name: made.quantiles for each, made in pairs} if keep_quantiles else {})

    def learn(self, round_: Round, observation: np.ndarray | None) -> None:
        """Score a round and learn from it. Without an observation it is only forgotten."""
        members, issued = self._waiting.pop(round_)
        if observation is None or np.isnan(observation).all():
            return
        if self.book:
            self.book.record(round_, members, [each.quantiles for each in issued], observation)
        for entrant, learner, made in zip(self.entrants, self._stream(round_.stream), issued, strict=True):
            wild = learner.learn(self._case(learner.method.setup.experts, members, round_), made, observation)
            if entrant.role == "method" and wild.any():
                for cell in np.flatnonzero(wild)[: MOST_FLAGS - len(self.flags)]:
                    self.flags[Flag(round_.valid_time, int(self.numbers[cell]))] = float(observation[cell])

    def _stream(self, stream: Stream) -> list[Learner]:
        if stream not in self._learners:
            size = len(self.numbers)
            self._learners[stream] = [Learner(each.method, each.method.start(size)) for each in self.entrants]
        return self._learners[stream]

    def _case(self, experts: Sequence[str], members: Arrays, round_: Round) -> Case:
        return make_case([members.get(name) for name in experts], len(self.numbers), round_.valid_time)


def _sum_weights(entrant: Entrant, issued: Issued, forecasts: Forecasts) -> np.ndarray:
    own, setup = issued.weights.sum(axis=0, dtype=np.float64), entrant.method.setup
    if setup.network is None:
        return own
    through_network = np.zeros(len(setup.experts) - 1)
    if setup.network in forecasts.network_weights:
        trust = issued.weights[:, entrant.method.components.index(setup.network)]
        through_network += trust @ forecasts.network_weights[setup.network]
    return np.concatenate([own, through_network])
