"""The size of a round's errors, beside that of other rounds.

An unbounded variable's errors do not depend on its value. Those of rain or wind grow with the forecast amount, and a
dry day says little of a wet one. Without that, a dry season would unlearn the monsoon.
"""

from typing import NamedTuple

import numpy as np

from models.adaptive.history import AMOUNT
from models.method import Arrays

DRY = 0.2
"""The share of the usual amount that keeps a dry forecast's errors above 0."""
LEAST_RELEVANCE, MOST_RELEVANCE = 0.03, 1.5
TINY = 1e-9


class Scale(NamedTuple):
    """Each is `(cell, 1)`."""

    factor: np.ndarray
    """Biases and errors are kept in units of this."""
    relevance: np.ndarray
    """What the round can teach, beside a usual one."""
    amount: np.ndarray
    """The plain mean of the raw experts, and 0 for an unbounded variable."""

    @property
    def dryness(self) -> np.ndarray:
        """About 1 if every member is at the bound, and 0 from 40% of the usual amount on."""
        return np.maximum(1 - 1.5 * self.relevance, 0)

    @classmethod
    def constant(cls, cells: int) -> "Scale":
        return cls(np.ones((cells, 1)), np.ones((cells, 1)), np.zeros((cells, 1)))

    @classmethod
    def by_amount(cls, state: Arrays, amount: np.ndarray) -> "Scale":
        usual = usual_amount(state, amount)
        relevance = np.minimum(np.sqrt(amount / usual) + LEAST_RELEVANCE, MOST_RELEVANCE)
        return cls(np.sqrt(amount + DRY * usual), relevance, amount)


def usual_amount(state: Arrays, amount: np.ndarray) -> np.ndarray:
    """That of a wet day, today's included. Always above 0."""
    return AMOUNT.read(state)[0].mean(amount, amount + TINY) + TINY
