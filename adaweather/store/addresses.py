"""Where the leads of a run lie in the array store.

Each lead is one row of a group. Suppose that leads 6 and 12 came first, and then a correction of 12 together with 18:

    Address((Segment("first.zarr", 0, (6,)), Segment("second.zarr", 0, (12, 18))))

Row 1 of `first.zarr` is still there, but nothing points to it.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import chain, groupby
from typing import NamedTuple

EXPIRED = "expired"
"""This stands for the path of a group that retention has dropped."""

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
    """A run that came whole has one segment. What arrives later adds more, and no lead is ever in two of them."""

    segments: tuple[Segment, ...] = ()

    @classmethod
    def of(cls, path: str, row: int, leads: Iterable[int]) -> "Address":
        return cls((Segment(path, row, tuple(leads)),))

    @classmethod
    def from_rows(cls, rows: Iterable[tuple[int, RowKey]]) -> "Address":
        """Join rising leads and their rows into as few segments as can be."""
        stretches: list[tuple[str, int, list[int]]] = []
        for lead, (path, row) in rows:
            if stretches:
                last_path, first_row, leads = stretches[-1]
                if path == last_path and (path == EXPIRED or row == first_row + len(leads)):
                    leads.append(lead)
                    continue
            stretches.append((path, row, [lead]))
        return cls(tuple(Segment(path, row, tuple(leads)) for path, row, leads in stretches))

    def rows(self) -> list[tuple[int, RowKey]]:
        """Each lead with its row, by rising lead."""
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
        """These rows, and those of `old` at the leads that these lack."""
        if not old:
            return self
        return Address(old.without(self.leads).segments + self.segments)

    def shifted(self, hours: int) -> "Address":
        """The same rows, with leads that are longer by this much."""
        if not hours:
            return self
        return Address(tuple(Segment(path, row, _shift(leads, hours)) for path, row, leads in self.segments))

    def expired(self) -> "Address":
        """An address that points to no array, and only says which leads there were."""
        return Address.of(EXPIRED, 0, self.leads) if self else self

    def to_json(self) -> list:
        return [(path, row, leads_to_json(leads)) for path, row, leads in self.segments]

    @classmethod
    def from_json(cls, segments: Sequence[Sequence]) -> "Address":
        return cls(tuple(Segment(path, row, leads_from_json(leads)) for path, row, leads in segments))


@lru_cache(1024)
def leads_to_json(leads: Leads) -> Leads | str:
    """Four or more evenly spaced leads are written as a range, such as "6..48/6"."""
    if len(leads) < 4:
        return leads
    step = leads[1] - leads[0]
    if leads != tuple(range(leads[0], leads[-1] + 1, step)):
        return leads
    return f"{leads[0]}..{leads[-1]}/{step}"


def leads_from_json(leads: Sequence[int] | str) -> Leads:
    if not isinstance(leads, str):
        return tuple(leads)
    first, last, step = map(int, leads.replace("..", "/").split("/"))
    return tuple(range(first, last + 1, step))


def _shift(leads: Leads, hours: int) -> Leads:
    return tuple([lead + hours for lead in leads])


def _cut(segment: Segment, dropped: set[int]) -> list[Segment]:
    """The stretches of a segment that are left without some leads."""
    if dropped.isdisjoint(segment.leads):
        return [segment]
    if dropped.issuperset(segment.leads):
        return []
    stretches = []
    row = segment.row
    for is_dropped, neighbours in groupby(segment.leads, dropped.__contains__):
        leads = tuple(neighbours)
        if not is_dropped:
            stretches.append(Segment(segment.path, row, leads))
        row += len(leads)
    return stretches
