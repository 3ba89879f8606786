"""The shares of a backtest as one: in this process, or one on each worker of a Dask cluster."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from datetime import datetime
from itertools import chain
from operator import methodcaller
from typing import Any, TypeVar

import numpy as np

from models.method import add_pooled
from workers.evaluation.evaluation import Examiner
from workers.evaluation.feed import Round
from workers.evaluation.plan import Contest
from workers.evaluation.share import Remarks, Share
from workers.evaluation.tile import Outcome, join_outcomes

T = TypeVar("T")


class Crew(ABC):
    """Sums are always taken tile by tile in order, so that no result depends on how the tiles are shared out."""

    @abstractmethod
    def ask(self, job: Callable[[Share], T]) -> list[T]:
        """Each share's answer, in the order of their cells. The job must be picklable."""

    def observe(self, times: Sequence[datetime], cells: np.ndarray) -> np.ndarray:
        """The truth as `(time, cell)` at some rising times and cells."""
        return np.hstack(self.ask(methodcaller("observe", times, cells)))

    def play(self, contest: Contest, rounds: Iterator[Round]) -> Iterator[tuple[Round, Outcome]]:
        """Yields each round that some expert has, once it is issued."""
        self.ask(methodcaller("begin", contest))
        for round_ in rounds:
            pooled = [add_pooled(list(sums)) for sums in zip(*self._by_tile("catch_up", round_), strict=True)]
            if outcomes := self._by_tile("issue", round_, pooled):
                yield round_, join_outcomes(outcomes, contest.watched)

    def finish(self) -> list[Remarks]:
        return self.ask(Share.finish)

    def examine(self, job: Callable[[Examiner], T]) -> list[T]:
        return self._by_tile("examine", job)

    def play_hindsight(self, rounds: Iterator[Round], cells: np.ndarray) -> Iterator[tuple[Round, Outcome]]:
        for round_ in rounds:
            if outcomes := self._by_tile("issue_hindsight", round_):
                yield round_, join_outcomes(outcomes, cells)

    def _by_tile(self, method: str, *arguments: Any) -> list[Any]:
        return list(chain.from_iterable(self.ask(methodcaller(method, *arguments))))


class LocalCrew(Crew):
    def __init__(self, share: Share) -> None:
        self._share = share

    def ask(self, job: Callable[[Share], T]) -> list[T]:
        return [job(self._share)]
