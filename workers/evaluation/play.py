"""The clock of a backtest: it issues each round at its init time, and learns it when its truth would have come."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np

from models.method import Arrays
from workers.evaluation.feed import Feed, Forecasts, Round, Stream
from workers.evaluation.tile import Outcome, Tile
from workers.learner import Turn

Map = Callable[..., Iterator[Any]]
"""Like the built-in `map`."""
Lesson = tuple[Round, np.ndarray | None]


class Play:
    """Takes some tiles through the rounds: for each in turn `catch_up` and `issue`, and `finish` at the end.

    Between the first two, the pooled statistics of all tiles of the domain must be added up.
    """

    def __init__(self, feed: Feed, forecasts: Iterator[Forecasts], tiles: Sequence[Tile], each: Map = map) -> None:
        self.tiles, self._each = tiles, each
        self._delay, self._truth = feed.history.delay, feed.truth()
        self._forecasts, self._upcoming = forecasts, next(forecasts, None)
        self._waiting: list[tuple[Turn, Round]] = []

    def catch_up(self, round_: Round) -> list[list[Arrays]]:
        """Learn what was known at the round's init time, and return each tile's part of each entrant's pool."""
        lessons = self._lessons(Turn.to_issue(round_.init_time))
        return list(self._each(partial(_catch_up, lessons, round_.stream), self.tiles))

    def issue(self, round_: Round, pooled: Sequence[Arrays]) -> list[Outcome]:
        """By tile. Empty if no expert has the round."""
        if self._upcoming is None or self._upcoming.round != round_:
            return []
        outcomes = self._each(partial(_issue, self._upcoming, pooled), self.tiles)
        heapq.heappush(self._waiting, (Turn.to_learn(round_.valid_time + self._delay, round_.init_time), round_))
        self._upcoming = next(self._forecasts, None)  # while the tiles work
        return list(outcomes)

    def finish(self) -> None:
        """Score and learn the rounds whose truth came after the last run."""
        for lesson in self._lessons(None):
            list(self._each(partial(_learn, lesson), self.tiles))

    def _lessons(self, before: Turn | None) -> list[Lesson]:
        due = []
        while self._waiting and (before is None or self._waiting[0][0] < before):
            round_ = heapq.heappop(self._waiting)[1]
            due.append((round_, self._truth.at(round_.valid_time)))
        return due


def _catch_up(lessons: Sequence[Lesson], stream: Stream, tile: Tile) -> list[Arrays]:
    for lesson in lessons:
        _learn(lesson, tile)
    return tile.pool(stream)


def _learn(lesson: Lesson, tile: Tile) -> None:
    tile.learn(*lesson)


def _issue(forecasts: Forecasts, pooled: Sequence[Arrays], tile: Tile) -> Outcome:
    return tile.issue(forecasts, pooled)
