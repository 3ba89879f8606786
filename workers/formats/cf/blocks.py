"""The blocks of a NetCDF file, a Zarr store or a table."""

import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from adaweather.errors import InputError
from adaweather.variable import Variable
from workers.formats import names
from workers.formats.block import Block, Member, ReadRequest
from workers.formats.cf import conventions, levels, periods, ragged, variables
from workers.formats.cf.container import Array, Container
from workers.formats.cf.coordinates import Coordinates, Spread
from workers.formats.cf.places import CellAxes, find_heights, read_places
from workers.formats.cf.slabs import Slabs
from workers.formats.cf.times import read_times

_MEMBER_DIMENSION = re.compile(
    r"realization|number|ens|sample|(ensemble_?)?members?(_.*)?|ensemble\d*|mem|perturbation"
)
_LEVEL_DIMENSIONS = {
    "percentile": 100,
    "percentiles": 100,
    "percentile_over_realization": 100,
    "quantile": 1,
    "quantiles": 1,
}
_FINAL_ERA5 = 1


class _Members(NamedTuple):
    dim: str | None
    labels: tuple[Member, ...]
    labelled: bool
    are_quantiles: bool = False


def read_blocks(file: Container, request: ReadRequest) -> list[Block]:
    """Reads coordinates only. Values are read when a block is loaded."""
    conventions.spelled_out(file)
    arrays = variables.choose(file, request)
    with file.opened():
        chosen = [ragged.squared(file, array) for array in arrays]
        return [block for holder, array in chosen for block in _blocks(holder, array, request)]


def _blocks(file: Container, array: Array, request: ReadRequest) -> Iterator[Block]:
    options, coordinates = request.options, Coordinates(file, array, request.options)
    if array.dtype.kind not in "fiu" or 0 in array.shape:
        raise InputError(f"{array.name!r} holds no numbers. Name another variable in read.variable.")
    statistic = options.statistic or variables.statistic(file, array)
    in_archive = variables.is_in_archive(file, array)
    is_whole_file = in_archive or variables.is_verif(file)
    observed = array.name == variables.OBSERVATION
    times = read_times(file, coordinates, observed=observed, over_period=statistic not in (None, "point"))
    places = read_places(file, coordinates, times.valid.dims)
    members = _members(coordinates, times.valid.dims, places)
    versions = coordinates.named("expver")
    slot_dims = tuple(dim for dim in array.dims if dim in times.valid.dims or (versions and dim in versions.label_dims))
    fixed = _fixed(coordinates, [*slot_dims, *places.dims, members.dim], request)
    shape = tuple(array.shape[array.dims.index(dim)] for dim in slot_dims)

    def flat(spread: Spread) -> np.ndarray:
        return np.broadcast_to(spread.along(slot_dims), shape).ravel()

    valid = flat(times.valid)
    positions = np.indices(shape).reshape(len(shape), len(valid))
    period = times.period or ((seconds := variables.stated_period(array)) and Spread((), np.array(seconds)))
    period = period or (array.text("period") == "run" and times.lead)
    is_forecast = times.lead and not (array.name == "obs" and variables.is_verif(file))
    by_slot = {
        "valid_times": valid,
        "leads": flat(times.lead) if times.lead and is_forecast else None,
        "periods": np.nan_to_num(flat(period)) if period else None,
        "preliminary": flat(_preliminary(versions)) if versions else None,
    }
    units, notes = _units(array, request)
    height = levels.scalar_height(file) if is_whole_file else None
    notes += _notes_on_height(array, height, request.variable)
    ground = find_heights(coordinates.arrays, places.dims)
    for step, geometry in enumerate(places.geometries):
        keep = np.isfinite(valid)
        if places.moves_along:
            keep &= positions[slot_dims.index(places.moves_along)] == step
        slabs = Slabs(
            file, array, dict(zip(slot_dims, positions[:, keep], strict=True)), members.dim, places.dims, fixed
        )
        kept: dict[str, Any] = {name: None if v is None else v[keep].astype(np.int64) for name, v in by_slot.items()}
        block = Block(
            name=array.name,
            units=units,
            geometry=geometry,
            members=members.labels,
            load=slabs.load,
            holds=options.holds or ("quantiles" if members.are_quantiles else variables.holds(array)),
            statistic=statistic,
            labelled=members.labelled,
            grid_relative=variables.is_grid_relative(file, array),
            heights=replace(slabs, array=ground[0], member_dim=None, scale=ground[1]).load_ground if ground else None,
            standard_name=variables.standard_name(array) or None,
            long_name=_long_name(file, array),
            height=height,
            in_archive=in_archive,
            is_whole_file=is_whole_file,
            notes=notes,
            **kept,
        )
        if in_archive:
            yield periods.with_interval(block, array.text("cell_methods"))
        else:
            yield periods.with_era5_periods(periods.on_the_hour(block))


