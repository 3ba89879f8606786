"""Which of a product's variables a field of a file belongs to, where several would take it.

Each format looks for one variable at a time. So an archive that does not name its quantity answers to every request,
and a file's only temperature answers to the requests for the minimum and the maximum too.
"""

import re
from collections.abc import Collection, Mapping
from pathlib import Path, PurePath
from typing import NamedTuple

from adaweather import units
from adaweather.errors import MissingVariableError
from adaweather.variable import CORE_VARIABLES, USUAL_VARIABLES
from workers.formats import names
from workers.formats.block import Block, ReadRequest

ARCHIVE_SUFFIXES = (".nc", ".zarr")
_DATE = re.compile(r"(?<!\d)(19|20)\d\d(?![\dm])|(?<!\d)(19|20)\d{4,}")


def variable_name_of(location: str) -> str:
    """The name of the variable that a file is named for."""
    return safe_name(PurePath(location).stem)


def safe_name(text: str) -> str:
    """With only the signs that a variable's name may have."""
    return re.sub(r"[^A-Za-z0-9_.-]+", "_", text).strip("_.-")[:64] or "value"


def is_dated(location: str) -> bool:
    """A file such as `temperature_2025.nc` holds a part of a variable's history, and is not named for a variable."""
    return bool(_DATE.search(PurePath(location).stem))


class Context(NamedTuple):
    """What the product says of the files that are read for it."""

    variables: Collection[str] = ()
    """Its own, as opposed to those that are read only to derive them. By default all that are requested."""
    experts: Collection[str] = ()
    home: str | None = None
    """The archive that it was made from, which is its `domain.like`."""


def is_named_for_a_variable(label: str, context: Context) -> bool:
    """Whether the file is one of a folder of archives, where each need not serve every source."""
    name = variable_name_of(label)
    return name in USUAL_VARIABLES or name in context.variables or _is_beside_home(label, context)


def rejected_claims(
    claims: Mapping[str, Block], requests: Mapping[str, ReadRequest], label: str, context: Context
) -> dict[str, MissingVariableError]:
    """By variable, why the field that it found in the file `label` is not its own. `read.variable` is believed."""
    context = context._replace(variables=context.variables or list(requests))
    causes = {}
    for name, block in claims.items():
        if block.is_whole_file and not requests[name].options.variable:
            causes[name] = _why_not_its_file(block, requests[name], claims, label, context)
    left = {name: block for name, block in claims.items() if not causes.get(name)}
    for name, block in left.items():
        rivals = [requests[other] for other in left if other != name and _is_same_field(left[other], block)]
        if owner := next((rival for rival in rivals if _outranks(rival, requests[name], block)), None):
            causes[name] = f"{block.name!r} may be {owner.variable.name}, and does not say that it is {name}."
    return {name: MissingVariableError(cause) for name, cause in causes.items() if cause}


def _why_not_its_file(
    block: Block, request: ReadRequest, claims: Collection[str], label: str, context: Context
) -> str | None:
    """For a file that holds a single variable in arrays that are named for their sources, as an archive does."""
    variable = request.variable
    owner = _owner_by_name(request, claims, label, context)
    if owner not in (None, variable.name):
        return f"It holds {owner}, as its name says, and not {variable.name}."
    if owner is None and not _says_what_it_is(block, request, label, context):
        return (
            f"{block.name!r} does not say which variable it is. Name the file for the variable, as in "
            f"{variable.name}{PurePath(label).suffix}, or give the array or column that name, maybe as its long_name."
        )
    if not _fits_height(block, request, label, context, is_named=owner is not None or label == context.home):
        height = "names no height" if block.height is None else f"lies at {block.height:g} m"
        return f"{block.name!r} {height}, and {variable.name} is taken at {variable.height:g} m."
    has_several_experts = len(context.variables) > 1 or is_named_for_a_variable(label, context)
    others = {f"forecast_{expert}" for expert in context.experts if expert != request.role}
    if has_several_experts and block.name in others:
        return f"It has no forecast_{request.role}, only {block.name}. Name it in read.variable."
    return None


def _is_plain_product(request: ReadRequest) -> bool:
    """Whether no variable of the product has a name or a height of the user's choosing.

    So is every configuration from before variables were declared, whose files must go on being read.
    """
    variables = (request.variable, *request.siblings)
    return not any(
        names.is_own_name(variable.name, variable) or names.has_own_height(variable) for variable in variables
    )


def _is_lone_and_plain(request: ReadRequest, context: Context) -> bool:
    """Such a product calls a daily maximum `temperature`, so only the core names of files can speak against it."""
    return len(context.variables) == 1 and _is_plain_product(request)


