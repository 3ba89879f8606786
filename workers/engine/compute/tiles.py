"""The blocks of cells that are stored and computed together. No result depends on where they are cut."""

from dataclasses import dataclass

import numpy as np

from adaweather.domain import Grid
from models.method import Cells
from workers.product import Product

TILE_BYTES = 48 * 2**20
"""About how much memory one run takes on one tile."""
_ROW_BYTES = 2560
"""About what one lead of one cell takes in state, quantiles and scores."""
_MEMBER_BYTES = 4


@dataclass(frozen=True)
class Tile:
    cells: slice
    positions: Cells
    places: np.ndarray
    """The cells in this tile that serve a place."""
    patches: dict[int, np.ndarray]
    """By the cell of any place, the part of its patch that lies in this tile, counted from the tile's start."""

    @property
    def size(self) -> int:
        return self.cells.stop - self.cells.start


def rows_per_cell(product: Product) -> int:
    return len(product.settings.leads) * len(product.settings.variables)


def cells_within(budget: int, cost_of_cell: int) -> int:
    """The largest power of two that fits, and at least 1. Powers of two make files and chunks of any size line up."""
    fitting = max(budget // cost_of_cell, 1)
    return 2 ** (fitting.bit_length() - 1)


def tile_cells(product: Product) -> int:
    members = sum(expert.members for expert in product.settings.experts.values())
    return cells_within(TILE_BYTES, rows_per_cell(product) * (_ROW_BYTES + _MEMBER_BYTES * members))


def cut_cells(cells: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, cells)) for start in range(0, cells, size)]


def place_cells(product: Product) -> np.ndarray:
    """The cells that serve a place, in rising order."""
    return np.unique([place.cell for place in product.places]).astype(int)


def cut_into_tiles(product: Product) -> list[Tile]:
    domain = product.domain
    size = tile_cells(product)
    places = place_cells(product)
    heights = np.full(domain.size, np.nan) if domain.elevation is None else np.ravel(domain.elevation)
    tiles = [
        Tile(
            cells=cells,
            positions=Cells(cells.start, domain.latitude[cells], domain.longitude[cells], heights[cells]),
            places=places[(places >= cells.start) & (places < cells.stop)],
            patches={},
        )
        for cells in cut_cells(domain.size, size)
    ]
    if isinstance(domain, Grid):
        # A patch is the block of grid points around a place. It may reach into several tiles.
        for cell in places.tolist():
            tile_numbers, offsets = np.divmod(domain.patch(cell), size)
            for number in np.unique(tile_numbers):
                tiles[number].patches[cell] = offsets[tile_numbers == number]
    return tiles
