"""Where an observation, and some thresholds, fall in a forecast: all that calibration is judged by."""

import numpy as np

from models.kernels import frozen, kernel
from models.method import LEVELS

PIT_BINS = 10
CERTAIN = 10_000
"""A probability of 1, as it is stored."""
PIT, INSIDE, CHANCES = 0, 1, 2
"""The columns of a mark: the bin of the PIT; 2 inside the 10-90% interval and 1 inside the 1-99% one only; and from
`CHANCES` on, the chance of exceeding each threshold."""

_TABLE_LEVELS, _NO_LEVELS = frozen(LEVELS), frozen(np.empty(0))


def mark(
    values: np.ndarray, observation: np.ndarray, thresholds: np.ndarray, lots: np.ndarray, *, is_table: bool
) -> np.ndarray:
    """Uint16 `(cell, column)` for a table of quantiles, or for members in the layout of `Case.members`.

    `lots`, uniform on [0, 1), break ties such as a dry day under a forecast with mass at zero. The PIT of members is
    the observation's rank among them. A cell without a forecast gets zeros.
    """
    marks = np.zeros((len(values), CHANCES + len(thresholds)), np.uint16)
    data = (frozen(each, np.float32) for each in (values, observation, thresholds))
    _mark(*data, frozen(lots), _TABLE_LEVELS if is_table else _NO_LEVELS, marks)
    return marks


@kernel
def _mark(
    values: np.ndarray,
    observation: np.ndarray,
    thresholds: np.ndarray,
    lots: np.ndarray,
    levels: np.ndarray,
    marks: np.ndarray,
) -> None:
    for cell in range(len(values)):
        count = values.shape[1]
        while count and np.isnan(values[cell, count - 1]):
            count -= 1
        if count == 0 or np.isnan(observation[cell]):
            continue
        row = values[cell, :count]
        below, up_to = _cdf(row, levels, observation[cell], False), _cdf(row, levels, observation[cell], True)
        pit = below + lots[cell] * (up_to - below)
        if len(levels) == 0:
            pit = (count * pit + lots[cell]) / (count + 1)
        marks[cell, PIT] = min(int(pit * PIT_BINS), PIT_BINS - 1)
        marks[cell, INSIDE] = int(up_to >= 0.1 and below <= 0.9) + int(up_to >= 0.01 and below <= 0.99)
        for index in range(len(thresholds)):
            marks[cell, CHANCES + index] = int(CERTAIN * (1 - _cdf(row, levels, thresholds[index], True)) + 0.5)


@kernel
def _cdf(row: np.ndarray, levels: np.ndarray, value: float, inclusive: bool) -> float:
    """P(X < value), or P(X ≤ value): linear between a table's levels, and in steps where there are none."""
    rank = 0
    for index in range(len(row)):
        rank += row[index] <= value if inclusive else row[index] < value
    if len(levels) == 0 or rank == 0 or rank == len(row):
        return rank / len(row)
    share = (value - row[rank - 1]) / (row[rank] - row[rank - 1])
    return levels[rank - 1] + share * (levels[rank] - levels[rank - 1])
