"""Who is compared on a variable, and over which runs."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adaweather.variable import Variable

HINDSIGHT = "hindsight"
"""The best fixed mixture of the raw experts for each stream and cell."""
ONE_MIXTURE = "one mixture"
"""The best one for each stream, over all cells."""
BEST_BY_LEAD = "the best expert of each lead"
YARDSTICKS = HINDSIGHT, ONE_MIXTURE, BEST_BY_LEAD
"""These are chosen afterwards, so nobody could have issued them."""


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
    """The index of the first run that is scored."""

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
    def diagonal(self) -> np.ndarray:
        """A mask of the pairs of an expert with itself."""
        return np.equal(*self.triangle)

    @cached_property
    def bounds(self) -> np.ndarray:
        """The variable's bounds in float32, as observations are. In float64, 19.7 would equal none of them."""
        bounds = self.variable.minimum, self.variable.maximum
        return np.array([bound for bound in bounds if bound is not None], np.float32)

    @cached_property
    def cycles(self) -> np.ndarray:
        return np.unique(self.run_hours % 24)

    @property
    def streams(self) -> int:
        return len(self.cycles) * len(self.leads)

    def stream(self, init_hours: np.ndarray, leads: np.ndarray) -> np.ndarray:
        return self.cycles.searchsorted(init_hours % 24) * len(self.leads) + self.leads.searchsorted(leads)

    def unpack(self, triangles: np.ndarray) -> np.ndarray:
        """Turns lower triangles into symmetric `(..., expert, expert)`."""
        rows, columns = self.triangle
        places = np.empty((len(self.experts), len(self.experts)), np.intp)
        places[rows, columns] = np.arange(len(rows))
        places[columns, rows] = np.arange(len(rows))
        return triangles[..., places]
