"""Fills in what a variable's declaration leaves out. The tables here are not validated yet, and may hold anything."""

import math
from typing import Any

from adaweather import units as unit_table
from adaweather.variable.usual import CORE, DECLARATIONS, SYNONYMS

Table = dict[str, Any]

FULL_TURN = 360.0
_LIKELY_TURN = 30.0
"""The likely error of a direction, in degrees."""
_LIKELY_SHARE = 0.08
_CHANGING_SHARE = 0.2
"""The likely error and the usual change, as shares of the span between two bounds. They are humidity's and cloud's."""
_OF_THE_NAME_ALONE = ("title", "at_most", "at_least", "correlations")
"""These do not pass to another variable of the same quantity. A gust at 100 m is not tied to the wind at 10 m."""


def complete_declaration(given: Table) -> Table:
    """The declaration with every key that has a default. A complete one comes back as it is."""
    texts = [given.get(key) for key in ("name", "standard_name", "units")]
    if not all(text is None or isinstance(text, str) for text in texts):
        raise ValueError('name, standard_name and units are text, as in units = "1".')
    if any(isinstance(given.get(key), int | float) for key in ("at_most", "at_least")):
        raise ValueError("at_most and at_least name another variable. For a number, set maximum or minimum.")
    if not (given.get("name") or given.get("standard_name")):
        given = given | {"standard_name": "air_temperature"}
    table = _from_the_usual(given) | given | {"name": given.get("name") or _name_for(given["standard_name"])}
    table["units"] = unit_table.canonical(table.get("units") or _default_units(table.get("standard_name")))
    return _general_defaults(table) | table


def usual_names_of(standard_name: str | None) -> list[str]:
    """The usual variables that have this CF name."""
    wanted = SYNONYMS.get(standard_name or "", standard_name)
    return [name for name, usual in DECLARATIONS.items() if usual["standard_name"] == wanted]


def _name_for(standard_name: str) -> str:
    """A variable that is declared by its CF name alone goes by that, unless it is one of the core variables."""
    core_names = [name for name in usual_names_of(standard_name) if name in CORE]
    return core_names[0] if core_names else standard_name


def _default_units(standard_name: str | None) -> str:
    """CF measures each of its temperatures in kelvin. Any other variable that names no unit has none."""
    return "K" if standard_name and "temperature" in standard_name.split("_") else "1"


def _from_the_usual(given: Table) -> Table:
    """What a usual variable of the same name or quantity hands down, in the declared unit."""
    name = given.get("name") or _name_for(given["standard_name"])
    usual = _closest_usual(name, given)
    if not usual:
        return {}
    # A CF name says nothing of a statistic, so a variable that has no other name is an instant unless it says so.
    has_only_cf_name = not given.get("name") or (name == given.get("standard_name") and name not in DECLARATIONS)
    statistic = given.get("statistic", "point" if has_only_cf_name else _statistic(usual))
    if statistic != _statistic(usual):
        usual.pop("period", None)
        if name not in CORE:  # Programs rely on the core variables' fields in /v1/weather, whatever their statistic.
            usual.pop("daily", None)
    return _converted(usual | {"statistic": statistic}, given.get("units") or usual["units"])


def _closest_usual(name: str, given: Table) -> Table:
    """A copy of the usual declaration with this name, or else of one for the same quantity. Empty if there is none."""
    standard_name = given.get("standard_name")
    alike = usual_names_of(standard_name)
    if name in DECLARATIONS and (not standard_name or name in alike):
        return dict(DECLARATIONS[name])
    if name in DECLARATIONS and name != standard_name:
        owner = DECLARATIONS[name]["standard_name"]
        raise ValueError(f"{name!r} is the name of {owner}. Give {standard_name} another name.")
    if not alike or _has_foreign_unit(name, given):
        return {}
    same_statistic = [other for other in alike if _statistic(DECLARATIONS[other]) == _statistic(given)]
    closest = DECLARATIONS[(same_statistic or alike)[0]]
    return {key: value for key, value in closest.items() if key not in _OF_THE_NAME_ALONE}


def _statistic(table: Table) -> str:
    return table.get("statistic", "point")


def _has_foreign_unit(name: str, given: Table) -> bool:
    """Whether the variable stands alone, because the usual numbers cannot be put into its unit.

    That is so for a unit that we do not know, such as sunshine in J m-2. A variable that goes by its CF name may have
    any unit at all, since stores hold such variables. In other cases a unit that does not suit is refused later.
    """
    if not given.get("units"):
        return False
    units = unit_table.canonical(given["units"])
    if name != given["standard_name"]:
        return units not in unit_table.UNITS
    usual_units = DECLARATIONS[usual_names_of(name)[0]]["units"]
    return units not in unit_table.convertible(usual_units)


def _converted(usual: Table, units: str) -> Table:
    choices = unit_table.convertible(usual["units"])
    if unit_table.canonical(units) not in choices:
        raise ValueError(
            f"{usual['standard_name']} cannot be in {units!r}. Set units to one of: {', '.join(choices)}. "
            "Another quantity needs a name of its own."
        )

    def convert(value: float, *, difference: bool = False) -> float:
        return unit_table.convert(float(value), usual["units"], units, difference=difference)

    converted = dict(usual)
    for key in usual.keys() & {"minimum", "maximum"}:
        converted[key] = convert(usual[key])
    for key in usual.keys() & {"likely_error", "usual_change", "implausible_error"}:
        converted[key] = convert(usual[key], difference=True)
    if "plausible" in usual:
        converted["plausible"] = tuple(convert(limit) for limit in usual["plausible"])
    converted.setdefault("shown_in", unit_table.counterparts(usual["units"]))
    return converted


def _general_defaults(table: Table) -> Table:
    """The defaults that follow from the other keys."""
    words = table["name"].replace("_", " ")
    defaults: Table = {
        "title": words[:1].upper() + words[1:],
        "shown_in": unit_table.counterparts(table["units"]),
        "daily": _daily_statistics(table),
    }
    if table.get("family") in ("magnitude", "amount"):
        defaults["minimum"] = 0
    if table.get("family") == "direction":
        defaults |= {"plausible": (0, FULL_TURN), "likely_error": _LIKELY_TURN}
    span = _span_between_bounds(defaults | table)
    if span:
        defaults |= {"likely_error": _LIKELY_SHARE * span, "usual_change": _CHANGING_SHARE * span}
    elif table.get("family", "symmetric") == "symmetric":
        likely_error = _number(table, "likely_error")
        if 0 < likely_error < math.inf:
            defaults["usual_change"] = _CHANGING_SHARE / _LIKELY_SHARE * likely_error
    return defaults


def _span_between_bounds(table: Table) -> float | None:
    """None unless there are two bounds that will pass validation."""
    span = _number(table, "maximum") - _number(table, "minimum")
    return span if 0 < span < math.inf else None


def _number(table: Table, key: str) -> float:
    """NaN if the key is missing or holds no number. From the environment, numbers come as text."""
    try:
        return float(table[key])
    except (KeyError, TypeError, ValueError):
        return math.nan


def _daily_statistics(table: Table) -> tuple[str, ...]:
    if table.get("family") == "direction":
        return ("mean",)
    if table.get("statistic") in ("sum", "minimum", "maximum"):
        return (table["statistic"],)
    return ("minimum", "maximum", "mean")
