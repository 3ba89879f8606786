"""All the work of a backtest on a run of whole tiles: the whole domain, or one Dask worker's part of it."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple, TypeVar

import numpy as np

from adaweather.domain import tiles
from models.method import Arrays
from workers.evaluation.evaluation import Examiner
from workers.evaluation.feed import Feed, Forecasts, Round
from workers.evaluation.plan import HINDSIGHT, Contest
from workers.evaluation.play import Map, Play
from workers.evaluation.scorebook import Scorebook
from workers.evaluation.tile import Flag, Outcome, Tile
from workers.networks import Network

T = TypeVar("T")


class Remarks(NamedTuple):
    flags: dict[Flag, float]
    problems: list[str]
    notes: list[str]


class Share:
    """Reads its own data and keeps its own scorebooks, in a temporary folder within `scratch`."""

    def __init__(self, feed: Feed, cells: slice, networks: Sequence[Network], threads: int, scratch: Path) -> None:
        self._feed, self._cells, self._networks = feed, cells, networks
        self._tiles = [tile for tile in tiles(cells.stop) if tile.start >= cells.start]
        self._threads = ThreadPoolExecutor(threads, "tile")
        self._each: Map = self._threads.map if min(threads, len(self._tiles)) > 1 else map
        self._folder = TemporaryDirectory(dir=scratch, prefix=".scorebooks-")
        self._examiners: list[Examiner] = []
        self._second_reading: Iterator[Forecasts] | None = None
        self._upcoming: Forecasts | None = None

    def observe(self, times: Sequence[datetime], cells: np.ndarray) -> np.ndarray:
        """The truth as `(time, cell)`, at those of the cells that are this share's."""
        own, truth = self._own(cells) - self._feed.first_cell, self._feed.truth(times)
        values = np.full((len(times), len(own)), np.nan, np.float32)
        for row, time in zip(values, times, strict=True):
            if (observation := truth.at(time)) is not None:
                row[:] = observation[own]
        return values

    def begin(self, contest: Contest) -> None:
        """Start to play, with learners that know nothing."""
        first_cell, networks = self._feed.first_cell, self._networks if contest.layout else ()
        if contest.layout:
            books = [Scorebook(Path(self._folder.name), cells, contest.layout) for cells in self._tiles]
            self._examiners = [Examiner(book, len(self._feed.history.runs)) for book in books]
            players = [Tile(np.r_[book.cells], first_cell, contest, book) for book in books]
        else:
            players = [Tile(own, first_cell, contest)] if len(own := self._own(contest.watched)) else []
        forecasts = self._feed.forecasts(networks, contest.leads, contest.first_run) if players else iter(())
        self._play = Play(self._feed, forecasts, players, self._each)

    def catch_up(self, round_: Round) -> list[list[Arrays]]:
        return self._play.catch_up(round_)

    def issue(self, round_: Round, pooled: Sequence[Arrays]) -> list[Outcome]:
        return self._play.issue(round_, pooled)

    def finish(self) -> Remarks:
        self._play.finish()
        flags = {flag: value for tile in self._play.tiles for flag, value in tile.flags.items()}
        return Remarks(flags, self._feed.problems, self._feed.notes)

    def examine(self, job: Callable[[Examiner], T]) -> list[T]:
        """By tile."""
        return list(self._each(job, self._examiners))

    def issue_hindsight(self, round_: Round) -> list[Outcome]:
        """Its weights are known only once the books are examined, so its forecasts take a second reading."""
        if self._second_reading is None:
            self._second_reading = self._feed.forecasts()
            self._upcoming = next(self._second_reading, None)
        if (forecasts := self._upcoming) is None or forecasts.round != round_:
            return []
        bound = self._feed.history.product.settings.variable.lower_bound

        def issue(examiner: Examiner) -> Outcome:
            cells = np.r_[examiner.book.cells]
            quantiles = examiner.issue_hindsight(forecasts.at(cells - self._feed.first_cell))
            return Outcome({}, cells, {HINDSIGHT: quantiles if bound is None else np.maximum(quantiles, bound)}, {})

        self._upcoming = next(self._second_reading, None)
        return self.examine(issue)

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)
        self._folder.cleanup()

    def _own(self, cells: np.ndarray) -> np.ndarray:
        return cells[(cells >= self._cells.start) & (cells < self._cells.stop)]
