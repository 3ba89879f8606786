"""A freehand sketch of South Asia's coasts and mountains. Points are (longitude, latitude)."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from scipy.special import expit

from adaweather.domain import Grid
from workers.simulator.noise import SmoothNoise

Line = Sequence[tuple[float, float]]

# fmt: off
_MAINLAND = [
    (60, 25.3), (66.6, 25.2), (67.3, 24.2), (68.4, 23.5), (69.2, 22.8), (70.3, 22.9), (69.0, 22.3), (70.1, 21.1),
    (71.0, 20.7), (72.1, 21.2), (72.4, 22.2), (72.7, 21.1), (72.7, 19.0), (73.3, 17.0), (73.8, 15.4), (74.8, 12.9),
    (75.8, 11.2), (76.3, 9.8), (76.9, 8.5), (77.5, 8.1), (78.2, 8.9), (79.1, 9.3), (79.3, 10.2), (79.9, 10.3),
    (79.8, 11.7), (80.4, 13.1), (80.1, 15.2), (81.1, 15.9), (82.3, 16.6), (83.3, 17.7), (85.0, 19.3), (86.7, 20.3),
    (87.0, 21.4), (88.2, 21.7), (90.2, 21.9), (91.4, 22.7), (92.0, 21.3), (93.6, 19.4), (94.5, 17.6), (94.3, 16.0),
    (95.4, 15.8), (96.9, 17.2), (97.7, 16.2), (98.2, 13.8), (98.7, 11.5), (98.5, 8), (115, 0), (115, 60), (50, 60),
    (60, 25.3),
]
_SRI_LANKA = [(80.1, 9.8), (81.2, 8.6), (81.9, 7.2), (81.6, 6.4), (80.6, 5.9), (80.0, 6.3), (79.8, 8.1), (80.1, 9.8)]
_HIMALAYAN_FRONT = [
    (68, 29.5), (70, 32), (72, 34.3), (74, 33.6), (76, 32.5), (78, 30.7), (80, 29.5), (82, 28.6), (84, 27.9),
    (86, 27.3), (88, 27.1), (92, 27.2), (94, 28.1), (96, 28.7), (98, 27.3),
]
_RIDGES: list[tuple[Line, float, float]] = [  # Crest, height in metres, half-width in degrees
    ([(73.8, 20.5), (73.9, 17), (75.3, 13.3), (76.7, 11.3), (77.3, 9.2)], 750, 0.45),  # Western Ghats
    ([(76, 19), (77.3, 13.3)], 600, 2.2),  # Deccan
    ([(76, 23), (81, 22.7), (85, 23.2)], 430, 1.5),  # Central highlands
    ([(81.8, 18), (84, 20)], 600, 0.7),  # Eastern Ghats
    ([(73.2, 24.4), (75.5, 27)], 350, 0.6),  # Aravalli
    ([(90.5, 25.5), (92.3, 25.5)], 1000, 0.35),  # Meghalaya
    ([(94.3, 19.5), (93.4, 22.5), (94.5, 25.5), (96.5, 27)], 1300, 0.6),  # Arakan
    ([(97.5, 19.5), (98, 26)], 1200, 1.0),  # Shan
    ([(80.7, 7.2), (80.7, 6.9)], 1100, 0.35),  # Sri Lanka's highlands
]
# fmt: on


class Geography:
    """Fields of shape `(latitude, longitude)`."""

    def __init__(self, grid: Grid) -> None:
        self.longitude, self.latitude = np.meshgrid(grid.columns, grid.rows)
        self.inland = np.maximum(self._depth_inside(_MAINLAND), self._depth_inside(_SRI_LANKA))
        """Degrees from the coast, negative at sea."""
        self.land = expit(self.inland / 0.1)
        rough = SmoothNoise(grid, 0.6)
        self.roughness = rough.field(rough.draw(np.random.default_rng(0)))
        """The terrain's fine detail, in standard deviations. No seed moves a mountain."""
        relief = 120 * np.tanh(np.maximum(self.inland, 0) / 3) + self._plateau() + self._ridges()
        self.elevation = self.land * relief * (1 + 0.08 * self.roughness)

    def near(self, line: Line, reach: float) -> np.ndarray:
        """1 on a line, fading over `reach` degrees."""
        return np.exp(-((self._distance(line) / reach) ** 2))

    def _plateau(self) -> np.ndarray:
        front = np.interp(self.longitude, *np.transpose(_HIMALAYAN_FRONT))
        height = np.interp(self.longitude, [68, 72, 77, 92, 98], [2000, 3200, 4800, 4800, 4100])
        tarim_basin = self.near([(78.5, 38.6), (87, 39)], 1.9)
        return height * expit((self.latitude - front - 0.4) / 0.3) * (1 - 0.85 * tarim_basin)

    def _ridges(self) -> np.ndarray:
        return np.linalg.norm([height * self.near(crest, width) for crest, height, width in _RIDGES], axis=0)

    def _distance(self, line: Line) -> np.ndarray:
        points = self.longitude + 1j * self.latitude
        nearest = np.full(points.shape, np.inf)
        for start, end in pairwise(complex(*point) for point in line):
            along = np.clip(((points - start) / (end - start)).real, 0, 1)
            nearest = np.minimum(nearest, np.abs(points - start - along * (end - start)))
        return nearest

    def _depth_inside(self, ring: Line) -> np.ndarray:
        inside = np.zeros(self.latitude.shape, bool)
        for (x0, y0), (x1, y1) in pairwise(ring):
            if y0 != y1:
                crossing = x0 + (self.latitude - y0) * (x1 - x0) / (y1 - y0)
                inside ^= ((y0 > self.latitude) != (y1 > self.latitude)) & (self.longitude < crossing)
        return np.where(inside, 1, -1) * self._distance(ring)
