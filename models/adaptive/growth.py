"""The size of a round's errors, beside that of other rounds. Nothing here depends on the variable's unit.

Most variables' errors do not depend on their value. Those of an amount, such as rain or wind speed, grow with the
forecast, and a dry day says little of a wet one. Without that, a dry season would unlearn the monsoon.
"""

from typing import NamedTuple

import numpy as np

from models.method import Setup
from models.space import POWER

LEAST_AMOUNT = 0.01
"""The usual amount where nothing has ever been forecast: of the likely error, to the `POWER`."""
DRY = 0.2
"""The share of the usual amount that keeps a dry forecast's errors above 0."""
LEAST_RELEVANCE, MOST_RELEVANCE = 0.005, 1.5
TINY = 1e-9


class Scale(NamedTuple):
    """Each is `(row, 1)`."""

    factor: np.ndarray
    """Biases and errors are kept in units of this."""
    relevance: np.ndarray
    """What the round can teach, beside a usual one."""
    amount: np.ndarray
    """The mean of the raw experts, and 0 for a variable that is no amount."""

    @classmethod
    def constant(cls, rows: int) -> "Scale":
        return cls(np.ones((rows, 1)), np.ones((rows, 1)), np.zeros((rows, 1)))

    @classmethod
    def by_amount(cls, amount: np.ndarray, usual: np.ndarray) -> "Scale":
        relevance = np.minimum(np.sqrt(amount / usual) + LEAST_RELEVANCE, MOST_RELEVANCE)
        return cls(np.sqrt(amount + DRY * usual), relevance, amount)


def is_rain(setup: Setup) -> bool:
    return setup.declaration.family == "amount"


def least_amount(setup: Setup) -> float:
    likely = setup.declaration.likely_error
    return TINY if likely is None else LEAST_AMOUNT * likely**POWER
