"""How callers name variables and units: by a CF name, and in a list of units."""

from collections import defaultdict
from collections.abc import Iterable, Sequence

from adaweather import units as unit_table
from adaweather.errors import InputError
from adaweather.variable import CORE_VARIABLES, Variable
from adaweather.variable.defaults import usual_names_of


def cf_aliases(variables: Sequence[Variable]) -> dict[str, str]:
    """The CF names that stand for a variable, each with that variable's name.

    The CF name of a core variable stands for that variable or for none, so that `air_temperature` never changes its
    meaning as a product grows. Any other stands for the only variable that has it. A variable's name always wins.
    """
    sharing = defaultdict(list)
    for variable in variables:
        if variable.standard_name:
            sharing[variable.standard_name].append(variable.name)
    names = {variable.name for variable in variables}
    aliases = {}
    for standard_name, holders in sharing.items():
        is_reserved = not CORE_VARIABLES.keys().isdisjoint(usual_names_of(standard_name))
        meant = [name for name in holders if name in CORE_VARIABLES] if is_reserved else holders
        if len(meant) == 1 and standard_name not in names:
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
    are_one_kind = all(variable.shown_in == suited[0].shown_in for variable in suited)
    # Programs rely on a unit applying to all variables that go by a core name or by their CF name.
    have_given_names = all(variable.name in (*CORE_VARIABLES, variable.standard_name) for variable in suited)
    if are_one_kind or have_given_names:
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
