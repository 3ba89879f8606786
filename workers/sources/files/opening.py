"""Looks into one file for all the variables of a source."""

import re
from collections.abc import Mapping
from contextlib import ExitStack
from dataclasses import replace
from typing import NamedTuple

from adaweather.errors import InputError, MissingVariableError
from workers.formats import remote
from workers.formats.block import Block, ReadRequest
from workers.formats.reader import Location, open_file
from workers.formats.untrusted import Guard
from workers.sources.files.claims import Context, rejected_claims
from workers.sources.files.downloads import Downloads
from workers.sources.files.paths import Item, Lister
from workers.sources.fitting.derived import ingredients_of


class Found(NamedTuple):
    format: str
    blocks: dict[str, list[Block]]
    """By variable."""
    refusals: dict[str, InputError]
    """Why it does not give the others."""

    @property
    def is_archive(self) -> bool:
        return self.format in ("NetCDF", "Zarr") and all(blocks[0].in_archive for blocks in self.blocks.values())

    @property
    def cause(self) -> InputError:
        """The refusal that says most."""
        return min(self.refusals.values(), key=lambda error: isinstance(error, MissingVariableError))

    def faults(self, wanted: Mapping[str, ReadRequest]) -> list[str]:
        """Why these variables, or what they would be derived from, are refused. To lack one is no fault."""
        lacking = [(name, *ingredients_of(request)) for name, request in wanted.items() if name not in self.blocks]
        errors = [self.refusals[name] for names in lacking for name in names if name in self.refusals]
        return list(dict.fromkeys(str(error) for error in errors if not isinstance(error, MissingVariableError)))


def existing_items(location: str) -> list[Item]:
    """At least one, in the order of their names."""
    if items := sorted(Lister().items(location)):
        return items
    raise InputError("There is no such file. Check the path.")


def read_item(
    item: Item, requests: Mapping[str, ReadRequest], scratch: ExitStack, context: Context | None = None
) -> Found:
    """Its blocks can be loaded as long as `scratch` lasts."""
    downloads = Downloads()
    scratch.callback(downloads.close)
    location = downloads.fetch(item) if item.is_copied else item.location
    return read_variables(location, remote.redact(item.location), requests, scratch, context=context)


def read_variables(
    location: Location,
    label: str,
    requests: Mapping[str, ReadRequest],
    scratch: ExitStack,
    guard: Guard | None = None,
    context: Context | None = None,
) -> Found:
    """`label` is the file's name."""
    try:
        read = open_file(location, scratch, guard)
    except InputError as error:
        return Found("", {}, dict.fromkeys(requests, error))
    kind = ""
    blocks: dict[str, list[Block]] = {}
    refusals: dict[str, InputError] = {}
    for name, request in requests.items():
        try:
            kind, found = read(request)
            blocks[name] = _with_member_in_name(found, label, request)
        except InputError as error:
            refusals[name] = error
    claims = {name: found[0] for name, found in blocks.items()}
    refusals |= rejected_claims(claims, requests, label, context or Context())
    blocks = {name: found for name, found in blocks.items() if name not in refusals}
    return Found(kind, blocks, {name: refusals[name] for name in requests if name in refusals})


def _with_member_in_name(blocks: list[Block], name: str, request: ReadRequest) -> list[Block]:
    pattern = request.options.member_in_name
    if pattern is None or any(len(block.members) > 1 for block in blocks):
        return blocks
    found = re.findall(pattern, name)
    if not found:
        raise InputError("Its name does not match read.member_in_name. Correct the name or the pattern.")
    member = int(found[-1]) if found[-1].isdecimal() else found[-1]
    return [replace(block, members=(member,), labelled=True) for block in blocks]
