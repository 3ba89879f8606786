"""How the size of the errors follows the forecast.

The errors of a symmetric variable or a direction do not depend on its value. Those of a magnitude or an amount grow
with the forecast, even in the modelled `Space`. Their variance is taken to be linear in the forecast, as that of a
Poisson count is. A dry day also says little of a wet one, and counts for less. Otherwise a dry season would unlearn the
monsoon. The words are those of rain, and hold for calm and windy days alike.
"""

from typing import NamedTuple

import numpy as np

from models.declaration import Declaration
from models.space import POWER

DRY_SHARE = 0.2
"""The share of a wet day's variance that a dry forecast still has. A guess."""
LEAST_RELEVANCE, MOST_RELEVANCE = 0.005, 1.5
"""What the driest and the wettest round count, beside a usual wet one. Guesses."""
LEAST_AMOUNT = 0.01
"""The usual amount where nothing has ever been forecast, in likely errors to the `POWER`. A guess."""
_LEAST_UNDECLARED_AMOUNT = 1e-9
"""The same without a likely error. It only has to lie above 0 and below any real amount."""


class Growth(NamedTuple):
    """How one round compares with others. Each array is `(row, 1)`."""

    factor: np.ndarray
    """Errors are in proportion to this. Biases and errors are divided by it before they are averaged over rounds."""
    relevance: np.ndarray
    """The weight of the round in those averages."""
    amount: np.ndarray
    """The mean of the raw experts. It is 0 for a variable whose errors do not grow."""

    @classmethod
    def none(cls, rows: int) -> "Growth":
        return cls(factor=np.ones((rows, 1)), relevance=np.ones((rows, 1)), amount=np.zeros((rows, 1)))

    @classmethod
    def with_amount(cls, amount: np.ndarray, usual_amount: np.ndarray) -> "Growth":
        factor = np.sqrt(amount + DRY_SHARE * usual_amount)
        relevance = np.minimum(np.sqrt(amount / usual_amount) + LEAST_RELEVANCE, MOST_RELEVANCE)
        return cls(factor, relevance, amount)


def least_amount(declaration: Declaration) -> float:
    """What keeps the usual amount above 0, in the modelled space."""
    if declaration.likely_error is None:
        return _LEAST_UNDECLARED_AMOUNT
    return LEAST_AMOUNT * declaration.likely_error**POWER