def _long_name(file: Container, array: Array) -> str:
    """A verif file has one for all its arrays."""
    shared = str(file.attrs.get("long_name", "")).strip() if variables.is_verif(file) else ""
    return array.text("long_name") or shared


def _notes_on_height(array: Array, height: float | None, variable: Variable) -> tuple[str, ...]:
    if height is None or variable.height is None or names.is_at_height(variable, height):
        return ()
    return (f"{array.name!r} lies at {height:g} m, and is read as {variable.name} at {variable.height:g} m.",)


def _units(array: Array, request: ReadRequest) -> tuple[str, tuple[str, ...]]:
    if units := request.options.units or array.text("units"):
        return units, ()
    if names.is_temperature(array.name) and (request.options.holds or variables.holds(array)) != "spread":
        # AI models often write no units. The range check refuses any other scale, so this cannot misread.
        return "K", (f"{array.name!r} has no units and is read as kelvin.",)
    if request.variable.units == "1" and not names.is_core(request.variable):
        return "1", ()
    raise InputError(f'{array.name!r} has no units. State them in read.units, for example "{request.variable.units}".')


def _preliminary(versions: Array) -> Spread:
    return Spread(versions.label_dims, np.char.lstrip(versions.labels(), "0") != str(_FINAL_ERA5))


def _members(coordinates: Coordinates, time_dims: tuple[str, ...], places: CellAxes) -> _Members:
    variable, options = coordinates.variable, coordinates.options
    free = [dim for dim in variable.dims if dim not in (*time_dims, *places.dims, *options.select)]
    for name, top in _LEVEL_DIMENSIONS.items():
        shares = coordinates.named(name)
        if shares and len(shares.dims) <= 1 and set(shares.dims) <= set(free):
            return _quantiles(shares, top)
    labels = coordinates.find("member", "", standard_name="realization")
    usual = [dim for dim in free if dim == options.member or _MEMBER_DIMENSION.fullmatch(dim.lower())]
    dim: str | None
    if options.member in free or (usual and not (labels and labels.dims)):
        dim = options.member if options.member in free else usual[0]
        labels = coordinates.arrays.get(dim)
    else:
        labels = labels or next((a for n, a in coordinates.arrays.items() if _MEMBER_DIMENSION.fullmatch(n)), None)
        dim = next((dim for dim in labels.label_dims if dim in free), None) if labels else None
    size = variable.shape[variable.dims.index(dim)] if dim else 1
    if labels and (options.holds or variables.holds(variable)) == "quantiles":
        return _quantiles(labels, 100 if labels.read().max() > 1 else 1)
    texts = labels.labels().ravel().tolist() if labels else []
    if statistic := next(filter(names.NO_MEMBER.fullmatch, texts), None):
        raise InputError(f"Its member {statistic!r} is a statistic of the ensemble. Give it a variable of its own.")
    if len(set(texts)) == len(texts) == size:
        return _Members(dim, tuple(int(text) if text.isdecimal() else text for text in texts), labelled=True)
    return _Members(dim, tuple(range(size)) if dim else (None,), labelled=False)


def _quantiles(coordinate: Array, top: float) -> _Members:
    shares = np.round(np.ravel(coordinate.read()).astype(float) / top, 7)
    if not ((shares >= 0) & (shares <= 1)).all():
        raise InputError(f"The levels in {coordinate.name!r} do not lie between 0 and {top}. Correct them.")
    return _Members(next(iter(coordinate.dims), None), tuple(shares.tolist()), labelled=True, are_quantiles=True)


def _fixed(coordinates: Coordinates, used: list[str | None], request: ReadRequest) -> dict[str, int]:
    """The position to take along each dimension that is neither time, member nor place."""
    variable, fixed = coordinates.variable, {}
    for dim, size in zip(variable.dims, variable.shape, strict=True):
        if dim in used:
            continue
        along = coordinates.arrays.get(dim)
        labels = along.labels().tolist() if along else [str(position) for position in range(size)]
        if dim in request.options.select:
            matches = [_is_same(label, request.options.select[dim]) for label in labels]
        elif along and size > 1 and levels.is_height(along):
            matches = levels.fitting_heights(along, request.variable).tolist()
        else:
            matches = [True] * size
        if sum(matches) != 1:
            raise InputError(
                f"{variable.name!r} also runs along {dim!r} ({', '.join(labels[:6])}{', ...' * (size > 6)}). "
                f"Pick one value in read.select, or say what it is in read.member, read.station, read.lead_time, "
                "read.latitude or read.longitude."
            )
        fixed[dim] = matches.index(True)
        if names.NO_MEMBER.fullmatch(label := labels[fixed[dim]]) and not request.options.holds:
            raise InputError(f"Its {dim!r} is {label!r}, so these may be no plain values. Say which in read.holds.")
    return fixed


def _is_same(label: str, wanted: str | float) -> bool:
    try:
        return label == wanted or bool(np.isclose(float(label), float(wanted), rtol=1e-6))
    except ValueError:
        return False
