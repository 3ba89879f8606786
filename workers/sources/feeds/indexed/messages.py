"""Fetches some variables' messages from a remote GRIB file, by its index."""

from collections import defaultdict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from io import BytesIO
from typing import NamedTuple

from adaweather.errors import InputError, UnavailableError
from workers.formats import grib, remote
from workers.formats.block import Block, ReadRequest, refusing_damage
from workers.sources.feeds.feed import in_parallel
from workers.sources.feeds.indexed.mirrors import Mirrors

Spans = dict[tuple[str, int], tuple[int, int | None]]
"""By usual variable and member, where a message starts and ends. None is the file's end, and the control member 0."""


@dataclass(frozen=True)
class File:
    """Paths below a mirror's root, and the usual variables to take from there."""

    data: str
    index: str
    names: frozenset[str]


class Fetched(NamedTuple):
    blocks: dict[str, list[Block]]
    """By the name of the request."""
    fault: UnavailableError | None = None


class _PartlyDamagedError(UnavailableError):
    def __init__(self, message: str, sound: dict[str, list[Block]]) -> None:
        super().__init__(message)
        self.sound = sound


@dataclass(frozen=True)
class Fetcher:
    mirrors: Mirrors
    requests: Mapping[str, Mapping[str, ReadRequest]]
    """For each usual variable, the requests that its messages serve, by their names."""
    read_index: Callable[[str, File], Spans]

    def fetch(self, file: File) -> Fetched:
        """What is damaged on every mirror hides no other file, and no other variable."""
        try:
            return Fetched(self.mirrors.first(partial(self._fetch_from, file)) or {})
        except UnavailableError as error:
            return Fetched(getattr(error, "sound", {}), error)

    def _fetch_from(self, file: File, root: str) -> dict[str, list[Block]] | None:
        """Takes index and data from one mirror, since offsets need not hold on another. None if it is unpublished."""
        index, data = remote.join(root, file.index), remote.join(root, file.data)
        try:
            spans = self.read_index(remote.get(index).decode(), file)
        except remote.AbsentError:
            return None
        except (ValueError, LookupError, TypeError):
            spans = {}
        if not spans:
            lacking = ", ".join(sorted(file.names))
            raise UnavailableError(f"{remote.redact(index)} is damaged or lacks {lacking}. Try later.")
        messages = in_parallel(lambda span: remote.get(data, *span), list(spans.values()))
        blocks: dict[str, list[Block]] = defaultdict(list)
        faults: dict[str, str] = {}
        for (usual_name, member), message in zip(spans, messages, strict=True):
            for name, request in self.requests[usual_name].items():
                if name in faults:
                    continue
                try:
                    blocks[name] += _decode(message, request, member)
                except InputError as error:
                    faults[name] = f"{remote.redact(data)} does not match its index. {error}"
        if faults:
            sound = {name: blocks[name] for name in blocks if name not in faults}
            raise _PartlyDamagedError(next(iter(faults.values())), sound)
        return dict(blocks)


def _decode(message: bytes, request: ReadRequest, member: int) -> list[Block]:
    """Members are numbered as the index has them: a control run outside the ensemble carries no number."""
    if not (message.startswith(b"GRIB") and message.endswith(b"7777")):
        raise InputError("Try later.")
    with refusing_damage():
        blocks = grib.read_blocks(grib.read_messages(partial(BytesIO, message)), request)
    return [replace(block, members=(member,), labelled=True) for block in blocks]
