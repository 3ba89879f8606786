"""Directions as angles from the experts' mean direction, which any method can blend as it would a temperature."""

from dataclasses import replace

import numpy as np

from models.crps import median, unwrap
from models.method import Case, Issued


class Bearing:
    """The circle of each row, cut open opposite the mean of the experts' directions."""

    def __init__(self, case: Case, circle: float) -> None:
        self.circle = circle
        pull = np.zeros(case.rows, complex)
        for members in case.members:
            arrows, known = np.exp(2j * np.pi / circle * members), ~np.isnan(members)
            pull += arrows.sum(axis=1, where=known) / np.maximum(known.sum(axis=1), 1)
        self.radians = np.angle(pull)
        self.origin = (self.radians * circle / (2 * np.pi)).astype(np.float32)[:, None]
        self.case = Case(
            tuple(np.sort(self._turn(each - self.origin)) for each in case.members), case.valid_day, self.radians
        )
        """The same case, in angles from the origin."""

    def serve(self, issued: Issued) -> Issued:
        """From angles to a table of directions, as `models.crps.unwrap` describes it."""
        middle = median(issued.quantiles)[:, None]
        margin = self.circle * 1e-6  # so that rounding leaves the median inside
        direction = np.clip((middle + self.origin) % self.circle, margin, self.circle - margin)
        return replace(
            issued, quantiles=direction + (issued.quantiles - middle).clip(-self.circle / 2, self.circle / 2)
        )

    def recall(self, issued: Issued) -> Issued:
        """From a served table back to angles."""
        middle = median(issued.quantiles)[:, None]
        return replace(issued, quantiles=issued.quantiles - middle + self._turn(middle - self.origin))

    def observe(self, observation: np.ndarray, recalled: Issued) -> np.ndarray:
        return unwrap(observation - self.origin[:, 0], recalled.quantiles, self.circle)

    def _turn(self, angles: np.ndarray) -> np.ndarray:
        return angles - self.circle * np.round(angles / self.circle)
