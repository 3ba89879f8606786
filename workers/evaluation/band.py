"""A history opened anew on another machine, which reads only the rows of a grid that hold its own cells."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from datetime import datetime

import numpy as np

from adaweather.config.source import TRUTH
from adaweather.domain import Grid
from adaweather.errors import InputError
from adaweather.times import format_time
from workers.evaluation.feed import Feed, History
from workers.product import Product
from workers.sources import open_source
from workers.sources.source import Field, Source


def reopen(history: History, cells: slice) -> Feed:
    return Feed(history, {name: _open(history, name, cells) for name in history.offered}, cells.start)


def _open(history: History, name: str, cells: slice) -> Source:
    """The truth is small and is read whole. So is an expert that does not reach the band."""
    product, times = history.product, history.offered[name]
    choices = [(product, 0)] if name == TRUTH else [_band(product, cells), (product, 0)]
    for choice, first_cell in choices:
        source = open_source(choice, name)
        if not (missing := set(times).difference(source.available(times[0], times[-1]) if times else ())):
            return _Cut(source, slice(cells.start - first_cell, cells.stop - first_cell))
    cause = f"A Dask worker cannot read {name!r} at {format_time(min(missing))}."
    raise InputError(" ".join([cause, "Give all workers its files under the same path, or use S3.", *source.problems]))


def _band(product: Product, cells: slice) -> tuple[Product, int]:
    """The product on the rows that hold these cells, and its first cell. A spare row keeps the edges of the others."""
    grid = product.domain
    if not isinstance(grid, Grid):
        return product, 0
    width = len(grid.columns)
    rows = slice(max(cells.start // width - 1, 0), (cells.stop - 1) // width + 2)
    elevation = None if grid.elevation is None else np.reshape(grid.elevation, grid.shape)[rows].ravel()
    settings = product.settings.model_copy(update={"places": {}})
    return Product(product.name, settings, Grid(grid.rows[rows], grid.columns, elevation)), rows.start * width


class _Cut(Source):
    """Some cells of another source. Of its remarks, only those that come from reading: the others are known."""

    def __init__(self, source: Source, cells: slice) -> None:
        self._source, self._cells = source, cells
        self.problems, self.notes = source.problems, source.notes = [], []

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        return self._source.available(since, until)

    def read(self, times: Sequence[datetime], leads: Sequence[int] | None = None) -> Iterator[Field]:
        return (replace(field, values=field.values[:, self._cells]) for field in self._source.read(times, leads))
