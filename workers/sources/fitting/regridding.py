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

_LARGEST = 1e9
"""No wrong unit explains more: it is a fill value, or damage."""
_LARGEST_FLOAT32 = 3e38
_LOADED_VALUES = 16_000_000
_CELLS_TRIED_AT_ONCE = 8192
_ALL = slice(None)


class Regridded(NamedTuple):
    values: np.ndarray
    """Float32 `(slot, member, cell)`."""
    strays: np.ndarray
    """How many values of each slot were masked."""
    refusals: dict[int, str]
    """By slot, why it cannot be used."""
    doubted: dict[int, np.ndarray]
    """By slot, the unmasked values of those that lie mostly out of range, if they were asked for."""


def weights_for(geometry: Geometry, domain: Domain, cells: slice = _ALL) -> Interpolation:
    start, stop, _ = cells.indices(domain.size)
    return _weights(geometry, domain, start, stop)


@cached(LRUCache(64), key=lambda geometry, *rest: (geometry.key, *rest), lock=threading.Lock())
def _weights(geometry: Geometry, domain: Domain, start: int, stop: int) -> Interpolation:
    return geometry.weights(domain, slice(start, stop))


@cached(LRUCache(256), key=lambda geometry, domain: (geometry.key, domain), lock=threading.Lock())
def reaches(geometry: Geometry, domain: Domain) -> bool:
    """Whether it covers any cell. A grid is tried part by part, so that no weights of a whole domain are made."""
    step = domain.size if isinstance(geometry, Sites) else _CELLS_TRIED_AT_ONCE
    return any(weights_for(geometry, domain, slice(at, at + step)).covered for at in range(0, domain.size, step))


class Regridder:
    def __init__(
        self, product: Product, request: ReadRequest, cells: slice | None = None, *, with_doubted: bool = False
    ) -> None:
        self._domain = product.domain
        self._variable = request.variable
        self._options = request.options
        self._with_doubted = with_doubted
        self.cells = cells
        self.size = len(range(product.domain.size)[cells or _ALL])

    def regrid(self, block: Block, slots: np.ndarray) -> Regridded:
        """In the result, each slot goes by its position in `slots`."""
        weights = self._weights_of(block)
        if not weights.covered:
            missing = np.full((len(slots), len(block.members), self.size), np.nan, np.float32)
            return Regridded(missing, np.zeros(len(slots), int), {}, {})
        # A few stations may need a window of millions of points.
        most = max(1, _LOADED_VALUES // (len(block.members) * weights.window_size))
        parts = {at: self._regrid(block, slots[at : at + most], weights) for at in range(0, len(slots), most)}
        if len(parts) == 1:
            return parts[0]
        return Regridded(
            values=np.concatenate([part.values for part in parts.values()]),
            strays=np.concatenate([part.strays for part in parts.values()]),
            refusals={at + slot: cause for at, part in parts.items() for slot, cause in part.refusals.items()},
            doubted={at + slot: values for at, part in parts.items() for slot, values in part.doubted.items()},
        )

    def _weights_of(self, block: Block) -> Interpolation:
        return weights_for(block.geometry, self._domain, self.cells or _ALL)

    def _regrid(self, block: Block, slots: np.ndarray, weights: Interpolation) -> Regridded:
        stored = weights.gather(block.load(slots, weights.window))
        values = units.convert(stored, block.units, self._variable.units, difference=block.holds == "spread")
        with np.errstate(over="ignore"):
            values = np.asarray(values, np.float32)
        checked = self._check_range(block, values)
        correction = self._height_correction(block, slots, weights)

        def onto_cells(at_points: np.ndarray) -> np.ndarray:
            turn = self._variable.circle if block.holds != "spread" else None
            at_cells = _combine_directions(at_points, weights, turn) if turn else weights.combine(at_points)
            return at_cells if correction is None else at_cells + correction

        doubted = {slot: onto_cells(at_points) for slot, at_points in checked.doubted.items()}
        return checked._replace(values=onto_cells(checked.values), doubted=doubted)

    def _check_range(self, block: Block, values: np.ndarray) -> Regridded:
        """Masks strays, and refuses a slot that has mostly such. The values are still at the block's own points."""
        limits = plausible_range(self._variable, block.holds)
        low, high = np.clip(limits, -_LARGEST_FLOAT32, _LARGEST_FLOAT32).tolist()
        if not (np.fmin.reduce(values, axis=None) < low or np.fmax.reduce(values, axis=None) > high):
            return Regridded(values, np.zeros(len(values), int), {}, {})
        values = onto_bounds(values, self._variable, block.holds)
        is_stray = (values < low) | (values > high)
        strays = is_stray.sum(axis=(1, 2))
        known = (~np.isnan(values)).sum(axis=(1, 2))
        is_refused = (strays > known / 2) & (known >= FEWEST_TO_JUDGE)
        refusals = {
            slot: f"{strays[slot]} of its {known[slot]} values, such as {values[slot][is_stray[slot]][0]:.6g} "
            f"{self._variable.units}, lie outside {low:.5g} to {high:.5g}. Is it fully written, and really in "
            f"{block.units!r}? If it is in another unit, set read.units."
            for slot in np.flatnonzero(is_refused).tolist()
        }
        doubted = {}
        if self._with_doubted:
            is_doubted = is_refused | _are_all_strays(values[is_stray], known.sum())
            for slot in np.flatnonzero(is_doubted).tolist():
                doubted[slot] = np.where(abs(values[slot]) > _LARGEST, np.float32(np.nan), values[slot])
        return Regridded(np.where(is_stray, np.float32(np.nan), values), strays, refusals, doubted)

    def _height_correction(self, block: Block, slots: np.ndarray, weights: Interpolation) -> np.ndarray | None:
        """What to add for the height between the model's ground and the product's. Stations are at their own."""
        applies = self._variable.standard_name == "air_temperature" and block.holds != "spread"
        if not (applies and self._options.lapse_rate) or self._domain.elevation is None:
            return None
        if isinstance(block.geometry, Sites):
            return None
        ground = self._orography if self._options.orography else ground_of(block, slots[:1], weights)
        elevation = np.ravel(self._domain.elevation)[self.cells or _ALL]
        if ground is None:
            return None
        rise = np.nan_to_num(elevation - ground)
        if not rise.any():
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
