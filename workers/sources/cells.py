"""A product's cells: from a box, a table of stations, or a file whose own cells it takes over."""

from contextlib import ExitStack

import numpy as np

from adaweather.config.product import ProductSettings
from adaweather.domain import EARTH_RADIUS_KM, Domain, Grid, Stations, distance_km, wrap_longitude
from adaweather.errors import InputError
from workers.formats import remote
from workers.formats.block import Block, ReadRequest, refusing_damage
from workers.formats.geometry import Geometry, whole
from workers.formats.geometry.grids import Axes
from workers.formats.geometry.sites import Sites
from workers.sources.files.claims import Context
from workers.sources.files.opening import existing_items, read_item
from workers.sources.fitting.regridding import ground_of
from workers.sources.requests import requests_for, with_ingredients

_MOST_CELLS = 50_000_000


def resolve_domain(settings: ProductSettings) -> Domain:
    domain = settings.domain
    if domain.bbox:
        west, south, east, north = domain.bbox
        if ((east - west) % 360 or east - west) * (north - south) > _MOST_CELLS * domain.resolution**2:
            raise InputError(f"The grid would have over {_MOST_CELLS:,} cells. Set a larger domain.resolution.")
        return Grid.from_box(*domain.bbox, domain.resolution)
    if domain.stations:
        from workers.formats.tables import read_stations

        return read_stations(domain.stations)
    try:
        return _domain_like(str(domain.like), settings)
    except InputError as error:
        raise InputError(f"domain.like = {remote.redact(str(domain.like))}: {error}") from None


def _domain_like(location: str, settings: ProductSettings) -> Domain:
    """The file may need the settings of any of the product's sources, or none."""
    sources = [*settings.experts.values(), settings.truth]
    usual = [*(ReadRequest(options=source.read, table=source.table) for source in sources), ReadRequest()]
    refusals = []
    for request in usual:
        with ExitStack() as scratch, refusing_damage():
            requests = with_ingredients(requests_for(settings.variables, request), request)
            found = read_item(
                existing_items(location)[0], requests, scratch, Context(settings.variables, home=location)
            )
            if found.blocks:
                return domain_of(next(iter(found.blocks.values()))[0])
            refusals.append(found.cause)
    raise refusals[0]


def domain_of(block: Block) -> Domain:
    """A block's stations or grid. For a grid of another kind, a regular one of about its size and spacing."""
    geometry = block.geometry
    if isinstance(geometry, Sites):
        return _stations(block, geometry)
    grid = Grid.from_axes(geometry.rows, geometry.columns) if isinstance(geometry, Axes) else _regular_like(geometry)
    return Grid(grid.rows, grid.columns, ground_of(block, np.zeros(1, int), geometry.weights(grid)))


def _stations(block: Block, sites: Sites) -> Stations:
    if not np.isfinite(sites.latitude + sites.longitude).all():
        raise InputError("Not all of its stations have a position. Add latitude and longitude, or set domain.stations.")
    ids = tuple(label or str(index) for index, label in enumerate(sites.ids))
    if len(set(ids)) < len(ids):
        twice = next(label for index, label in enumerate(ids) if label in ids[:index])
        raise InputError(f"It has the station {twice!r} twice. Give each station its own id.")
    heights = block.heights(np.zeros(1, int), whole(sites))[0, 0].astype(float) if block.heights else None
    names = tuple(name or label for name, label in zip(sites.names, ids, strict=True))
    return Stations(ids, names, sites.latitude, wrap_longitude(sites.longitude), heights)


def _regular_like(geometry: Geometry) -> Grid:
    latitude, longitude = geometry.positions()
    spacing_km = np.nanmedian(distance_km(latitude[:-1], longitude[:-1], latitude[1:], longitude[1:]))
    resolution = float(f"{np.degrees(spacing_km / EARTH_RADIUS_KM):.1g}")
    west, south, east, north = geometry.bbox() or (0, 0, 0, 0)
    west, south = (np.ceil(edge / resolution) * resolution for edge in (west, south))
    grid = Grid.from_box(west, south, east, north, resolution)
    # The box around a projected grid has empty corners. Edges are dropped, emptiest first, until none is left.
    inside = np.asarray(geometry.neighbours(grid.latitude, grid.longitude)[1].any(axis=1)).reshape(grid.shape)
    top, bottom, left, right = 0, grid.shape[0], 0, grid.shape[1]
    while bottom - top > 1 and right - left > 1:
        box = inside[top:bottom, left:right]
        shares = {"top": box[0].mean(), "bottom": box[-1].mean(), "left": box[:, 0].mean(), "right": box[:, -1].mean()}
        emptiest = min(shares, key=shares.__getitem__)
        if shares[emptiest] == 1:
            break
        if emptiest == "top":
            top += 1
        elif emptiest == "bottom":
            bottom -= 1
        elif emptiest == "left":
            left += 1
        else:
            right -= 1
    return Grid(grid.rows[top:bottom], grid.columns[left:right])
