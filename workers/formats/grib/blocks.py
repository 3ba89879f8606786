"""The blocks of GRIB 1 and 2 files: which fields are wanted, and what they hold. Nothing is written beside the data."""

import mmap
import re
from dataclasses import replace
from datetime import UTC, datetime
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from adaweather.config.reading import Holds
from adaweather.errors import InputError, suggest
from workers.formats import names
from workers.formats.block import Block, Member, Request, refusing_damage, to_seconds
from workers.formats.cf.places import GRAVITY
from workers.formats.grib.framing import as_message, fields_in
from workers.formats.grib.message import Fetch, Message, decoded, geometry_of, grid_key, load_values
from workers.formats.untrusted import Guard

_DERIVED: dict[int, Holds] = {0: "mean", 1: "mean", 6: "mean", 2: "spread", 4: "spread"}
GROUNDS = {"orog": 1, "z": 1 / GRAVITY, "gh": 1, "h": 1, "HSURF": 1}
"""The fields that give the height of the ground when they lie at the surface, and what turns them into metres."""
_NOT_WEATHER = (6, 7, 9, 20)
"""The generating processes whose errors, climates and anomalies carry the name of the weather itself."""
_NEGATIVELY_PERTURBED = 2
_ORIGIN_KEYS = ("generatingProcessIdentifier", "typeOfGeneratingProcess", "typeOfEnsembleForecast")
_USUAL_LEVEL = re.compile(r"(?<=^10fg)\d| at (heightAboveGround (2|10)|(meanSea|entireAtmosphere) 0)$")
_COMPONENTS = ("u", "v", "10u", "10v", "U_10M", "V_10M")
_VERIFYING_TIME = 2


def file_blocks(path: Path, request: Request, guard: Guard | None = None) -> list[Block]:
    def fetch(start: int, stop: int) -> bytes:
        with path.open("rb") as file:
            file.seek(start)
            return file.read(stop - start)

    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        fields = list(fields_in(data))
    return _blocks([partial(as_message, fetch, pieces) for pieces in fields], request, guard or Guard())


def message_blocks(data: bytes, request: Request) -> list[Block]:
    """The blocks of the messages in some bytes, such as a range of a remote file."""

    def fetch(start: int, stop: int) -> bytes:
        return data[start:stop]

    with refusing_damage():
        return _blocks([partial(as_message, fetch, pieces) for pieces in fields_in(data)], request, Guard())


def _blocks(messages: list[Fetch], request: Request, guard: Guard) -> list[Block]:
    blocks: list[tuple[str, Block]] = []
    grounds, others, centres, refusals, origins = {}, {}, set(), [], {}
    for fetch in messages:
        with decoded(fetch()) as message:
            label, name = message.label, message.get("shortName")
            if _is_wanted(message, request):
                guard.spend(4 * max(message.get("numberOfDataPoints"), message.get("numberOfValues") or 0))
                centres.add(message.get("centre"))
                try:
                    block = _block(message, fetch, request)
                    blocks.append((label, block))
                    origins[block] = {key: message.get(key, int) for key in _ORIGIN_KEYS}
                except InputError as error:
                    refusals.append(error)  # such as the probabilities that stand beside percentiles
            elif label in GROUNDS:
                grounds[grid_key(message)] = partial(load_values, fetch, GROUNDS[label])
            others[label] = name
    if not blocks:
        raise refusals[0] if refusals else _nothing_found(request, others)
    if len(centres) > 1:
        found = ", ".join(sorted(centres))
        raise InputError(f'It holds forecasts of {found}. Pick one with read.select = {{ centre = "{min(centres)}" }}.')
    chosen = _of_one_kind(blocks, request)
    _refuse_rivals({block: origins[block] for block in chosen})
    return [replace(block, heights=grounds.get(block.geometry.key)) for block in chosen]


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


def _of_one_kind(blocks: list[tuple[str, Block]], request: Request) -> list[Block]:
    blocks = [item for item in blocks if item[1].statistic == request.variable.statistic] or blocks
    blocks = [item for item in blocks if item[1].name not in names.SECOND_CHOICES] or blocks
    labels = list(dict.fromkeys(label for label, _ in blocks))
    # GRIB 1 puts at the surface what GRIB 2 puts on a level of its own, and ECMWF names a gust by its period.
    if len({_USUAL_LEVEL.sub("", label) for label in labels}) > 1:
        raise InputError(
            f"Several fields fit: {names.listing(labels)}. "
            "Pick one with read.variable, or by its keys, as in read.select = { level = 850 }."
        )
    return [block for _, block in blocks]


