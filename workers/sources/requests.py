"""What a product asks of the files of one source."""

from dataclasses import replace

from workers.formats.block import Request
from workers.product import Product


def requests_of(product: Product, name: str) -> dict[str, Request]:
    """By variable."""
    settings, usual = product.settings, Request.of(product, name)
    return {
        key: replace(usual, variable=variable, options=usual.options.of(key, is_first=variable == settings.variable))
        for key, variable in settings.variables.items()
    }


def with_defaults(request: Request, **defaults: object) -> Request:
    """For the settings in `read` that the user has left open."""
    unset = {key: value for key, value in defaults.items() if getattr(request.options, key) is None}
    return replace(request, options=request.options.model_copy(update=unset))
