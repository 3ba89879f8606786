"""The sums that a backtest ends with. Every table and figure is made from them."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import cached_property
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from models.method import Arrays, add_pooled
from workers.evaluation.evaluation import BEST_BY_LEAD, YARDSTICKS, Examine, evaluate
from workers.evaluation.feed import Stream
from workers.evaluation.scorebook import Layout
from workers.product import Product


class Scores(NamedTuple):
    """Sums with a last axis of rows. The last row has every case."""

    cases: np.ndarray
    crps: np.ndarray

    @classmethod
    def of(cls, stacked: np.ndarray) -> "Scores":
        """From `(..., 2, row)`."""
        return cls(stacked[..., 0, :], stacked[..., 1, :])

    @property
    def mean(self) -> np.ndarray:
        """NaN without cases."""
        return ratio(self.crps, self.cases)

    @property
    def comparable(self) -> np.ndarray:
        """The mean of the rows that have every case, and NaN for the others."""
        return np.where(self.cases == self.cases[..., -1:], self.mean, np.nan)


def ratio(above: np.ndarray, below: np.ndarray) -> np.ndarray:
    """NaN where `below` is 0."""
    return above / np.where(below == 0, np.nan, below)


@dataclass
class Results:
    """`methods` are the ranked rows, as they were asked for."""

    product: Product
    layout: Layout
    methods: tuple[str, ...]
    runs: Sequence[datetime]
    verified: int = 0
    """Cases with an observation and any expert."""
    by_lead: dict[int, Arrays] = field(default_factory=dict)
    """The sums of `evaluation`, for each lead that has cases."""
    by_cell: np.ndarray = field(default_factory=lambda: np.zeros(()))
    """`(cell, 2, row)`."""

    def gather(self, examine: Examine) -> None:
        """Add up the books of all tiles."""
        cycles = sorted({time.hour for time in self.runs[self.layout.first_run :]})
        for lead in self.product.settings.leads:
            if parts := [part for cycle in cycles if (part := evaluate(examine, Stream(cycle, lead)))]:
                self.by_lead[lead] = add_pooled([part.sums for part in parts])
                self.verified += sum(part.verified for part in parts)
        self.by_cell = np.concatenate(examine(attrgetter("by_cell")))

    @cached_property
    def rows(self) -> tuple[str, ...]:
        return self.layout.forecasters + YARDSTICKS

    def row(self, name: str) -> int:
        return self.rows.index(name)

    @cached_property
    def expert_rows(self) -> np.ndarray:
        return len(self.layout.entrants) + np.arange(len(self.layout.experts))

    @cached_property
    def overall(self) -> Arrays:
        return add_pooled(list(self.by_lead.values()))

    @cached_property
    def scored_runs(self) -> np.ndarray:
        """The indices of the runs that have cases."""
        return np.flatnonzero(Scores.of(self.overall["by_run"]).cases[:, -1])

    def best_expert(self, scores: Scores) -> np.ndarray:
        """The row of the best raw expert among those that have every case, or else of each lead's best."""
        means = np.nan_to_num(scores.comparable[..., self.expert_rows], nan=np.inf)
        return np.where(
            np.isfinite(means).any(axis=-1), self.expert_rows[means.argmin(axis=-1)], self.row(BEST_BY_LEAD)
        )
