"""The running means that a row keeps of its past, and what it borrows of other rows'."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.adaptive.averages import Averages, WeightedSums
from models.method import Arrays

LATEST, RECENT = 0.6, 14.0
"""Half-lives, in rounds: of what stands for the newest round alone, and for the present spell of weather."""

BIASES = Averages("biases", (LATEST, 4, 30, 150))
"""Each raw expert's mean, less the observation."""
MISSES = Averages("misses", (3, 100))
"""Each component's absolute error, without the help of the freshest observation."""
CLIMATE = Averages("climate", (LATEST, RECENT, 90))
"""The columns of `ExpertSummary`."""
AMOUNT = Averages("amount", (400,))
"""The forecast amount weighted by itself: that of a wet day, however rare those are."""
SKEW = Averages("skew", (300,))
"""One column, whose mean is 0 if the blend's errors are symmetric."""
OTHER_LEVELS = Averages("levels", (30,))
"""What was forecast of the other variables, over the same rounds as the bias."""

UNPROVEN = 0.01
"""The weight of a first observation that is far from the forecast. Two of them prove a bias, and one does not."""
BORROWED_CELLS = 15.0
"""However large, the rest of the domain counts for no more than this many cells: its errors are not independent."""


class ExpertSummary(NamedTuple):
    """What the experts say together. Each is `(row, 1)`."""

    centre: np.ndarray
    """The weighted mean of the corrected experts."""
    spread: np.ndarray
    """Within the experts, over the scale."""
    disagreement: np.ndarray
    """Between them, over the scale."""

    @classmethod
    def of(cls, columns: np.ndarray) -> "ExpertSummary":
        return cls(*columns.T[:, :, None])


@dataclass(frozen=True)
class TrackRecord:
    """All that is known of the past when a forecast is made."""

    state: Arrays
    domain: Arrays | None
    """The borrowed share of all cells' sums, with one row for each lead. None if there is only one cell."""
    age: np.ndarray
    """`(row, 1)`: the rounds from the row's newest observation to the valid time."""
    past: int
    """How many of the first leads are no later than the newest observation. They take nothing from other leads, which
    may have learned the very observation that will score them."""
    doubt: np.ndarray | float = 0.0
    """Over the scale, the likely error of a bias that was taken from the neighbours."""

    @cached_property
    def biases(self) -> list[WeightedSums]:
        return BIASES.read(self.state)

    @cached_property
    def misses(self) -> list[WeightedSums]:
        return MISSES.read(self.state)

    def spread_out(self, of_leads: np.ndarray) -> np.ndarray:
        """From a row for each lead of the domain to the rows here."""
        return of_leads.T.repeat(len(self.age) // len(of_leads), axis=1).T


def borrow(sums: Arrays, cells: np.ndarray) -> Arrays:
    """What a cell takes of the sums of all `cells` that have learned, by lead."""
    others = np.maximum(cells - 1, 0)
    share = np.maximum(others / (1 + others / BORROWED_CELLS), 1) / np.maximum(cells, 1)
    return {name: (share * each.T).T for name, each in sums.items()}
