"""What is asked of the files of one source."""

from collections.abc import Mapping
from dataclasses import replace

from adaweather.variable import Variable
from workers.formats.block import ReadRequest
from workers.product import Product
from workers.sources.fitting.derived import ingredient_variables


def requests_of(product: Product, name: str) -> dict[str, ReadRequest]:
    """For each of the product's variables."""
    return requests_for(product.settings.variables, ReadRequest.of(product, name))


def requests_for(variables: Mapping[str, Variable], usual: ReadRequest) -> dict[str, ReadRequest]:
    """One for each variable, with that variable's own options."""
    requests = {}
    for position, (name, variable) in enumerate(variables.items()):
        options = usual.options.of(name, is_first=position == 0)
        siblings = tuple(other for other in variables.values() if other is not variable)
        requests[name] = replace(usual, variable=variable, options=options, siblings=siblings)
    return requests


def with_ingredients(requests: Mapping[str, ReadRequest], usual: ReadRequest) -> dict[str, ReadRequest]:
    """Adds requests for the variables that these can be derived from."""
    completed = dict(requests)
    for request in requests.values():
        for ingredient in ingredient_variables(request):
            if ingredient.name not in completed:
                options = usual.options.of(ingredient.name, is_first=False)
                siblings = (request.variable, *request.siblings)
                completed[ingredient.name] = replace(usual, variable=ingredient, options=options, siblings=siblings)
    return completed


def with_defaults(request: ReadRequest, **defaults: object) -> ReadRequest:
    """For the settings in `read` that the user has left open."""
    unset = {key: value for key, value in defaults.items() if getattr(request.options, key) is None}
    return replace(request, options=request.options.model_copy(update=unset))
