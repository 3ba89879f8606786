"""A product's history, streamed from its sources in the order in which it happened."""

import heapq
from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from itertools import groupby
from typing import NamedTuple

import numpy as np

from adaweather.config.source import TRUTH
from adaweather.errors import InputError
from adaweather.times import valid_time
from models.method import sort_members
from workers.networks import Network
from workers.product import Product
from workers.sources import open_source
from workers.sources.source import Source


class Stream(NamedTuple):
    cycle: int
    lead_hours: int


class Round(NamedTuple):
    init_time: datetime
    lead_hours: int
    run: int
    """The place of the init time among all of the backtest's."""

    @property
    def stream(self) -> Stream:
        return Stream(self.init_time.hour, self.lead_hours)

    @property
    def valid_time(self) -> datetime:
        return valid_time(self.init_time, self.lead_hours)


class Forecasts(NamedTuple):
    """What was on offer for one round."""

    round: Round
    members: dict[str, np.ndarray]
    """`(member, cell)` of each expert and network that is present."""
    network_weights: dict[str, np.ndarray]
    """`(cell, expert)` of each network that is present."""

    def at(self, cells: slice | np.ndarray) -> "Forecasts":
        members = {name: values[:, cells] for name, values in self.members.items()}
        return Forecasts(self.round, members, {name: each[cells] for name, each in self.network_weights.items()})

    def sorted_members(self) -> dict[str, np.ndarray]:
        """In the layout of `Case.members`."""
        return {name: sort_members(values) for name, values in self.members.items()}


@dataclass(frozen=True)
class History:
    """The times that a product's sources offered when the backtest began."""

    product: Product
    delay: timedelta
    offered: dict[str, list[datetime]]
    """Each expert's init times, and under `TRUTH` the valid times that some run forecasts."""

    @cached_property
    def runs(self) -> list[datetime]:
        return sorted({time for name in self.product.settings.experts for time in self.offered[name]})

    def rounds(self, leads: Sequence[int] | None = None, first_run: int = 0) -> Iterator[Round]:
        """By init time and then lead, whether any expert has them or not."""
        for run in range(first_run, len(self.runs)):
            for lead in leads or self.product.settings.leads:
                yield Round(self.runs[run], lead, run)


@dataclass(frozen=True)
class Feed:
    """Reads a history. The fields of `sources` hold the product's cells from `first_cell` on."""

    history: History
    sources: Mapping[str, Source]
    first_cell: int = 0

    @classmethod
    def open(cls, product: Product, delay: timedelta) -> "Feed":
        settings = product.settings
        sources = {name: open_source(product, name) for name in settings.sources}
        offered = {
            name: sorted(filter(settings.has_run_at, sources[name].available(settings.start)))
            for name in settings.experts
        }
        wanted = {valid_time(time, lead) for times in offered.values() for time in times for lead in settings.leads}
        if not wanted:
            problems = dict.fromkeys(problem for source in sources.values() for problem in source.problems)
            raise InputError(
                " ".join([f"{product.name!r} has no runs to test on. Check its experts' paths.", *problems])
            )
        offered[TRUTH] = sorted(wanted.intersection(sources[TRUTH].available(min(wanted), max(wanted))))
        return cls(History(product, delay, offered), sources)

    @property
    def problems(self) -> list[str]:
        """What the sources had to refuse."""
        return [problem for source in self.sources.values() for problem in source.problems]

    @property
    def notes(self) -> list[str]:
        return [note for source in self.sources.values() for note in source.notes]

    def forecasts(
        self, networks: Sequence[Network] = (), leads: Sequence[int] | None = None, first_run: int = 0
    ) -> Iterator[Forecasts]:
        """The rounds that some expert has. A network is absent from the runs that it may have been trained on."""
        runs = self.history.runs
        streams = [self._fields(name, leads, runs[first_run]) for name in self.history.product.settings.experts]
        for (init_time, lead), fields in groupby(heapq.merge(*streams), key=lambda field: field[:2]):
            members = {name: values for _, _, name, values in fields}
            forecasts = Forecasts(Round(init_time, lead, bisect_left(runs, init_time)), members, {})
            if active := [network for network in networks if init_time > network.train_until]:
                experts = forecasts.sorted_members()
                for network in active:
                    prediction = network.predict(experts, init_time, lead)
                    members[network.kind] = prediction.members.T
                    forecasts.network_weights[network.kind] = prediction.weights
            yield forecasts

    def _fields(
        self, expert: str, leads: Sequence[int] | None, since: datetime
    ) -> Iterator[tuple[datetime, int, str, np.ndarray]]:
        if times := [time for time in self.history.offered[expert] if time >= since]:
            for field in self.sources[expert].read(times, leads):
                yield field.time, field.lead_hours, expert, field.values

    def truth(self, times: Sequence[datetime] | None = None) -> "Truth":
        return Truth(self.sources[TRUTH], self.history.offered[TRUTH] if times is None else times)


class Truth:
    """Reads observations once, forward, and only when they are asked for."""

    def __init__(self, source: Source, times: Sequence[datetime]) -> None:
        self._fields = source.read(times) if times else iter(())
        self._field = next(self._fields, None)

    def at(self, time: datetime) -> np.ndarray | None:
        """The `(cell,)` of a valid time, which is no earlier than the last one asked for."""
        while self._field is not None and self._field.time < time:
            self._field = next(self._fields, None)
        return self._field.values[0] if self._field is not None and self._field.time == time else None
