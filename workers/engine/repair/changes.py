"""Compares a product's configuration with what the store holds, and says what each difference costs.

| What has changed | Then |
|---|---|
| A variable's meaning: its CF name, unit, height, statistic or period | Refused: what is stored is another quantity |
| A variable's family, or the minimum of an amount or a magnitude | Rebuilt: the learned state is on another scale |
| The method or the grid | Rebuilt |
| The list of stations | The stored cells are moved |
| Anything else | It takes effect with the next run |
"""

from datetime import timedelta

from sqlalchemy import Connection

from adaweather.config.product import ProductSettings
from adaweather.config.source import TRUTH
from adaweather.domain import Domain, Stations
from adaweather.store import inputs, products, runs, states
from adaweather.store.products import Description
from adaweather.times import format_duration
from adaweather.variable import Variable
from models.catalogue import METHODS
from workers.product import Product


def has_inputs(connection: Connection, name: str) -> bool:
    return bool(inputs.first_init_time(connection, name) or inputs.newest_time(connection, name, TRUTH))


def are_same_cells(one: Domain, other: Domain) -> bool:
    """A station stays the same when its name, position or height is put right."""
    if isinstance(one, Stations) or isinstance(other, Stations):
        return isinstance(one, Stations) and isinstance(other, Stations) and one.ids == other.ids
    return one.rows.tolist() == other.rows.tolist() and one.columns.tolist() == other.columns.tolist()


def changed_meaning(stored: Description, settings: ProductSettings) -> str | None:
    """Words what is wrong, if anything. Variables may come and go, but one must stay, and each keeps its meaning."""
    if stored.variables.keys().isdisjoint(settings.variables):
        return f"it has {', '.join(stored.variables)}, and the configuration has {', '.join(settings.variables)}"
    for name, variable in _ever_declared(stored).items():
        if name not in settings.variables:
            continue
        old = variable.meaning
        new = settings.variables[name].meaning
        keys = [key for key in old if old[key] != new[key]]
        if keys:
            was = " and ".join(_as_setting(key, old[key]) for key in keys)
            would_be = " and ".join(_as_setting(key, new[key]) for key in keys)
            return f"its {name} has {was}, and the configuration says {would_be}"
    return None


def former_variables(
    connection: Connection, product: str, stored: Description, settings: ProductSettings
) -> dict[str, Variable]:
    """The variables that leave data behind. One that returns finds those again, and so must mean the same."""
    former = {}
    for name, variable in _ever_declared(stored).items():
        if name in settings.variables:
            continue
        if _has_blended(connection, product, name) or inputs.read_truth(connection, product, name, None, None):
            former[name] = variable
    return former


def _ever_declared(stored: Description) -> dict[str, Variable]:
    return stored.former_variables | stored.variables


def _as_setting(key: str, value: object) -> str:
    match value:
        case None:
            return f"no {key}"
        case timedelta():
            return f'{key} = "{format_duration(value)}"'
        case int() | float():
            return f"{key} = {value:g}"
        case _:
            return f'{key} = "{value}"'


def reason_to_rebuild(connection: Connection, product: Product, stored: Description) -> str | None:
    """Names the change, if there is one, across which nothing that the product has learned carries over.

    A product that has nothing to lose is not rebuilt. One that is being rebuilt counts as having something to lose,
    so that the attempt is given up even before it has issued a run.
    """
    name = product.name
    is_being_rebuilt = bool(products.read_product_state(connection, name).predecessor)

    # Before there is a state, there may be revisions, and only the method that issued one can learn from it.
    methods = states.read_methods(connection, name) or runs.read_methods(connection, name)
    if is_being_rebuilt:
        methods.add(stored.method)
    if any(METHODS[method].target != METHODS[product.settings.method].target for method in methods):
        return "another method"

    old_domain = products.read_domain(connection, name)
    are_stations = isinstance(old_domain, Stations) and isinstance(product.domain, Stations)
    has_other_grid = not are_stations and not are_same_cells(old_domain, product.domain)
    if has_other_grid and (is_being_rebuilt or has_inputs(connection, name)):
        return "another grid"

    before = _ever_declared(stored)
    for variable, declared in product.settings.variables.items():
        if variable not in before:
            continue
        is_rescaled = _error_model(before[variable]) != _error_model(declared)
        if is_rescaled and (is_being_rebuilt or _has_blended(connection, name, variable)):
            return f"another family or minimum for {variable}"
    return None


def _error_model(variable: Variable) -> tuple[str, float | None]:
    """The part of a declaration that gives a learned state its meaning.

    The errors of an amount or a magnitude are measured from its minimum. Any other bound only limits the forecasts.
    """
    if variable.family in ("amount", "magnitude"):
        return variable.family, variable.minimum
    return variable.family, None


def _has_blended(connection: Connection, name: str, variable: str) -> bool:
    has_state = any(key.variable == variable for key in states.read_states(connection, name))
    return has_state or runs.run_span(connection, name, variable) is not None
