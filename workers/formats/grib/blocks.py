"""The blocks of GRIB 1 and 2 files: which fields are wanted, and what they hold. Nothing is written beside the data."""

import re
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import numpy as np

from adaweather.config.reading import Holds
from adaweather.errors import InputError, MissingVariableError, suggest
from adaweather.variable import USUAL_VARIABLES, Variable
from workers.formats import names
from workers.formats.block import Block, Member, ReadRequest, to_seconds
from workers.formats.cf.places import GRAVITY
from workers.formats.geometry import Geometry
from workers.formats.grib.message import Message, geometry_of, has_keys
from workers.formats.untrusted import Guard

_DERIVED: dict[int, Holds] = {0: "mean", 1: "mean", 6: "mean", 2: "spread", 4: "spread"}
GROUNDS = {"orog": 1, "z": 1 / GRAVITY, "gh": 1, "h": 1, "HSURF": 1}
"""The fields that give the height of the ground when they lie at the surface, and what turns them into metres."""
_NOT_WEATHER = (6, 7, 9, 20)
"""The generating processes whose errors, climates and anomalies carry the name of the weather itself."""
_NEGATIVELY_PERTURBED = 2
_ORIGIN_KEYS = ("generatingProcessIdentifier", "typeOfGeneratingProcess", "typeOfEnsembleForecast")
_USUAL_LEVEL = re.compile(r"(?<=^10fg)\d| at (heightAboveGround (2|10)|(meanSea|entireAtmosphere) 0)$")
_COMPONENT = re.compile(r"\d*[uv]|[UV]_\d+M")
_VERIFYING_TIME = 2


def read_blocks(messages: list[Message], request: ReadRequest, guard: Guard | None = None) -> list[Block]:
    guard = guard or Guard()
    blocks: list[tuple[str, Block]] = []
    grounds: dict[str, Message] = {}
    others: dict[str, str] = {}
    centres: set[str] = set()
    refusals: list[InputError] = []
    origins: dict[Block, dict[str, int | None]] = {}
    for message, is_wanted in zip(messages, _are_wanted(messages, request), strict=True):
        label, keys = message.label, message.keys
        if is_wanted and (not request.options.select or has_keys(message, request.options.select)):
            guard.spend(4 * keys["numberOfDataPoints"])
            centres.add(keys["centre"])
            geometry = geometry_of(message)
            try:
                block = _block(message, geometry, request)
                blocks.append((label, block))
                origins[block] = {key: keys[key] for key in _ORIGIN_KEYS}
            except InputError as error:
                refusals.append(error)  # such as the probabilities that stand beside percentiles
        elif label in GROUNDS:
            grounds[message.grid_key] = message
        others[label] = keys["shortName"]
    if not blocks:
        raise refusals[0] if refusals else _nothing_found(request, others)
    if len(centres) > 1:
        found = ", ".join(sorted(centres))
        raise InputError(f'It holds forecasts of {found}. Pick one with read.select = {{ centre = "{min(centres)}" }}.')
    chosen = _of_one_kind(blocks, request)
    _refuse_rivals({block: origins[block] for block in chosen})
    used = grounds.keys() & {block.geometry.key for block in chosen}
    heights = {key: grounds[key].loader(GROUNDS[grounds[key].label]) for key in used}
    return [replace(block, heights=heights.get(block.geometry.key)) for block in chosen]


def _refuse_rivals(origins: dict[Block, dict[str, int | None]]) -> None:
    """Of two forecasts for one time and member the later would count, which is right only if it corrects the first."""
    seen: dict[tuple[Any, ...], dict[str, int | None]] = {}
    for block, origin in origins.items():
        if block.leads is None or not block.leads[0]:
            continue
        first = seen.setdefault((*block.valid_times, *block.leads, block.holds, block.members), origin)
        for key in (key for key in origin if origin[key] != first[key]):
            raise InputError(
                f"It holds two forecasts for one time and member, whose {key} is {first[key]} and {origin[key]}. "
                f"Pick one with read.select = {{ {key} = {first[key] or origin[key]} }}."
            )


def _of_one_kind(blocks: list[tuple[str, Block]], request: ReadRequest) -> list[Block]:
    variable = request.variable
    alike = [(label, block) for label, block in blocks if block.statistic == variable.statistic]
    has_namesake = any(
        other.standard_name == variable.standard_name and other.statistic != variable.statistic
        for other in request.siblings
    )
    if not alike and has_namesake and variable.standard_name and not request.options.variable:
        raise names.lacking(variable, list(dict.fromkeys(label for label, _ in blocks)))
    blocks = alike or blocks
    blocks = [item for item in blocks if item[1].name not in names.SECOND_CHOICES] or blocks
    labels = list(dict.fromkeys(label for label, _ in blocks))
    # GRIB 1 puts at the surface what GRIB 2 puts on a level of its own, and ECMWF names a gust by its period.
    if len({_USUAL_LEVEL.sub("", label) for label in labels}) > 1:
        raise InputError(
            f"Several fields fit: {names.listing(labels)}. "
            "Pick one with read.variable, or by its keys, as in read.select = { level = 850 }."
        )
    return [block for _, block in blocks]


def _nothing_found(request: ReadRequest, others: dict[str, str]) -> InputError:
    found = names.listing(list(others))
    if request.options.select:
        return MissingVariableError(f"No field of the variable has the keys in read.select. It holds: {found}.")
    wanted = request.options.variable
    if wanted and wanted not in USUAL_VARIABLES:
        return MissingVariableError(f"It has no variable {wanted!r}. {suggest(wanted, others.values())}")
    return names.lacking(request.variable, list(others))


