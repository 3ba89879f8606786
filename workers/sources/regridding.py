"""Carries a block's values onto a product's cells: in its unit, range-checked and corrected for height."""

import threading
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from adaweather import units
from adaweather.config.reading import FileOptions
from adaweather.domain import Domain
from adaweather.errors import InputError
from adaweather.variable import Variable
from workers.formats.block import Block, refusing_damage
from workers.formats.geometry import Geometry, Weights
from workers.formats.geometry.sites import Sites
from workers.formats.orography import read_orography
from workers.product import Product

FEWEST_TO_JUDGE = 8
"""Among fewer values, strays say nothing about the field as a whole."""
_ROUNDING = 0.05
"""How far below zero packing may leave rain or wind, in the base unit."""


class Regridded(NamedTuple):
    values: np.ndarray
    """Float32 `(slot, member, cell)`."""
    strays: np.ndarray
    """How many values of each slot were masked."""
    refusals: dict[int, str]


@cached(LRUCache(64), key=lambda geometry, domain: (geometry.key, domain), lock=threading.Lock())
def weights_for(geometry: Geometry, domain: Domain) -> Weights:
    return geometry.weights(domain)


def plausible_range(variable: Variable, holds: str) -> tuple[float, float]:
    low, high = variable.valid_range
    return (0, (high - low) / 2) if holds == "spread" else (low, high)


class Regridder:
    def __init__(self, product: Product, options: FileOptions) -> None:
        self._domain, self._variable, self._options = product.domain, product.settings.variable, options

    def regrid(self, block: Block, slots: np.ndarray) -> Regridded:
        weights = weights_for(block.geometry, self._domain)
        stored = weights.gather(block.load(slots, weights.window))
        values = units.convert(stored, block.units, self._variable.units, difference=block.holds == "spread")
        with np.errstate(over="ignore"):
            values = np.asarray(values, np.float32)
        values, strays, refusals = self._check_range(block, values)
        values = weights.combine(values)
        if (correction := self._height_correction(block, slots, weights)) is not None:
            values = values + correction
        return Regridded(values, strays, refusals)

    def _check_range(self, block: Block, values: np.ndarray) -> Regridded:
        low, high = np.clip(plausible_range(self._variable, block.holds), -3e38, 3e38).tolist()
        if not (np.fmin.reduce(values, axis=None) < low or np.fmax.reduce(values, axis=None) > high):
            return Regridded(values, np.zeros(len(values), int), {})
        if low == 0:
            rounding = _ROUNDING / units.lookup(self._variable.units).scale
            values = np.where((values < 0) & (values >= -rounding), np.float32(0), values)
        stray = (values < low) | (values > high)
        strays, known = stray.sum(axis=(1, 2)), (~np.isnan(values)).sum(axis=(1, 2))
        refusals = {
            int(slot): f"{strays[slot]} of its {known[slot]} values, such as {values[slot][stray[slot]][0]:.6g} "
            f"{self._variable.units}, lie outside {low:.5g} to {high:.5g}. Is it fully written, and really in "
            f"{block.units!r}? If it is in another unit, set read.units."
            for slot in np.flatnonzero((strays > known / 2) & (known >= FEWEST_TO_JUDGE))
        }
        return Regridded(np.where(stray, np.float32(np.nan), values), strays, refusals)

    def _height_correction(self, block: Block, slots: np.ndarray, weights: Weights) -> np.ndarray | None:
        """What to add for the height between the model's ground and the product's. Stations are at their own."""
        applies = self._variable.standard_name == "air_temperature" and block.holds != "spread"
        if not (applies and self._options.lapse_rate) or self._domain.elevation is None:
            return None
        if isinstance(block.geometry, Sites):
            return None
        ground = self._orography if self._options.orography else ground_of(block, slots[:1], weights)
        if ground is None or not (rise := np.nan_to_num(np.ravel(self._domain.elevation) - ground)).any():
            return None
        kelvin = -self._options.lapse_rate * rise.astype(np.float32)
        return units.convert(kelvin, "K", self._variable.units, difference=True)

    @cached_property
    def _orography(self) -> np.ndarray | None:
        try:
            with refusing_damage():
                block = read_orography(Path(str(self._options.orography)))
                weights = weights_for(block.geometry, self._domain)
                if not weights.covered:
                    raise InputError("It does not reach the product's cells. Name the file of this model.")
                return ground_of(block, np.zeros(1, int), weights)
        except InputError as error:
            raise InputError(f"read.orography cannot be used. {error}") from None


def ground_of(block: Block, slots: np.ndarray, weights: Weights) -> np.ndarray | None:
    """The height of a block's ground at each cell."""
    if block.heights is None:
        return None
    return weights.combine(weights.gather(block.heights(slots, weights.window)[0, 0]).astype(np.float32))
