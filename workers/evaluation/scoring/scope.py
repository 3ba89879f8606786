"""Who is compared on a variable, and over which runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adaweather.variable import Variable

HINDSIGHT, ONE_MIXTURE, BEST_BY_LEAD = YARDSTICKS = "hindsight", "one mixture", "the best expert of each lead"


@dataclass(frozen=True)
class ScoringScope:
    """A stream is one lead of one daily cycle. They are numbered cycle by cycle."""

    variable: Variable
    entrants: tuple[str, ...]
    experts: tuple[str, ...]
    thresholds: tuple[float, ...]
    leads: np.ndarray
    run_hours: np.ndarray
    """The init times of all runs, in hours since 1970."""
    first_run: int
    """The place among those of the first to be scored."""

    @property
    def forecasters(self) -> tuple[str, ...]:
        return self.entrants + self.experts

    @property
    def rows(self) -> tuple[str, ...]:
        """What the last axis of sums of CRPS stands for."""
        return self.forecasters + YARDSTICKS

    @cached_property
    def triangle(self) -> tuple[np.ndarray, np.ndarray]:
        """The pairs of experts, as rows and columns of a lower triangle."""
        return np.tril_indices(len(self.experts))

    @cached_property
    def bounds(self) -> list[float]:
        return [bound for bound in (self.variable.minimum, self.variable.maximum) if bound is not None]

    @cached_property
    def cycles(self) -> np.ndarray:
        return np.unique(self.run_hours % 24)

    @property
    def streams(self) -> int:
        return len(self.cycles) * len(self.leads)

    def stream(self, init_hours: np.ndarray, leads: np.ndarray) -> np.ndarray:
        return self.cycles.searchsorted(init_hours % 24) * len(self.leads) + self.leads.searchsorted(leads)

    def unpack(self, triangles: np.ndarray) -> np.ndarray:
        """Symmetric `(..., expert, expert)` from lower triangles."""
        rows, columns = self.triangle
        places = np.empty((len(self.experts),) * 2, np.intp)
        places[rows, columns] = places[columns, rows] = np.arange(len(rows))
        return triangles[..., places]
