"""The weights of each method over time, averaged over a run's cells and leads."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from models.method import Arrays
from workers.evaluation.plan import Entrant


class WeightLog:
    def __init__(self, entrants: Sequence[Entrant], runs: Sequence[datetime]) -> None:
        self._entrants, self._runs = {entrant.name: entrant for entrant in entrants}, pd.DatetimeIndex(runs)
        self._sums: Arrays = {}

    def add(self, run: int, weights: Arrays) -> None:
        """Takes `Outcome.weights`."""
        for name, sums in weights.items():
            if name not in self._sums:
                self._sums[name] = np.zeros((len(self._runs), len(sums)))
            self._sums[name][run] += sums

    def table(self) -> pd.DataFrame:
        """`resolved_weight` hands the network's weight on to the raw experts, as the network weighed them."""
        tables = [self._table(name, sums) for name, sums in self._sums.items()]
        return pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()

    def _table(self, name: str, sums: np.ndarray) -> pd.DataFrame:
        method = self._entrants[name].method
        components, network = list(method.components), method.setup.network
        cells = sums[:, : len(components)].sum(axis=1)
        shares = sums[cells > 0] / cells[cells > 0, None]
        own, through_network = np.split(shares, [len(components)], axis=1)
        resolved = own.copy()
        if network:
            resolved[:, components.index(network)] = 0
            resolved[:, [components.index(expert) for expert in method.setup.experts[:-1]]] += through_network
        index = pd.MultiIndex.from_product(
            [[name], self._runs[cells > 0], components], names=["method", "init_time", "component"]
        )
        return pd.DataFrame({"weight": own.ravel(), "resolved_weight": resolved.ravel()}, index).reset_index()
