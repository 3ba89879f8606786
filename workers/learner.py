"""The one `issue` and the one `learn`, which the live service, replays and backtests share."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal, NamedTuple

import numpy as np

from models.method import Arrays, Case, Issued, Method


def make_case(members: list[np.ndarray | None], cells: int, valid_time: datetime) -> Case:
    """A case from each expert's sorted members, with None for an absent one."""
    absent = np.empty((cells, 0), np.float32)
    return Case(tuple(absent if each is None else each for each in members), valid_time.timestamp() / 86400)


class Turn(NamedTuple):
    """Sorts the events of a stream into the order in which they could have happened."""

    time: datetime
    rank: Literal[0, 1, 2]

    @classmethod
    def to_issue(cls, as_of: datetime) -> "Turn":
        return cls(as_of, 1)

    @classmethod
    def to_learn(cls, known_at: datetime, issued_as_of: datetime) -> "Turn":
        """Truth is known to a run issued at the very time it arrives, but never to the run that it scores."""
        return cls(known_at, 0) if known_at > issued_as_of else cls(issued_as_of, 2)


@dataclass
class Learner:
    """A method with its state, for one stream on one tile."""

    method: Method
    state: Arrays

    def issue(self, case: Case, pooled: Arrays | None = None) -> Issued:
        """`pooled` spans all tiles, and may be left out where this tile is the whole domain."""
        issued = self.method.issue(self.state, case, self.method.pool(self.state) if pooled is None else pooled)
        if (bound := self.method.setup.lower_bound) is not None:
            np.maximum(issued.quantiles, bound, out=issued.quantiles)
        return issued

    def learn(
        self, case: Case, issued: Issued, observation: np.ndarray, previous: np.ndarray | None = None
    ) -> np.ndarray:
        """Count each observation once, and return the mask of the new ones that look wild.

        `previous` is what this round has learned already: a cell that differs from it is corrected.
        """
        nothing = np.float32(np.nan)
        observation = np.where(np.isnan(issued.quantiles[:, 0]), nothing, observation)
        if previous is not None:
            known = ~np.isnan(previous)
            changed = known & ~np.isnan(observation) & (observation != previous)
            if changed.any():
                old, new = np.where(changed, previous, nothing), np.where(changed, observation, nothing)
                self.method.correct(self.state, case, issued, old, new)
            observation = np.where(known, nothing, observation)
        wild = None if np.isnan(observation).all() else self.method.learn(self.state, case, issued, observation)
        return np.zeros(case.cells, bool) if wild is None else wild
