"""The running means that a cell keeps of its past, and what it borrows of the other cells'."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from models.adaptive.fading import Averages, Tally
from models.method import Arrays

LATEST, RECENT = 0.6, 14.0
"""Half-lives, in rounds: of what stands for the newest round alone, and for the present spell of weather."""

BIASES = Averages("biases", (LATEST, 4, 30, 150))
"""Each raw expert's mean, less the observation."""
MISSES = Averages("misses", (3, 100))
"""Each component's absolute error."""
CLIMATE = Averages("climate", (LATEST, RECENT, 90))
"""The columns of `Weather`."""
AMOUNT = Averages("amount", (400,))
"""Of a bounded variable, the forecast amount weighted by itself: that of a wet day, however rare those are."""
SKEW = Averages("skew", (300,))
"""One column, whose mean is 0 if the blend's errors are symmetric."""

BORROWED_CELLS = 15.0
"""However large, the rest of the domain counts for no more than this many cells: its errors are not independent."""


class Weather(NamedTuple):
    """What the experts say together. Each is `(cell, 1)`."""

    centre: np.ndarray
    """The weighted mean of the corrected experts."""
    spread: np.ndarray
    """Within the experts, over the scale."""
    disagreement: np.ndarray
    """Between them, over the scale."""

    @classmethod
    def of(cls, columns: np.ndarray) -> "Weather":
        return cls(*columns.T[:, :, None])


@dataclass(frozen=True)
class History:
    """All that is known when a forecast is made."""

    state: Arrays
    domain: Arrays | None
    """The borrowed share of all cells' sums, with one row for each lead. None if no two cells have learned."""
    age: np.ndarray
    """`(cell, 1)`: the rounds from the cell's newest observation to the valid time."""

    @classmethod
    def of(cls, state: Arrays, pooled: Arrays, valid_day: np.ndarray, interval_days: float) -> "History":
        cells = pooled["cells"]
        age = np.clip((valid_day - state["clock"]) / interval_days, 0, 500)[:, None]
        if cells.max() < 2:
            return cls(state, None, age)
        others = np.maximum(cells - 1, 0)
        share = others / (1 + others / BORROWED_CELLS) / (others + 1)
        return cls(state, {name: (share * sums.T).T for name, sums in pooled.items()}, age)

    def borrow(self, averages: Averages) -> list[Tally]:
        """The domain's means, with its lead's in each row."""
        sums = (self.domain or {})[averages.name]
        return averages.read({averages.name: sums.repeat(len(self.age) // len(sums), axis=0)})
