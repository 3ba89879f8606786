"""How a backtest sees what the engine issues and verifies. With an observer, the engine keeps no scores itself."""

from collections.abc import Sequence
from datetime import datetime
from typing import Any, Protocol

import numpy as np

from adaweather.store.objects import Objects
from models.method import Arrays, Case, Issued


class TileObserver(Protocol):
    """A case has the product's experts and then each network. There is one forecast for each learner."""

    def issued(
        self, variable: str, init_time: datetime, case: Case, issued: Sequence[Issued], network_weights: Arrays
    ) -> None:
        """All leads of a run. `network_weights` are `(row, expert)`, by the network's kind."""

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
        """Some rounds, each with its init time in hours since 1970, its lead, and a row for each cell."""

    def close(self) -> Any:
        """What `Observer.collect` is handed."""


class Observer(Protocol):
    """Copies of it travel with the tasks."""

    def open(self, cells: slice, objects: Objects) -> TileObserver:
        """For one tile's part of one batch."""

    def collect(self, results: Sequence[Any]) -> None:
        """After each batch, with the results of its tiles in order."""
