"""The one form in which every source ends. Names, units, grids and calendars are settled before it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np


@dataclass(frozen=True)
class Field:
    """One lead of one run, or the observations of one valid time (as lead 0, with one member)."""

    time: datetime
    lead_hours: int
    values: np.ndarray
    """Float32 `(member, cell)` on the product's cells and in its unit. NaN means missing.

    Members are equally likely: quantiles, or a mean and spread, have been turned into such members.
    """
    labels: frozenset[str] = frozenset()
    """Which members of the ensemble these are, where the source says so."""


class Source(ABC):
    """An expert's runs by init time, or the truth by valid time. Made once, and asked again and again."""

    licence: str | None = None
    credit: str | None = None
    is_local: bool = True

    def __init__(self) -> None:
        self.problems: list[str] = []
        """What the latest `available` and the reads since had to refuse, each with its cause and cure."""
        self.notes: list[str] = []
        """What they took in with a caveat, such as a count of masked values."""

    @abstractmethod
    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        """The times on offer in `[since, until]`, each with a fingerprint that changes when its data may have.

        Each word of a fingerprint stands for one file, so a time that has only lost words has nothing new.
        Cheap enough to poll. Lists only what the product can use. One bad file goes to `problems` and
        hides nothing else; a source that cannot be reached at all raises `UnavailableError`.
        """

    @abstractmethod
    def read(self, times: Sequence[datetime], leads: Sequence[int] | None = None) -> Iterator[Field]:
        """The fields of these available times at `leads` (by default the product's), by time and then lead.

        Streams, in bounded memory. Each field comes once, with all its members; one with no value at all
        is left out, and one that is refused goes to `problems`.
        """

    def download_bytes(self, times: Sequence[datetime]) -> int:
        """Roughly what reading these times would fetch over the network."""
        return 0
