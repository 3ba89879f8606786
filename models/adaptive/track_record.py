"""The running means that a row keeps of its past, and what it borrows from the other cells.

All half-lives are in rounds, and are guesses. The names of the `Averages` are those of stored arrays.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from models.adaptive.averages import Averages, WeightedSums
from models.adaptive.columns import unstack
from models.method import Arrays

LATEST = 0.6
"""A half-life so short that the mean stands for the newest round alone."""
FAST = 4
"""The half-life at which a sudden change of bias shows."""
RECENT = 14.0
"""The half-life of the present spell of weather."""

BIASES = Averages("biases", (LATEST, FAST, 30, 150))
"""Each raw expert's mean, less the observation. `Biases` names the four half-lives."""
MISSES = Averages("misses", (3, 100))
"""Each component's absolute error, lately and usually, without the help of the freshest observation."""
CLIMATE = Averages("climate", (LATEST, RECENT, 90))
"""The columns of `ExpertSummary`."""
AMOUNT = Averages("amount", (400,))
"""The forecast amount, weighted by itself. That is the amount of a wet day, however rare such days are."""
SKEW = Averages("skew", (300,))
"""One column, whose mean is 0 if the blend's errors are symmetric."""
CROSS_VARIABLE = Averages("levels", (30,))
"""What was forecast of the other variables, over the same rounds as the bias."""

UNPROVEN = 0.01
"""The weight of a first observation that is far from the forecast. Two of them prove a bias, and one does not."""
BORROWED_CELLS = 15.0
"""However large it is, the rest of the domain counts as no more than this many cells. A guess."""


class Biases(NamedTuple):
    """The sums of `BIASES`, from the shortest half-life to the longest. Their columns are the experts."""

    latest: WeightedSums
    fast: WeightedSums
    medium: WeightedSums
    slow: WeightedSums

    @classmethod
    def read(cls, state: Arrays) -> "Biases":
        return cls(*BIASES.read(state))

    def settled(self) -> np.ndarray:
        """The bias of the last month or so. Where that has few observations, the long record fills in."""
        return self.medium.mean(prior=self.slow.mean(), weight=1)


class Misses(NamedTuple):
    """The sums of `MISSES`. Their columns are the components: the regression, and then the experts."""

    recent: WeightedSums
    usual: WeightedSums

    @classmethod
    def read(cls, state: Arrays) -> "Misses":
        return cls(*MISSES.read(state))


class ExpertSummary(NamedTuple):
    """What the experts say together. Each array is `(row, 1)`."""

    centre: np.ndarray
    """The consensus, which is the weighted mean of the corrected experts."""
    spread: np.ndarray
    """The standard deviation within the ensembles, over the growth factor."""
    disagreement: np.ndarray
    """The standard deviation between the experts, over the growth factor."""

    @classmethod
    def of(cls, table: np.ndarray) -> "ExpertSummary":
        return cls(*unstack(table))


@dataclass(frozen=True)
class TrackRecord:
    """All that is known of the past when a forecast is made."""

    state: Arrays
    domain: Arrays | None
    """The borrowed share of all cells' sums, with one row for each lead. It is None if there is only one cell."""
    age: np.ndarray
    """`(row, 1)`: the rounds from the row's newest observation to the valid time."""
    observed_leads: int
    """How many of the first leads are no later than the newest observation. They take nothing from other leads, which
    may have learned the very observation that will score them."""
    bias_doubt: np.ndarray | float = 0.0
    """The likely error of a bias that was taken from the neighbours, over the growth factor."""

    @cached_property
    def biases(self) -> Biases:
        return Biases.read(self.state)

    @cached_property
    def misses(self) -> Misses:
        return Misses.read(self.state)

    def for_each_cell(self, by_lead: np.ndarray) -> np.ndarray:
        """Repeats a table of the domain, which has one row for each lead, to match the rows here."""
        cells = len(self.age) // len(by_lead)
        return by_lead.T.repeat(cells, axis=1).T


def borrow(sums: Arrays, cells: np.ndarray) -> Arrays:
    """What a cell takes of the domain's sums. `cells` counts, for each lead, those that have learned anything.

    The errors of cells are correlated. With a correlation of r between any two, n cells are worth about n / (1 + n r)
    independent ones, and r is 1 / `BORROWED_CELLS`.
    """
    others = np.maximum(cells - 1, 0)
    worth = np.maximum(others / (1 + others / BORROWED_CELLS), 1)
    share = worth / np.maximum(cells, 1)
    return {name: (share * total.T).T for name, total in sums.items()}