def _nothing_found(request: Request, others: dict[str, str]) -> InputError:
    found = names.listing(list(others))
    if request.options.select:
        return InputError(f"No field of the variable has the keys in read.select. It holds: {found}.")
    if wanted := request.options.variable:
        return InputError(f"It has no variable {wanted!r}. {suggest(wanted, others.values())}")
    return InputError(
        f"It has no {names.describe(request.variable)}, only: {found}. "
        "To read one of these, name it in read.variable (--variable for inspect)."
    )


def _is_wanted(message: Message, request: Request) -> bool:
    if any(message.get(key, type(value)) != value for key, value in request.options.select.items()):
        return False
    if message.get("typeOfGeneratingProcess", int) in _NOT_WEATHER and not request.options.select:
        return False
    known_as = {str(message.get(key)).lower() for key in ("shortName", "cfVarName")}
    if wanted := request.options.variable:
        # ecCodes has renamed fg310 to fg10_3.
        known_as |= {re.sub(r"^fg10_(\d)$", r"fg\g<1>10", name) for name in known_as}
        return wanted.lower() in known_as | {str(message.get(key)).lower() for key in ("paramId", "name")}
    variable, kind = request.variable, message.get("typeOfLevel")
    low, high = names.heights(variable)
    if kind == "heightAboveGround" and names.AT_ANY_LEVEL.get(variable.standard_name) in known_as:
        return low <= message.get("level") <= high
    is_aloft = kind == "heightAboveGround" and message.get("level") > 10
    return kind in names.level_types(variable) and not is_aloft and not known_as.isdisjoint(names.usual_names(variable))


def _block(message: Message, fetch: Fetch, request: Request) -> Block:
    options, step_type = request.options, message.get("stepType")
    if step_type not in names.STEP_TYPES and not options.statistic:
        raise InputError(f"{message.label} is a {step_type!r} over time, which no product forecasts.")
    start = _time(message.get("dataDate"), message.get("dataTime"))
    lead = _time(message.get("validityDate"), message.get("validityTime")) - start
    if message.get("significanceOfReferenceTime", int) == _VERIFYING_TIME:
        start -= lead
    if hindcast := message.get("hdate", int):
        start = _time(hindcast, message.get("dataTime"))
    implied = names.statistic_of(message.get("shortName")) or names.DATA_TYPES.get(message.get("dataType"))
    statistic = options.statistic or implied or names.STEP_TYPES[step_type]
    period = _period(message) if statistic != "point" else 0
    if not period and message.get("shortName") == "tp" and message.get("centre") == "ecmf" and not options.statistic:
        statistic, period = "sum", lead  # ECMWF's GRIB 1 labels totals since the start as instants
    holds, member = _member(message)
    return Block(
        name=message.get("shortName"),
        units=options.units or message.get("units"),
        geometry=geometry_of(message),
        valid_times=np.array([start + lead]),
        leads=np.array([lead]),
        members=(member,),
        load=partial(load_values, fetch, 1),
        holds=options.holds or holds,
        statistic=statistic,
        periods=np.array([period]) if period or statistic == "sum" else None,
        labelled=member is not None,
        grid_relative=message.get("shortName") in _COMPONENTS and bool(message.get("uvRelativeToGrid")),
        preliminary=np.array([message.get("expver", str) == "0005"]),
    )


def _time(date: int, clock: int) -> int:
    return to_seconds(datetime(date // 10000, date // 100 % 100, date % 100, *divmod(clock, 100), tzinfo=UTC))


def _period(message: Message) -> int:
    message.set("stepUnits", "m")
    return 60 * (message.get("endStep", int) - message.get("startStep", int))


def _member(message: Message) -> tuple[Holds, Member]:
    data_type, derived = message.get("dataType"), message.get("derivedForecast", int)
    if message.get("probabilityType") is not None or data_type == "ep":
        raise InputError("It holds probabilities, not values. Give the members or percentiles that they came from.")
    if (percentile := message.get("percentileValue", int)) is not None:
        return "quantiles", percentile / 100
    if derived is not None and derived not in _DERIVED:
        raise InputError(f"It holds a statistic of an ensemble (code {derived}) that is neither mean nor spread.")
    if derived is not None or data_type in ("em", "es"):
        return _DERIVED[derived] if derived is not None else "mean" if data_type == "em" else "spread", None
    number = message.get("perturbationNumber", int)
    if number and message.get("typeOfEnsembleForecast", int) == _NEGATIVELY_PERTURBED:
        return "values", -number  # JMA numbers its members in pairs
    # A run outside the ensemble may carry the number 0, and is not the control.
    is_alone = data_type in ("fc", "an", "af") and not message.get("numberOfForecastsInEnsemble", int)
    return "values", None if is_alone and not number else number
