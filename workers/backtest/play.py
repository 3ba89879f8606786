"""The clock of a backtest: it issues each round at its init time, and learns it when its truth would have come."""

import heapq
import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np

from models.method import Arrays, add_pooled
from workers.backtest.feed import Feed, Forecasts, Round, Stream
from workers.backtest.tile import Outcome, Tile
from workers.learner import Turn

Map = Callable[..., Iterator[Any]]
"""Like the built-in `map`."""
Lesson = tuple[Round, np.ndarray | None]


@contextmanager
def threaded_map(tasks: int, threads: int | None = None) -> Iterator[Map]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    threads = min(tasks, threads or cores)
    if threads <= 1:
        yield map
    else:
        with ThreadPoolExecutor(threads) as pool:
            yield pool.map


def play(
    feed: Feed, rounds: Iterator[Forecasts], tiles: Sequence[Tile], each: Map = map, *, keep_quantiles: bool = False
) -> Iterator[tuple[Forecasts, Outcome]]:
    """Yields each round once it is issued. By the end, every round that has truth has been learned."""
    truth = feed.truth()
    waiting: list[tuple[Turn, Round]] = []

    def lessons(before: Turn | None) -> list[Lesson]:
        due = []
        while waiting and (before is None or waiting[0][0] < before):
            round_ = heapq.heappop(waiting)[1]
            due.append((round_, truth.at(round_.valid_time)))
        return due

    upcoming = next(rounds, None)
    while (forecasts := upcoming) is not None:
        round_ = forecasts.round
        parts = each(partial(_catch_up, lessons(Turn.to_issue(round_.init_time)), round_.stream), tiles)
        pooled = [add_pooled(list(sums)) for sums in zip(*parts, strict=True)]
        outcomes = each(partial(_issue, forecasts, pooled, keep_quantiles), tiles)
        heapq.heappush(waiting, (Turn.to_learn(round_.valid_time + feed.delay, round_.init_time), round_))
        upcoming = next(rounds, None)  # while the tiles work
        yield forecasts, _join(list(outcomes))
    list(each(partial(_learn, lessons(None)), tiles))


def _learn(lessons: Sequence[Lesson], tile: Tile) -> None:
    for round_, observation in lessons:
        tile.learn(round_, None if observation is None else observation[tile.cells])


def _catch_up(lessons: Sequence[Lesson], stream: Stream, tile: Tile) -> list[Arrays]:
    _learn(lessons, tile)
    return tile.pool(stream)


def _issue(forecasts: Forecasts, pooled: Sequence[Arrays], keep_quantiles: bool, tile: Tile) -> Outcome:
    return tile.issue(forecasts.at(tile.cells), pooled, keep_quantiles=keep_quantiles)


def _join(outcomes: list[Outcome]) -> Outcome:
    if len(outcomes) == 1:
        return outcomes[0]
    quantiles = {name: np.concatenate([each.quantiles[name] for each in outcomes]) for name in outcomes[0].quantiles}
    return Outcome(add_pooled([each.weights for each in outcomes]), quantiles)