def _are_wanted(messages: list[Message], request: ReadRequest) -> list[bool]:
    """By their short names, or else by the CF name that ecCodes has for them, which is slower to look up."""
    variable = request.variable
    are_wanted = [_is_wanted(message.keys, request) for message in messages]
    if any(are_wanted) or request.options.variable or not variable.standard_name or names.has_spellings(variable):
        return are_wanted
    examples = {message.keys["paramId"]: message for message in messages}
    fitting = {number for number, message in examples.items() if has_keys(message, {"cfName": variable.standard_name})}
    as_named = {"cfVarName": variable.standard_name}
    return [message.keys["paramId"] in fitting and _is_wanted(message.keys | as_named, request) for message in messages]


def _is_wanted(keys: dict[str, Any], request: ReadRequest) -> bool:
    if keys["typeOfGeneratingProcess"] in _NOT_WEATHER and not request.options.select:
        return False
    known_as = {str(keys[key]).lower() for key in ("shortName", "cfVarName")}
    wanted = request.options.variable
    if not wanted or wanted in USUAL_VARIABLES:
        return _is_variable(keys, known_as, request.variable)
    # ecCodes has renamed fg310 to fg10_3.
    known_as |= {re.sub(r"^fg10_(\d)$", r"fg\g<1>10", name) for name in known_as}
    if wanted.lower() not in known_as | {str(keys[key]).lower() for key in ("paramId", "name")}:
        return False
    # A name such as `u` stands for many levels, of which the declared height picks one.
    has_height = keys["typeOfLevel"] == "heightAboveGround" and not request.options.select
    if has_height and names.has_own_height(request.variable):
        return names.is_at_height(request.variable, keys["level"])
    return True


def _is_variable(keys: dict[str, Any], known_as: set[str], variable: Variable) -> bool:
    """Whether a field with these names is the variable, by what it is and where it lies."""
    kind, level = keys["typeOfLevel"], keys["level"]
    if variable.height is None and any(names.is_own_name(name, variable) for name in known_as):
        return True
    is_named = not known_as.isdisjoint(names.usual_names(variable))
    if kind != "heightAboveGround":
        return is_named and kind in names.level_types(variable)
    if names.AT_ANY_LEVEL.get(variable.standard_name or "") in known_as:
        return names.is_at_height(variable, level)
    if names.has_own_height(variable):
        is_quantity = is_named or any(names.is_quantity(name, variable) for name in known_as)
        return is_quantity and names.is_at_height(variable, level)
    return is_named and level <= 10


def _block(message: Message, geometry: Geometry, request: ReadRequest) -> Block:
    keys = message.keys
    options, step_type = request.options, keys["stepType"]
    if step_type not in names.STEP_TYPES and not options.statistic:
        raise InputError(f"{message.label} is a {step_type!r} over time, which no product forecasts.")
    start = _time(keys["dataDate"], keys["dataTime"])
    lead = _time(keys["validityDate"], keys["validityTime"]) - start
    if keys["significanceOfReferenceTime"] == _VERIFYING_TIME:
        start -= lead
    if hindcast := keys["hdate"]:
        start = _time(hindcast, keys["dataTime"])
    implied = names.statistic_of(keys["shortName"]) or names.DATA_TYPES.get(keys["dataType"])
    statistic = options.statistic or implied or names.STEP_TYPES[step_type]
    period = 60 * keys["minutes"] if statistic != "point" else 0
    if not period and keys["shortName"] == "tp" and keys["centre"] == "ecmf" and not options.statistic:
        statistic, period = "sum", lead  # ECMWF's GRIB 1 labels totals since the start as instants
    holds, member = _member(keys)
    return Block(
        name=keys["shortName"],
        units=options.units or keys["units"],
        geometry=geometry,
        valid_times=np.array([start + lead]),
        leads=np.array([lead]),
        members=(member,),
        load=message.loader(),
        holds=options.holds or holds,
        statistic=statistic,
        periods=np.array([period]) if period or statistic == "sum" else None,
        labelled=member is not None,
        grid_relative=_COMPONENT.fullmatch(keys["shortName"]) is not None and bool(keys["uvRelativeToGrid"]),
        preliminary=np.array([keys["expver"] == "0005"]),
    )


def _time(date: int, clock: int) -> int:
    return to_seconds(datetime(date // 10000, date // 100 % 100, date % 100, *divmod(clock, 100), tzinfo=UTC))


def _member(keys: dict[str, Any]) -> tuple[Holds, Member]:
    data_type, derived = keys["dataType"], keys["derivedForecast"]
    if keys["probabilityType"] is not None or data_type == "ep":
        raise InputError("It holds probabilities, not values. Give the members or percentiles that they came from.")
    if (percentile := keys["percentileValue"]) is not None:
        return "quantiles", percentile / 100
    if derived is not None and derived not in _DERIVED:
        raise InputError(f"It holds a statistic of an ensemble (code {derived}) that is neither mean nor spread.")
    if derived is not None:
        return _DERIVED[derived], None
    if data_type in ("em", "es"):
        return ("mean" if data_type == "em" else "spread"), None
    number = keys["perturbationNumber"]
    if number and keys["typeOfEnsembleForecast"] == _NEGATIVELY_PERTURBED:
        return "values", -number  # JMA numbers its members in pairs
    # A run outside the ensemble may carry the number 0, and is not the control.
    is_alone = data_type in ("fc", "an", "af") and not keys["numberOfForecastsInEnsemble"]
    return "values", None if is_alone and not number else number
