"""Reads a listed file once, wherever it lies."""

from contextlib import ExitStack

from adaweather.errors import InputError
from workers.formats.block import Request
from workers.formats.reader import Contents, read_file
from workers.sources.files.downloads import Downloads
from workers.sources.files.paths import Item, Lister


def existing_items(location: str) -> list[Item]:
    """At least one, in the order of their names."""
    if items := sorted(Lister().items(location)):
        return items
    raise InputError("There is no such file. Check the path.")


def read_item(item: Item, request: Request, scratch: ExitStack) -> Contents:
    """Its blocks can be loaded as long as `scratch` lasts."""
    if not item.is_copied:
        return read_file(item.location, request, scratch)
    downloads = Downloads()
    scratch.callback(downloads.close)
    return read_file(downloads.fetch(item), request, scratch)