def _owner_by_name(request: ReadRequest, claims: Collection[str], label: str, context: Context) -> str | None:
    """The variable that the file's name stands for, if it could be taken for the requested one."""
    variable = request.variable
    name = variable_name_of(label)
    for claimant in claims:
        if claimant.lower() == name.lower():
            return claimant
    usual = USUAL_VARIABLES.get(name)
    # So minimum_temperature.nc is not the temperature. But temperature.nc may hold what its attributes say.
    is_namesake = usual and name not in CORE_VARIABLES and usual.standard_name == variable.standard_name
    if is_namesake and variable.name in USUAL_VARIABLES and not _is_lone_and_plain(request, context):
        return name
    return name if _has_its_own_archive(variable.name, label, context) else None


def _is_beside_home(label: str, context: Context) -> bool:
    """Whether the product was made from a folder of archives, and the file lies in that folder."""
    if context.home is None or variable_name_of(context.home) not in context.variables:
        return False
    return PurePath(label).parent == PurePath(context.home).parent and not is_dated(label)


def _has_its_own_archive(name: str, label: str, context: Context) -> bool:
    """In the product's folder of archives, one that the product leaves out must not pass for its namesake in CF."""
    if not _is_beside_home(label, context):
        return False
    return any(Path(label).with_name(name + suffix).exists() for suffix in ARCHIVE_SUFFIXES)


def _fits_height(block: Block, request: ReadRequest, label: str, context: Context, *, is_named: bool) -> bool:
    variable = request.variable
    if variable.height is None or _is_plain_product(request):
        return True
    if block.height is None:
        if is_named or _is_titled(block, request):
            return True
        in_name = names.height_in(PurePath(label).stem)
        if in_name is not None and in_name > 10:
            return names.is_at_height(variable, in_name)
        return not (block.standard_name and names.needs_stated_height(variable))
    # A plain product calls its archive's wind `wind_speed` at whatever height, and may have gained a variable since.
    is_home = label == context.home or (is_named and _is_beside_home(label, context))
    return names.is_at_height(variable, block.height) or (is_home and names.is_core(variable))


def _says_what_it_is(block: Block, request: ReadRequest, label: str, context: Context) -> bool:
    """For a file that is not named for the variable. The format has checked that two CF names agree."""
    variable = request.variable
    if (block.standard_name and variable.standard_name) or _is_titled(block, request):
        return True
    if block.standard_name:
        return block.standard_name == variable.name.lower()
    telling_names = CORE_VARIABLES if _is_lone_and_plain(request, context) else USUAL_VARIABLES
    if variable_name_of(label) in (*telling_names, *context.variables):
        return False
    return variable.name == _taker_of_nameless(block, request, context)


def _taker_of_nameless(block: Block, request: ReadRequest, context: Context) -> str | None:
    """The variable that gets a file in which nothing names the quantity: the only one, or a plain product's first."""
    first, *others = context.variables
    if others and not _is_plain_product(request):
        return None
    if block.in_archive:
        return first
    # A verif file seldom has a CF name, and plain products rely on its unit to choose among their variables.
    base = units.lookup(block.units).base
    fitting = {
        variable.name for variable in (request.variable, *request.siblings) if units.lookup(variable.units).base == base
    }
    return next((name for name in context.variables if name in fitting), first)


def _is_titled(block: Block, request: ReadRequest) -> bool:
    return block.long_name.casefold() in (request.variable.name.casefold(), request.variable.title.casefold())


def _is_same_field(one: Block, other: Block) -> bool:
    return (one.name, one.subject) == (other.name, other.subject)


def _outranks(rival: ReadRequest, request: ReadRequest, block: Block) -> bool:
    """Whether a field that two variables found is the rival's alone. Rain over 1 h and over 24 h can share one."""
    ours, theirs = request.variable, rival.variable
    if request.options.variable or ours.height != theirs.height or request.options.select != rival.options.select:
        return False
    if names.is_core(ours) and names.is_core(theirs):  # These share a field only where `read.variable` says so.
        return False
    if names.is_own_name(block.name, ours) or _is_titled(block, request):
        return False
    is_theirs_by_name = (
        names.is_own_name(block.name, theirs) or bool(rival.options.variable) or _is_titled(block, rival)
    )
    if ours.statistic != theirs.statistic:
        held = block.statistic or names.unstated_statistic(ours)
        # A field that names no statistic is not both the minimum and the maximum.
        is_in_doubt = block.statistic is None and block.is_whole_file
        return held != ours.statistic and (held == theirs.statistic or is_theirs_by_name or is_in_doubt)
    if ours.period != theirs.period:
        return False
    # A model's one temperature may serve two sensors as a forecast, but one sensor is not the truth of another.
    return is_theirs_by_name or (request.is_truth and theirs.name in USUAL_VARIABLES)
