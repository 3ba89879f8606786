"""The one form in which every source ends. Names, units, grids and calendars are settled before it."""

from abc import ABC, abstractmethod
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import groupby
from typing import NamedTuple

import numpy as np

from workers.formats.block import Block

FIELDS_VALUES = 8 << 20
"""About the most values that are read at once."""
_MOST_MESSAGES = 50


@dataclass(frozen=True)
class Fields:
    """Some leads of one run of one variable, or some hours of a day's observations."""

    variable: str
    time: datetime
    """The init time; for the truth, 00 UTC of the day."""
    leads: np.ndarray
    """Rising hours after `time`."""
    values: np.ndarray
    """Float32 `(lead, member, cell)` in the variable's unit. NaN means missing, and the truth has one member.

    Members are equally likely: quantiles, or a mean and spread, have been turned into such members.
    """
    labels: tuple[str, ...] = ()
    """Which member of the ensemble each one is, where the source says so."""
    is_doubted: bool = False
    """Whether it lies mostly out of range, as in a wrong unit. Only `Source.read_with_doubted` gives such."""


class FileBlocks(NamedTuple):
    """The blocks of one file, by variable. `stamp` changes whenever they may have."""

    label: str
    stamp: str
    blocks: Mapping[str, Sequence[Block]]
    has_changed: Callable[[], bool] = lambda: False

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for blocks in self.blocks.values() for block in blocks for note in block.notes))


class Source(ABC):
    """An expert's runs by init time, or the truth by valid time. Made once, and asked again and again."""

    licence: str | None = None
    credit: str | None = None
    is_local: bool = True
    is_cached: bool = False
    """Whether `available` downloads what it lists, so that many times are as cheap to read as local ones."""
    replaying: bool = False
    """Set by a replay, which issues each run as of its init time: nothing that came later may then be in it."""
    origins: Mapping[str, dict[str, str]] = {}
    """By variable and place, what answers say of where the truth comes from."""

    def __init__(self) -> None:
        self.problems: list[str] = []
        """What the latest `available` and the reads since had to refuse, each with its cause and cure."""
        self.notes: list[str] = []
        """What they took in with a caveat, such as a count of masked values."""

    @abstractmethod
    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        """The times on offer in `[since, until]`, each with a fingerprint that changes when its data may have.

        Each word of a fingerprint stands for one file, so a time that has only lost words has nothing new.
        Cheap enough to poll. Lists only what the product can use, of any variable. One bad file goes to `problems`
        and hides nothing else; a source that cannot be reached at all raises `UnavailableError`.
        """

    @abstractmethod
    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        """All variables of these available times, by time. Streams, and what is refused goes to `problems`.

        The leads of a run and variable come together where they have the same members, up to `FIELDS_VALUES`.
        Leads and members with no value at all are left out. With `cells`, neither that limit nor the values count:
        which `Fields` come then depends on the files' metadata alone.
        """

    def read_with_doubted(self, times: Sequence[datetime]) -> Iterator[Fields]:
        """As `read` of all cells, and also the fields that it refuses for their range, so that they can be held aside.

        Those are marked `is_doubted`. A lead that is wrong only in part comes twice: without that part, and whole.
        """
        return self.read(times)

    def reads_parts(self, times: Sequence[datetime]) -> bool:
        """Whether reading a slice of the cells costs about its share."""
        return False

    def sample(self, time: datetime) -> Iterator[Fields]:
        """The fields of a time, for a caller that wants only the first and should not pay for more."""
        return self.read([time])

    def download_bytes(self, times: Sequence[datetime]) -> int:
        """Roughly what reading these times would fetch over the network."""
        return 0

    def refuse(self, problem: str) -> None:
        _add(self.problems, problem)

    def note(self, caveat: str) -> None:
        _add(self.notes, caveat)


def gathered(pieces: Iterable[Fields], *, is_whole: bool) -> Iterator[Fields]:
    """Joins leads that were read one after another, as `Source.read` promises."""
    for _, run in groupby(pieces, key=lambda piece: piece.time):
        waiting: dict[tuple[object, ...], list[Fields]] = defaultdict(list)
        for piece in run:
            kind = piece.variable, piece.labels, piece.values.shape[1]
            size = sum(fields.values.size for fields in waiting[kind])
            if is_whole and size and size + piece.values.size > FIELDS_VALUES:
                yield _joined(waiting.pop(kind))
            waiting[kind].append(piece)
        yield from map(_joined, waiting.values())


def _joined(pieces: list[Fields]) -> Fields:
    if len(pieces) == 1:
        return pieces[0]
    leads = np.concatenate([piece.leads for piece in pieces])
    values = np.concatenate([piece.values for piece in pieces])
    order = slice(None) if (np.diff(leads) > 0).all() else leads.argsort()
    return replace(pieces[0], leads=leads[order], values=values[order])


def _add(messages: list[str], message: str) -> None:
    if len(messages) < _MOST_MESSAGES and message not in messages:
        messages.append(message)
