"""Carries a block's values onto a product's cells: in its unit, range-checked and corrected for height."""

import threading
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache, cached

from adaweather import units
from adaweather.domain import Domain
from adaweather.errors import InputError
from workers.formats.block import Block, ReadRequest, refusing_damage
from workers.formats.geometry import Geometry, Interpolation
from workers.formats.geometry.sites import Sites
from workers.formats.orography import read_orography
from workers.product import Product
from workers.sources.fitting.bounds import FEWEST_TO_JUDGE, onto_bounds, plausible_range
from workers.sources.source import WrongFields

_LARGEST = 1e9
"""No wrong unit explains more: it is a fill value, or damage."""
_LOADED_VALUES = 16_000_000
_ALL = slice(None)


class Regridded(NamedTuple):
    values: np.ndarray
    """Float32 `(slot, member, cell)`."""
    strays: np.ndarray
    """How many values of each slot were masked."""
    refusals: dict[int, str]


def weights_for(geometry: Geometry, domain: Domain, cells: slice = _ALL) -> Interpolation:
    return _weights(geometry, domain, *cells.indices(domain.size)[:2])


@cached(LRUCache(64), key=lambda geometry, *rest: (geometry.key, *rest), lock=threading.Lock())
def _weights(geometry: Geometry, domain: Domain, start: int, stop: int) -> Interpolation:
    return geometry.weights(domain, slice(start, stop))


@cached(LRUCache(256), key=lambda geometry, domain: (geometry.key, domain), lock=threading.Lock())
def reaches(geometry: Geometry, domain: Domain) -> bool:
    """Whether it covers any cell. A grid is tried part by part, so that no weights of a whole domain are made."""
    step = domain.size if isinstance(geometry, Sites) else 1 << 13
    return any(weights_for(geometry, domain, slice(at, at + step)).covered for at in range(0, domain.size, step))


class Regridder:
    def __init__(
        self, product: Product, request: ReadRequest, cells: slice | None = None, wrong: WrongFields | None = None
    ) -> None:
        self._wrong = wrong or WrongFields()
        self._domain, self._variable, self._options = product.domain, request.variable, request.options
        self.cells, self.size = cells, len(range(product.domain.size)[cells or _ALL])

    def regrid(self, block: Block, slots: np.ndarray) -> Regridded:
        weights = self._weights_of(block)
        if not weights.covered:
            missing = np.full((len(slots), len(block.members), self.size), np.nan, np.float32)
            return Regridded(missing, np.zeros(len(slots), int), {})
        # A few stations may need a window of millions of points.
        most = max(1, _LOADED_VALUES // (len(block.members) * weights.window_size))
        parts = {at: self._regrid(block, slots[at : at + most], weights) for at in range(0, len(slots), most)}
        if len(parts) == 1:
            return parts[0]
        refusals = {at + slot: cause for at, part in parts.items() for slot, cause in part.refusals.items()}
        values, strays, _ = zip(*parts.values(), strict=True)
        return Regridded(np.concatenate(values), np.concatenate(strays), refusals)

    def _weights_of(self, block: Block) -> Interpolation:
        return weights_for(block.geometry, self._domain, self.cells or _ALL)

    def _regrid(self, block: Block, slots: np.ndarray, weights: Interpolation) -> Regridded:
        stored = weights.gather(block.load(slots, weights.window))
        values = units.convert(stored, block.units, self._variable.units, difference=block.holds == "spread")
        with np.errstate(over="ignore"):
            values = np.asarray(values, np.float32)
        values, strays, refusals = self._check_range(block, values)
        turn = self._variable.circle if block.holds != "spread" else None
        values = _combine_directions(values, weights, turn) if turn else weights.combine(values)
        if (correction := self._height_correction(block, slots, weights)) is not None:
            values = values + correction
        return Regridded(values, strays, refusals)

    def _check_range(self, block: Block, values: np.ndarray) -> Regridded:
        low, high = np.clip(plausible_range(self._variable, block.holds), -3e38, 3e38).tolist()
        if not (np.fmin.reduce(values, axis=None) < low or np.fmax.reduce(values, axis=None) > high):
            return Regridded(values, np.zeros(len(values), int), {})
        values = onto_bounds(values, self._variable, block.holds)
        stray = (values < low) | (values > high)
        strays, known = stray.sum(axis=(1, 2)), (~np.isnan(values)).sum(axis=(1, 2))
        is_refused = (strays > known / 2) & (known >= FEWEST_TO_JUDGE)
        if (is_wrong := is_refused | _are_all_strays(values[stray], known.sum())).any():
            self._wrong.variables.add(self._variable.name)
        if self._wrong.are_kept:
            is_masked = np.where(is_wrong[:, None, None], abs(values) > _LARGEST, stray)
            return Regridded(np.where(is_masked, np.float32(np.nan), values), strays, {})
        refusals = {
            int(slot): f"{strays[slot]} of its {known[slot]} values, such as {values[slot][stray[slot]][0]:.6g} "
            f"{self._variable.units}, lie outside {low:.5g} to {high:.5g}. Is it fully written, and really in "
            f"{block.units!r}? If it is in another unit, set read.units."
            for slot in np.flatnonzero(is_refused)
        }
        return Regridded(np.where(stray, np.float32(np.nan), values), strays, refusals)

    def _height_correction(self, block: Block, slots: np.ndarray, weights: Interpolation) -> np.ndarray | None:
        """What to add for the height between the model's ground and the product's. Stations are at their own."""
        applies = self._variable.standard_name == "air_temperature" and block.holds != "spread"
        if not (applies and self._options.lapse_rate) or self._domain.elevation is None:
            return None
        if isinstance(block.geometry, Sites):
            return None
        ground = self._orography if self._options.orography else ground_of(block, slots[:1], weights)
        elevation = np.ravel(self._domain.elevation)[self.cells or _ALL]
        if ground is None or not (rise := np.nan_to_num(elevation - ground)).any():
            return None
        kelvin = -self._options.lapse_rate * rise.astype(np.float32)
        return units.convert(kelvin, "K", self._variable.units, difference=True)

    @cached_property
    def _orography(self) -> np.ndarray | None:
        try:
            with refusing_damage():
                block = read_orography(Path(str(self._options.orography)))
                if not reaches(block.geometry, self._domain):
                    raise InputError("It does not reach the product's cells. Name the file of this model.")
                weights = self._weights_of(block)
                return ground_of(block, np.zeros(1, int), weights) if weights.covered else None
        except InputError as error:
            raise InputError(f"read.orography cannot be used. {error}") from None


def _are_all_strays(strays: np.ndarray, known: int) -> bool:
    """A station's fields are too small to judge one by one. One number throughout is a code for a gap."""
    return len(strays) == known >= FEWEST_TO_JUDGE and strays.min() < strays.max()


def _combine_directions(values: np.ndarray, weights: Interpolation, turn: float) -> np.ndarray:
    """As unit vectors: halfway between 350° and 10° lies north."""
    if weights.index is None:
        return values
    angles = values * np.float32(2 * np.pi / turn)
    mean = np.arctan2(weights.combine(np.sin(angles)), weights.combine(np.cos(angles)))
    return mean * np.float32(turn / 2 / np.pi) % turn


def ground_of(block: Block, slots: np.ndarray, weights: Interpolation) -> np.ndarray | None:
    """The height of a block's ground at each cell."""
    if block.heights is None:
        return None
    return weights.combine(weights.gather(block.heights(slots, weights.window)[0, 0]).astype(np.float32))
