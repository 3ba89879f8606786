"""Where the leads of a run lie in the array store."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain
from typing import NamedTuple

import numpy as np

EXPIRED = "expired"
"""Stands for the path of a group that retention has dropped."""

Leads = tuple[int, ...]
RowKey = tuple[str, int]
"""The path of a group, and one of its rows."""


class Segment(NamedTuple):
    """Rising leads in consecutive rows of one group."""

    path: str
    row: int
    leads: Leads


@dataclass(frozen=True)
class Address:
    """No lead is in two segments. A run that came whole has one; what arrives later adds more, and copies nothing."""

    segments: tuple[Segment, ...] = ()

    @classmethod
    def of(cls, path: str, row: int, leads: Iterable[int]) -> "Address":
        return cls((Segment(path, row, tuple(leads)),))

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[int, RowKey]]) -> "Address":
        """From rising leads and their rows, in as few segments as can be."""
        found: list[tuple[str, int, list[int]]] = []
        for lead, (path, row) in rows:
            if found and found[-1][0] == path and (path == EXPIRED or found[-1][1] + len(found[-1][2]) == row):
                found[-1][2].append(lead)
            else:
                found.append((path, row, [lead]))
        return cls(tuple(Segment(path, row, tuple(leads)) for path, row, leads in found))

    def rows(self) -> list[tuple[int, RowKey]]:
        return sorted(
            (lead, (path, row)) for path, first, leads in self.segments for row, lead in enumerate(leads, first)
        )

    def __bool__(self) -> bool:
        return bool(self.segments)

    @cached_property
    def leads(self) -> Leads:
        if len(self.segments) == 1:
            return self.segments[0].leads
        return tuple(sorted(chain.from_iterable(segment.leads for segment in self.segments)))

    @property
    def paths(self) -> set[str]:
        return {segment.path for segment in self.segments}

    def only(self, leads: Iterable[int]) -> "Address":
        return self.without(set(self.leads).difference(leads))

    def without(self, leads: Iterable[int]) -> "Address":
        dropped = set(leads)
        if dropped.isdisjoint(self.leads):
            return self
        return Address(tuple(part for segment in self.segments for part in _cut(segment, dropped)))

    def over(self, old: "Address") -> "Address":
        """With those leads of `old` that this lacks."""
        return Address(old.without(self.leads).segments + self.segments) if old else self

    def shifted(self, hours: int) -> "Address":
        """The same rows, with leads that are longer by this much."""
        if not hours:
            return self
        return Address(tuple(each._replace(leads=_shift(each.leads, hours)) for each in self.segments))

    def expired(self) -> "Address":
        """Keeps only which leads there were."""
        return Address.of(EXPIRED, 0, self.leads) if self else self

    def to_json(self) -> list:
        return [(path, row, leads_to_json(leads)) for path, row, leads in self.segments]

    @classmethod
    def from_json(cls, segments: Sequence[Sequence]) -> "Address":
        return cls(tuple(Segment(path, row, leads_from_json(leads)) for path, row, leads in segments))


@lru_cache(1024)
def leads_to_json(leads: Leads) -> Leads | str:
    """Evenly spaced leads are written as in the configuration."""
    if len(leads) > 3 and leads == tuple(range(leads[0], leads[-1] + 1, step := leads[1] - leads[0])):
        return f"{leads[0]}..{leads[-1]}/{step}"
    return leads


def leads_from_json(leads: Sequence[int] | str) -> Leads:
    if not isinstance(leads, str):
        return tuple(leads)
    first, last, step = map(int, leads.replace("..", "/").split("/"))
    return tuple(range(first, last + 1, step))


def _shift(leads: Leads, hours: int) -> Leads:
    return tuple(map(hours.__add__, leads))


def _cut(segment: Segment, dropped: set[int]) -> list[Segment]:
    if dropped.isdisjoint(segment.leads):
        return [segment]
    if dropped.issuperset(segment.leads):
        return []
    gone = np.fromiter(map(dropped.__contains__, segment.leads), bool)
    edges = np.flatnonzero(np.diff(gone, prepend=True, append=True)).reshape(-1, 2).tolist()
    return [Segment(segment.path, segment.row + start, segment.leads[start:stop]) for start, stop in edges]
