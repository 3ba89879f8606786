"""The blocks of cells that are stored and computed together. No result depends on where they are cut."""

from dataclasses import dataclass

import numpy as np

from adaweather.domain import Grid
from models.method import Cells
from workers.product import Product

TILE_BYTES = 48 * 2**20
_ROW_BYTES = 2560
"""About what one lead of one cell takes in state, quantiles and scores."""


@dataclass(frozen=True)
class Tile:
    cells: slice
    positions: Cells
    places: np.ndarray
    """The cells in it that serve a place."""
    patches: dict[int, np.ndarray]
    """By the cell of any place, the part of its patch in this tile, counted from the tile's start."""

    @property
    def size(self) -> int:
        return self.cells.stop - self.cells.start


def rows_per_cell(product: Product) -> int:
    return len(product.settings.leads) * len(product.settings.variables)


def cells_within(budget: int, each: int) -> int:
    """The largest power of two that fits, so that files and chunks of any size line up."""
    return 1 << max(budget // each, 1).bit_length() - 1


def tile_cells(product: Product) -> int:
    members = sum(expert.members for expert in product.settings.experts.values())
    return cells_within(TILE_BYTES, rows_per_cell(product) * (_ROW_BYTES + 4 * members))


def cut_cells(cells: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, cells)) for start in range(0, cells, size)]


def cut_into_tiles(product: Product) -> list[Tile]:
    domain, size = product.domain, tile_cells(product)
    places = np.unique([place.cell for place in product.places]).astype(int)
    heights = np.full(domain.size, np.nan) if domain.elevation is None else np.ravel(domain.elevation)
    tiles = [
        Tile(
            cells,
            Cells(cells.start, domain.latitude[cells], domain.longitude[cells], heights[cells]),
            places[(places >= cells.start) & (places < cells.stop)],
            {},
        )
        for cells in cut_cells(domain.size, size)
    ]
    for cell in places.tolist() if isinstance(domain, Grid) else ():
        numbers, offsets = np.divmod(domain.patch(cell), size)
        for number in np.unique(numbers):
            tiles[number].patches[cell] = offsets[numbers == number]
    return tiles
