"""Opens a product's cells, and the sources of its experts and its truth."""

from collections.abc import Sequence
from pathlib import Path

from adaweather.config.product import ProductSettings
from adaweather.config.source import TRUTH
from adaweather.errors import InputError, suggest
from workers.formats import remote
from workers.product import Product
from workers.sources.cells import resolve_domain
from workers.sources.files import FileSource
from workers.sources.files.paths import Lister
from workers.sources.source import Source

__all__ = ["load_product", "open_files", "open_source"]


def load_product(name: str, settings: ProductSettings) -> Product:
    return Product(name, settings, resolve_domain(settings))


def open_source(product: Product, name: str) -> Source:
    """The configured source of an expert, or of `TRUTH`. A path that does not exist yet offers nothing."""
    _check_name(product, name)
    settings = product.settings.truth if name == TRUTH else product.settings.experts[name]
    if settings.feed:
        from workers.sources.feeds import open_feed

        return open_feed(product, name)
    return FileSource(product, name, settings.path)


def open_files(
    product: Product,
    name: str,
    paths: Sequence[str | Path],
    *,
    untrusted: bool = False,
    max_unpacked_bytes: int | None = None,
) -> Source:
    """These files, read with the settings of the source `name`. A local path without any file is a mistake."""
    _check_name(product, name)
    for path in map(str, paths):
        if not remote.is_remote(path) and not Lister().items(path):
            raise InputError(f"There is no file at {path}. Check the path.")
    return FileSource(product, name, paths, untrusted=untrusted, max_unpacked_bytes=max_unpacked_bytes)


def _check_name(product: Product, name: str) -> None:
    if name != TRUTH and name not in product.settings.experts:
        raise InputError(f"{product.name!r} has no expert {name!r}. {suggest(name, product.settings.experts)}")
