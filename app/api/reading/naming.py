"""How callers name variables and units: by a CF name, and in a list of units."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from adaweather import units as unit_table
from adaweather.errors import InputError
from adaweather.variable import CORE_VARIABLES, Variable


def cf_aliases(variables: Sequence[Variable]) -> dict[str, str]:
    """The CF names that stand for a variable, each with that variable's name.

    A CF name that several variables share stands for the core variable among them, so that `air_temperature` keeps its
    meaning when a daily minimum is added. Without one it stands for none. A variable's name always wins.
    """
    sharing = defaultdict(list)
    for variable in variables:
        if variable.standard_name:
            sharing[variable.standard_name].append(variable.name)
    names = {variable.name for variable in variables}
    aliases = {}
    for standard_name, holders in sharing.items():
        meant = [name for name in holders if len(holders) == 1 or name in CORE_VARIABLES]
        if meant and standard_name not in names:
            aliases[standard_name] = meant[0]
    return aliases


def variables_for_unit(variables: Sequence[Variable], units: str) -> Sequence[Variable]:
    """The variables that a unit in a list applies to, of those that convert to it.

    Variables that are shown in the same units are of one kind, like the wind and its gusts, and convert together. Rain
    and waves are both lengths but not of one kind, so each takes only the units that its declaration names.
    """
    units = unit_table.canonical(units)
    suited = [variable for variable in variables if units in unit_table.convertible(variable.units)]
    if not suited:
        offered = _listed(choice for variable in variables for choice in unit_table.convertible(variable.units))
        raise InputError(f"No variable converts to {units!r}. Choose from: {offered}.")
    if all(variable.shown_in == suited[0].shown_in for variable in suited):
        return suited
    declaring = [variable for variable in suited if units in _declared_units(variable)]
    if not declaring:
        names = _listed(variable.name for variable in suited)
        raise InputError(f"{units!r} could be meant for any of {names}. Say which, as in {suited[0].name}:{units}.")
    return declaring


def _declared_units(variable: Variable) -> tuple[str, ...]:
    return variable.units, variable.shown_in.metric, variable.shown_in.us


def _listed(words: Iterable[str]) -> str:
    return ", ".join(dict.fromkeys(words))


def with_units(number: float, units: str) -> str:
    """A number and its unit, for people to read. The unit of a pure number is left unsaid."""
    return f"{number:g}" if units == "1" else f"{number:g} {units}"
