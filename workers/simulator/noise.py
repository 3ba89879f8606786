"""Random fields that are coherent in space, and series of them that are coherent in time."""

from collections.abc import Iterator

import numpy as np

from adaweather.domain import Grid

BOX = WEST, SOUTH, EAST, NORTH = 68.0, 6.0, 98.0, 38.0


class SmoothNoise:
    """Gaussian fields of unit variance, whose features are about `length` degrees across.

    They are drawn on a fixed lattice, so that one seed gives the same weather at any resolution.
    """

    def __init__(self, grid: Grid, length: float) -> None:
        self._grid, self._length = grid, length
        self._lattice_rows = np.arange(SOUTH - length, NORTH + 2 * length, length)
        self._lattice_columns = np.arange(WEST - length, EAST + 3 * length, length)
        self._north = self._kernel(grid.rows[:, None] - self._lattice_rows)

    def draw(self, random: np.random.Generator, *count: int) -> np.ndarray:
        """White noise on the lattice."""
        return random.standard_normal((*count, len(self._lattice_rows), len(self._lattice_columns)), np.float32)

    def series(self, random: np.random.Generator, persistence: float, *count: int) -> Iterator[np.ndarray]:
        """Endless draws, each correlated by `persistence` with the one before."""
        lattice = self.draw(random, *count)
        while True:
            yield lattice
            lattice = persistence * lattice + (1 - persistence**2) ** 0.5 * self.draw(random, *count)

    def field(self, lattice: np.ndarray, drift: float = 0.0) -> np.ndarray:
        """A draw as `(..., latitude, longitude)`, carried `drift` degrees east."""
        period = self._length * len(self._lattice_columns)
        offsets = (self._grid.columns[:, None] - self._lattice_columns - drift + period / 2) % period - period / 2
        return self._north @ lattice @ self._kernel(offsets).T

    def _kernel(self, offsets: np.ndarray) -> np.ndarray:
        weights = np.exp(-((offsets / self._length) ** 2))
        weights[weights < 1e-6] = 0  # Subnormal numbers would slow the products tenfold.
        return (weights / np.linalg.norm(weights, axis=1, keepdims=True)).astype(np.float32)
