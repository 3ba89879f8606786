"""What is asked of the files of one source."""

from collections.abc import Mapping
from dataclasses import replace

from adaweather.variable import USUAL_VARIABLES, Variable
from workers.formats.block import ReadRequest
from workers.product import Product
from workers.sources.fitting.derived import ingredients_of


def requests_of(product: Product, name: str) -> dict[str, ReadRequest]:
    """For each of the product's variables."""
    return requests_for(product.settings.variables, ReadRequest.of(product, name))


def requests_for(variables: Mapping[str, Variable], usual: ReadRequest) -> dict[str, ReadRequest]:
    """One for each variable, with that variable's own options."""
    options = {name: usual.options.of(name, is_first=position == 0) for position, name in enumerate(variables)}
    in_files = {name: (options[name].variable or name).lower() for name in variables}
    requests = {}
    for name, variable in variables.items():
        other_names = frozenset(in_files.values()) - {in_files[name]}
        requests[name] = replace(usual, variable=variable, options=options[name], other_names=other_names)
    return requests


def with_ingredients(requests: Mapping[str, ReadRequest], usual: ReadRequest) -> dict[str, ReadRequest]:
    """Also for the variables that these can be derived from."""
    names = [name for request in requests.values() for name in ingredients_of(request) if name not in requests]
    return {**requests} | {
        name: replace(usual, variable=USUAL_VARIABLES[name], options=usual.options.of(name, is_first=False))
        for name in names
    }


def with_defaults(request: ReadRequest, **defaults: object) -> ReadRequest:
    """For the settings in `read` that the user has left open."""
    unset = {key: value for key, value in defaults.items() if getattr(request.options, key) is None}
    return replace(request, options=request.options.model_copy(update=unset))
