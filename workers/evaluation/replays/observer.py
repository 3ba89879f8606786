"""How a backtest sees what the engine issues and verifies on a tile. The engine itself then keeps no scores."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Protocol

import numpy as np

from adaweather.store.addresses import Address, Leads
from adaweather.store.groups import GroupWriter
from adaweather.store.ledger import RunKey
from adaweather.store.runs import Revision
from models.method import Arrays, Case, Issued
from workers.engine.compute.new_groups import GroupKey, NewGroups
from workers.engine.compute.rows import flatten
from workers.engine.compute.tiles import Tile
from workers.engine.compute.work import Forecast, TileRecorder, VerifiedRounds, Work


class TileObserver(Protocol):
    """Sees one tile's part of one batch.

    A case has the product's experts and then each network. There is one forecast for each learner.
    """

    def issued(
        self, variable: str, init_time: datetime, case: Case, issued: Sequence[Issued], network_weights: Arrays
    ) -> None:
        """Is shown all leads of a run. `network_weights` are `(row, expert)`, by the network's kind."""

    def verified(
        self,
        variable: str,
        init_hours: np.ndarray,
        leads: np.ndarray,
        case: Case,
        issued: Sequence[Issued],
        observation: np.ndarray,
        outliers: Sequence[np.ndarray],
    ) -> None:
        """Is shown some rounds, each with its init time in hours since 1970, its lead, and a row for each cell."""

    def close(self) -> Any:
        """Returns what `BacktestMode.take` is handed."""


@dataclass(frozen=True)
class ObservingRecorder:
    """The engine's `Recorder` in a backtest. It stores only what learning needs, and shows the rest to an observer."""

    open_tile: Callable[[slice], TileObserver]

    def reserve_scores(self, groups: NewGroups, run: RunKey, leads: Leads) -> Address:
        return Address()

    def open(self, work: Work, tile: Tile, writers: Mapping[GroupKey, GroupWriter]) -> TileRecorder:
        return _ObservedTile(work, tile, self.open_tile(tile.cells))


@dataclass(frozen=True)
class _ObservedTile:
    work: Work
    tile: Tile
    observer: TileObserver

    def start_state(self, leads: int, *, will_change: bool) -> Arrays:
        return {}

    def issued(self, forecast: Forecast) -> Arrays:
        revision = forecast.revision
        weights = self._network_weights(revision)
        self.observer.issued(revision.variable, revision.init_time, forecast.case, forecast.issued, weights)
        return forecast.arrays

    def learned(self, rounds: VerifiedRounds, outliers: Sequence[np.ndarray], state: Arrays) -> None:
        self.observer.verified(
            rounds.variable, rounds.init_hours, rounds.leads, rounds.case, rounds.issued, rounds.observation, outliers
        )

    def scored(self, rounds: VerifiedRounds) -> None:
        """A backtest makes no refreshes."""

    def close(self) -> Any:
        return self.observer.close()

    def _network_weights(self, revision: Revision) -> Arrays:
        """Of a revision's inputs, only a network's output has weights."""
        arrays = self.work.arrays
        return {
            name: flatten(arrays.read(address, "weights", self.tile.cells, self.work.leads))
            for name, (_, address) in revision.inputs.items()
            if "weights" in arrays.group(address.segments[0].path).layouts
        }
