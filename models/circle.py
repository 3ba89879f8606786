"""Directions as angles from the experts' mean direction, which any method can blend as it would a temperature."""

from dataclasses import replace

import numpy as np

from models.crps import median, unwrap
from models.method import Case, Issued


class Bearing:
    """The circle of each row, cut open opposite the mean of the experts' directions."""

    def __init__(self, case: Case, circle: float) -> None:
        self.circle = circle
        self.radians = _mean_direction(case, circle)
        self.origin = (self.radians * circle / (2 * np.pi)).astype(np.float32)[:, None]
        """The mean direction in the variable's unit, as `(row, 1)`."""
        angles = tuple(np.sort(self._shorter_way(members - self.origin)) for members in case.members)
        self.case = Case(angles, case.valid_day, self.radians)
        """The same case, in angles from the origin."""

    def serve(self, issued: Issued) -> Issued:
        """Turns a forecast of angles into a table of directions, as `models.crps.unwrap` describes it."""
        middle = median(issued.quantiles)[:, None]
        margin = self.circle * 1e-6  # This keeps the median inside the circle after rounding.
        direction = np.clip((middle + self.origin) % self.circle, margin, self.circle - margin)
        from_median = (issued.quantiles - middle).clip(-self.circle / 2, self.circle / 2)
        return replace(issued, quantiles=direction + from_median)

    def recall(self, issued: Issued) -> Issued:
        """Turns a served table back into angles."""
        middle = median(issued.quantiles)[:, None]
        return replace(issued, quantiles=issued.quantiles - middle + self._shorter_way(middle - self.origin))

    def observe(self, observation: np.ndarray, recalled: Issued) -> np.ndarray:
        """An observed direction as an angle, within half a turn of the forecast's median."""
        return unwrap(observation - self.origin[:, 0], recalled.quantiles, self.circle)

    def _shorter_way(self, angles: np.ndarray) -> np.ndarray:
        return angles - self.circle * np.round(angles / self.circle)


def _mean_direction(case: Case, circle: float) -> np.ndarray:
    """In radians, the direction of the sum of unit vectors. Each expert counts alike, whatever its size."""
    resultant = np.zeros(case.rows, complex)
    for members in case.members:
        vectors = np.exp(2j * np.pi / circle * members)
        is_known = ~np.isnan(members)
        resultant += vectors.sum(axis=1, where=is_known) / np.maximum(is_known.sum(axis=1), 1)
    return np.angle(resultant)
