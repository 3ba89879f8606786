"""What the leads of a run lend each other.

Leads at the same hour of the day err alike. So a lead's sums are smoothed with a kernel, as in a local regression. The
kernel is a Gaussian over the hour of the day, times a factor for each whole day between two leads.
"""

import numpy as np
from scipy.sparse import csr_array

REGRESSION_HOURS, REGRESSION_DAY = 1.5, 0.5
"""The Gaussian's deviation and the factor for a day, for the regressions. They come from a trial on hourly Budva."""
MEAN_HOURS, MEAN_DAY = 0.8, 0.2
"""The same for biases and error scales, which change faster with the lead. Guesses."""
OFFSETS = (-6, -3, -1, 1, 3)
"""In hours, the neighbouring leads that serve as predictors. They come from the same trial."""
_LEAST_LIKENESS = 1e-3


class LeadWeights:
    """Matrices over a product's leads, for `mix`."""

    def __init__(self, leads: tuple[int, ...]) -> None:
        self.hours = np.array(leads, float)
        likeness = _likeness(self.hours, MEAN_HOURS, MEAN_DAY)
        self.averaging = likeness / likeness.sum(axis=1, keepdims=True)
        """Averages the sums of similar leads."""
        likeness = _likeness(self.hours, REGRESSION_HOURS, REGRESSION_DAY)
        self.adding = likeness / np.sqrt(likeness.sum(axis=1, keepdims=True))
        """Adds them up. Their errors are far from independent, so n leads count as √n, which is a guess."""
        knots = _knots(leads)
        self.to_knots = self.adding[self.hours.searchsorted(knots)]
        """Adds them up only for the knots, the few leads at which a regression is solved."""
        self.from_knots = _interpolation(self.hours, knots)
        """Interpolates from the knots to all leads."""
        self.offsets = _interpolation((np.array(OFFSETS)[:, None] + self.hours).ravel(), self.hours)
        """Interpolates to all leads moved by the first of `OFFSETS`, then by the second, and so on."""

    def __len__(self) -> int:
        return len(self.hours)


def mix(matrix: np.ndarray | csr_array, rows: np.ndarray) -> np.ndarray:
    """Apply a matrix over the leads to rows that lie lead by lead."""
    if matrix.shape == (1, 1):
        return rows
    by_lead = rows.reshape(matrix.shape[1], -1)
    return (matrix @ by_lead).reshape(-1, *rows.shape[1:])


def _likeness(hours: np.ndarray, deviation: float, per_day: float) -> np.ndarray:
    """The kernel, as `(lead, lead)`."""
    hours_apart = hours[:, None] - hours
    apart_on_the_clock = (hours_apart + 12) % 24 - 12
    days_apart = abs(hours_apart - apart_on_the_clock) / 24
    likeness = np.exp(-0.5 * (apart_on_the_clock / deviation) ** 2) * per_day**days_apart
    return np.where(likeness > _LEAST_LIKENESS, likeness, 0).astype(np.float32)


def _interpolation(wanted: np.ndarray, known: np.ndarray) -> csr_array:
    """The matrix `(wanted, known)` that interpolates linearly, and holds the ends."""
    return csr_array(np.array([np.interp(wanted, known, peak) for peak in np.eye(len(known))]).T)


def _knots(leads: tuple[int, ...]) -> np.ndarray:
    """The first and the last lead, and between them leads at least 2 h apart, or 3 h after the second day."""
    knots = [leads[0]]
    for lead in leads[1:]:
        least_gap = 2 if lead <= 48 else 3
        if lead - knots[-1] >= least_gap or lead == leads[-1]:
            knots.append(lead)
    return np.array(knots, float)
