"""What the leads of a run lend each other. Those at the same hour of the day err alike."""

import numpy as np
from scipy.sparse import csr_array

REGRESSION_HOURS, REGRESSION_DAY = 1.5, 0.5
"""For the regressions: the deviation of a Gaussian over the hour of the day, and the weight of a lead a day away."""
OFFSETS = (-6, -3, -1, 1, 3)
"""In hours, of the neighbouring leads that serve as predictors."""
MEAN_HOURS, MEAN_DAY = 0.8, 0.2
"""The same for biases and widths, which change faster with the lead."""


class LeadWeights:
    """Matrices over a product's leads, for `mix`."""

    def __init__(self, leads: tuple[int, ...]) -> None:
        self.hours = np.array(leads, float)
        self.averaging = self._likeness(self.hours, MEAN_HOURS, MEAN_DAY)
        self.averaging /= self.averaging.sum(axis=1, keepdims=True)
        self.adding = self._likeness(self.hours, REGRESSION_HOURS, REGRESSION_DAY)
        self.adding /= np.sqrt(self.adding.sum(axis=1, keepdims=True))  # their errors are far from independent
        knots = _thin(leads)
        self.to_knots = self.adding[self.hours.searchsorted(knots)]
        """Adds up the sums of similar leads, for the few at which a regression is solved."""
        self.from_knots = interpolation(self.hours, knots)
        self.offsets = interpolation((np.array(OFFSETS)[:, None] + self.hours).ravel(), self.hours)

    def __len__(self) -> int:
        return len(self.hours)

    def _likeness(self, hours: np.ndarray, deviation: float, per_day: float) -> np.ndarray:
        apart = hours[:, None] - self.hours
        of_day = (apart + 12) % 24 - 12
        weights = np.exp(-0.5 * (of_day / deviation) ** 2) * per_day ** (abs(apart - of_day) / 24)
        return np.where(weights > 1e-3, weights, 0).astype(np.float32)


def mix(matrix: np.ndarray | csr_array, rows: np.ndarray) -> np.ndarray:
    """Apply a matrix over the leads to rows that lie lead by lead."""
    if matrix.shape == (1, 1):
        return rows
    return (matrix @ rows.reshape(matrix.shape[1], -1)).reshape(-1, *rows.shape[1:])


def interpolation(wanted: np.ndarray, known: np.ndarray) -> csr_array:
    """The matrix that interpolates linearly, and holds the ends."""
    return csr_array(np.array([np.interp(wanted, known, peak) for peak in np.eye(len(known))]).T)


def _thin(leads: tuple[int, ...]) -> np.ndarray:
    """Leads at least 2 h apart, and 3 h after the second day."""
    knots = [leads[0]]
    for lead in leads[1:]:
        if lead - knots[-1] >= (2 if lead <= 48 else 3) or lead == leads[-1]:
            knots.append(lead)
    return np.array(knots, float)
