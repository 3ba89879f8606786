"""A product's past cases, streamed from its sources and split by date."""

import heapq
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime
from functools import lru_cache
from itertools import groupby, repeat
from typing import NamedTuple

import numpy as np

from adaweather.config.source import TRUTH
from adaweather.config.training import TrainingSettings
from adaweather.errors import InputError
from adaweather.times import format_time, now, valid_time
from models.method import Case, sort_members
from workers.learner import make_case
from workers.product import Product
from workers.sources.source import Field, Source

_VALIDATION_SHARE = 0.2


class Key(NamedTuple):
    init_time: datetime
    lead_hours: int


class Verified(NamedTuple):
    """A case with its truth `(cell,)`, which is known in some cell that an expert covers."""

    key: Key
    case: Case
    truth: np.ndarray


class History:
    """The runs that training may see, and only such truth as was known when the first run after them began.

    `sources` has one for each of the product's experts, and the truth's under `TRUTH`.
    """

    def __init__(self, product: Product, sources: Mapping[str, Source], settings: TrainingSettings) -> None:
        if settings.train_until is None:
            raise InputError("Say which is the last run to train on, as in --train-until 2022-12-31.")
        self._product, self._sources = product, sources
        self._offered = {name: sources[name].available() for name in product.settings.sources}
        self._truth = lru_cache(maxsize=2 * len(product.settings.leads) * len(product.settings.cycles))(
            self._read_truth
        )

        offered = {time for name in product.settings.experts for time in self._offered[name]}
        starts = sorted(filter(product.settings.has_run_at, offered))
        if not starts:
            raise InputError(f"{product.name!r} has no runs to train on. Take some in with `replay` or `ingest`.")
        # A date in the future means "all there is", and must not keep the network out of the runs to come.
        self.train_until = (
            min(settings.train_until, starts[-1]) if settings.train_until > now() else settings.train_until
        )
        self._truth_until = self._next_run(starts) - product.settings.truth.delay
        chosen = [time for time in starts if (settings.train_from or time) <= time <= self.train_until]
        runs = [time for time in chosen if self._leads_with_truth(time)]
        if len(runs) < 2:
            raise InputError(
                f"Training needs at least two runs with truth, and up to {format_time(self.train_until)} it finds "
                f"{len(runs)}. The runs go from {format_time(starts[0])} to {format_time(starts[-1])}: "
                "check the dates, and that there are observations."
            )
        self.validate_from = settings.validate_from or runs[-max(1, round(_VALIDATION_SHARE * len(runs)))]
        if not runs[0] < self.validate_from <= runs[-1]:
            raise InputError(
                "Training and validation each need a run with truth. "
                f"Put --validate-from after {format_time(runs[0])} and no later than {format_time(runs[-1])}."
            )
        self.runs = runs
        self.observed_until = max(valid_time(time, lead) for time in runs for lead in self._leads_with_truth(time))

    def stream(self) -> Iterator[Verified]:
        """Every case, by init time and then lead."""
        return self._read(self.runs, self._product.settings.leads)

    def read(self, key: Key) -> Verified:
        """A case that `stream` gave, once more."""
        if again := list(self._read([key.init_time], [key.lead_hours])):
            return again[0]
        raise InputError(f"The run of {format_time(key.init_time)} vanished during training. Start it again.")

    @property
    def problems(self) -> list[str]:
        """What the sources had to refuse."""
        return list(dict.fromkeys(problem for source in self._sources.values() for problem in source.problems))

    def _next_run(self, starts: Sequence[datetime]) -> datetime:
        """The first run after the training period: the one on offer, or else the next that is due."""
        if later := [time for time in starts if time > self.train_until]:
            return later[0]
        interval, newest = self._product.settings.interval, {time.hour: time for time in starts}
        return min(time + ((self.train_until - time) // interval + 1) * interval for time in newest.values())

    def _leads_with_truth(self, init_time: datetime) -> list[int]:
        times = {lead: valid_time(init_time, lead) for lead in self._product.settings.leads}
        return [lead for lead, time in times.items() if time in self._offered[TRUTH] and time <= self._truth_until]

    def _read(self, runs: Sequence[datetime], leads: Sequence[int]) -> Iterator[Verified]:
        experts = self._product.settings.experts
        streams = [zip(repeat(name), self._fields(name, runs, leads), strict=False) for name in experts]
        for key, fields in groupby(heapq.merge(*streams, key=_key_of), key=_key_of):
            valid = valid_time(*key)
            if key.lead_hours not in self._leads_with_truth(key.init_time) or (truth := self._truth(valid)) is None:
                continue
            members = {name: sort_members(field.values) for name, field in fields}
            case = make_case([members.get(name) for name in experts], len(truth), valid)
            if (case.present.any(axis=1) & ~np.isnan(truth)).any():
                yield Verified(key, case, truth)

    def _fields(self, expert: str, runs: Sequence[datetime], leads: Sequence[int]) -> Iterator[Field]:
        if offered := [time for time in runs if time in self._offered[expert]]:
            yield from self._sources[expert].read(offered, leads)

    def _read_truth(self, time: datetime) -> np.ndarray | None:
        fields = list(self._sources[TRUTH].read([time]))
        return fields[0].values[0] if fields else None


def _key_of(named: tuple[str, Field]) -> Key:
    return Key(named[1].time, named[1].lead_hours)
