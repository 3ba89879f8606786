"""A product's past cases, streamed from its sources."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from itertools import groupby, repeat
from typing import NamedTuple

import numpy as np
from cachetools import LRUCache

from adaweather.config.source import TRUTH
from adaweather.errors import InputError
from adaweather.times import format_time, now, valid_time
from models.method import sort_members
from workers.product import Product
from workers.sources.source import Fields, Source


class TooFewRunsError(InputError):
    """Time may cure this, as more runs and truth arrive."""


class RoundKey(NamedTuple):
    init_time: datetime
    lead_hours: int

    @property
    def valid_day(self) -> float:
        """Days since 1970."""
        return valid_time(*self).timestamp() / 86400


class Verified(NamedTuple):
    """One lead of one run, whose truth is known in some cell that an expert covers."""

    key: RoundKey
    members: dict[str, dict[str, np.ndarray]]
    """Sorted `(cell, member)`, by variable and expert."""
    truth: np.ndarray
    """`(cell,)`, of the variable to forecast."""


class TrainingHistory:
    """The runs that training may see, and only such truth as was known at a time: by default, the next run's.

    `sources` has one for each of the product's experts, and the truth's under `TRUTH`.
    """

    def __init__(
        self,
        product: Product,
        sources: Mapping[str, Source],
        variable: str,
        until: datetime,
        since: datetime | None = None,
        known_at: datetime | None = None,
    ) -> None:
        self._product = product
        self._sources = sources
        self._variable = variable
        self._offered = {name: source.available(None if source.is_local else since) for name, source in sources.items()}
        self._truth: LRUCache = LRUCache(2 * len(product.settings.leads) * len(product.settings.cycles))

        offered = {time for name in product.settings.experts for time in self._offered[name]}
        starts = sorted(filter(product.settings.has_run_at, offered))
        if not starts:
            raise TooFewRunsError(f"{product.name!r} has no runs to train on. Take some in with `replay` or `ingest`.")
        # A date in the future means "all there is", and must not keep the network out of the runs to come.
        self.train_until = min(until, starts[-1]) if until > now() else until
        self._truth_until = (known_at or self._next_run(starts)) - product.settings.variables[variable].delay
        chosen = [time for time in starts if time <= self.train_until and (since is None or time >= since)]
        runs = [time for time in chosen if self._leads_with_truth(time)]
        if len(runs) < 2:
            raise TooFewRunsError(
                f"Training needs at least two runs with truth, and up to {format_time(self.train_until)} it finds "
                f"{len(runs)}. The runs go from {format_time(starts[0])} to {format_time(starts[-1])}: "
                "check the dates, and that there are observations."
            )
        self.runs = runs
        self.observed_until = max(valid_time(time, lead) for time in runs for lead in self._leads_with_truth(time))

    @property
    def finished_runs(self) -> list[datetime]:
        """The runs whose last lead the truth has reached."""
        return [time for time in self.runs if valid_time(time, self._product.settings.leads[-1]) <= self.observed_until]

    def stream(self) -> Iterator[Verified]:
        """Every case, by init time and then lead."""
        return self._read(self.runs)

    def read(self, init_time: datetime) -> dict[RoundKey, Verified]:
        """The cases of one run, once more."""
        return {verified.key: verified for verified in self._read([init_time])}

    @property
    def problems(self) -> list[str]:
        """What the sources had to refuse."""
        return list(dict.fromkeys(problem for source in self._sources.values() for problem in source.problems))

    def _next_run(self, starts: Sequence[datetime]) -> datetime:
        """The first run after the training period: the one on offer, or else the next that is due."""
        if later := [time for time in starts if time > self.train_until]:
            return later[0]
        interval = self._product.settings.interval
        newest_of_each_cycle = {time.hour: time for time in starts}.values()
        return min(time + ((self.train_until - time) // interval + 1) * interval for time in newest_of_each_cycle)

    def _leads_with_truth(self, init_time: datetime) -> list[int]:
        times = {lead: valid_time(init_time, lead) for lead in self._product.settings.leads}
        return [lead for lead, time in times.items() if time in self._offered[TRUTH] and time <= self._truth_until]

    def _read(self, runs: Sequence[datetime]) -> Iterator[Verified]:
        # Each expert's fields come in order of time, so to merge them gives one run after another.
        streams = [zip(repeat(name), self._fields(name, runs), strict=False) for name in self._product.settings.experts]
        for init_time, named in groupby(heapq.merge(*streams, key=_time_of), key=_time_of):
            run = list(named)
            for lead, truth in self._read_truth(init_time).items():
                members = _members_at(lead, run)
                ensembles = members.get(self._variable, {}).values()
                if any((~np.isnan(ensemble[:, 0]) & ~np.isnan(truth)).any() for ensemble in ensembles):
                    yield Verified(RoundKey(init_time, lead), members, truth)

    def _fields(self, expert: str, runs: Sequence[datetime]) -> Iterator[Fields]:
        if offered := [time for time in runs if time in self._offered[expert]]:
            yield from self._sources[expert].read(offered)

    def _read_truth(self, init_time: datetime) -> dict[int, np.ndarray]:
        """A run's observations by lead. Neighbouring runs share valid times, so the last ones are cached."""
        times = {lead: valid_time(init_time, lead) for lead in self._leads_with_truth(init_time)}
        observed = {time: self._truth[time] for time in times.values() if time in self._truth}
        unread = [time for time in times.values() if time not in observed]
        if unread:
            for fields in self._sources[TRUTH].read(unread):
                if fields.variable == self._variable:
                    for hour, values in zip(fields.leads, fields.values, strict=True):
                        observed[valid_time(fields.time, int(hour))] = values[0]
        self._truth.update(observed)
        return {lead: observed[time] for lead, time in times.items() if time in observed}


def _time_of(named: tuple[str, Fields]) -> datetime:
    return named[1].time


def _members_at(lead: int, run: Sequence[tuple[str, Fields]]) -> dict[str, dict[str, np.ndarray]]:
    members: dict[str, dict[str, np.ndarray]] = {}
    for expert, fields in run:
        for values in fields.values[fields.leads == lead]:
            members.setdefault(fields.variable, {})[expert] = sort_members(values)
    return members
