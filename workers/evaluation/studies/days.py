"""Verifies the scenarios of one method, and their days, at the cells from which the service learns them.

Runs are kept only until their week's truth is due. Each is then scored with the dependence that was known at its issue.
"""

import itertools
import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from adaweather.sky import zone_at
from adaweather.times import from_hours, to_hours
from adaweather.units import from_base, to_base
from models.method import LEVELS, Arrays
from models.scenarios import scores
from models.scenarios.dependence import Dependence
from models.scenarios.drawing import arrange, draw_ranks, shuffle_ranks, spread_evenly
from models.scenarios.learning import NormalScores, RankSums, by_week, last_whole_week
from models.scenarios.physics import Consistent
from models.scenarios.windows import Steps, local_date
from workers.engine.publish.dependence import sample_cells
from workers.evaluation.findings import Tables
from workers.product import Product

SCENARIOS = 100
LEARNED = "learned"
COUPLINGS = LEARNED, "independent", "fully dependent"
"""These are the ways in which the quantiles of single steps are joined into scenarios."""
_HOUR = timedelta(hours=1)


class DaySample(NamedTuple):
    """What one tile saw of the sampled cells in one batch."""

    columns: np.ndarray
    """The places of the tile's sampled cells in the sample."""
    offsets: np.ndarray
    """Their places in the tile."""
    size: int
    """The number of all the tile's cells."""
    tables: dict[tuple[int, str], np.ndarray]
    """The quantiles `(lead, cell, level)`, by init hour and variable."""
    truth: list[tuple[str, np.ndarray, np.ndarray, np.ndarray]]
    """Each entry has a variable, the init hours and the leads of some rounds, and their `(round, cell)`."""

    @classmethod
    def on(cls, sample: np.ndarray, tile: slice) -> "DaySample | None":
        columns = np.flatnonzero((sample >= tile.start) & (sample < tile.stop))
        return cls(columns, sample[columns] - tile.start, tile.stop - tile.start, {}, []) if len(columns) else None

    def issued(self, variable: str, init_hour: int, quantiles: np.ndarray) -> None:
        self.tables.setdefault((init_hour, variable), quantiles.reshape(-1, self.size, len(LEVELS))[:, self.offsets])

    def verified(self, variable: str, init_hours: np.ndarray, leads: np.ndarray, observation: np.ndarray) -> None:
        self.truth.append((variable, init_hours, leads, observation.reshape(-1, self.size)[:, self.offsets]))


@dataclass
class _Run:
    """Arrays are `(lead, cell, ...)`, by variable."""

    tables: Arrays = field(default_factory=dict)
    observed: Arrays = field(default_factory=dict)
    dependence: dict[str, Dependence] | None = None

    @classmethod
    def join(cls, runs: Sequence["_Run"]) -> "_Run":
        """Puts runs side by side, as if their cells were one run's."""
        tables = {name: each for run in runs for name, each in run.tables.items()}
        observed = {name: each for run in runs for name, each in run.observed.items()}
        return cls(
            {name: np.hstack([run.tables.get(name, np.nan * like) for run in runs]) for name, like in tables.items()},
            {
                name: np.hstack([run.observed.get(name, np.nan * like) for run in runs])
                for name, like in observed.items()
            },
            runs[0].dependence,
        )


class DayCheck:
    def __init__(self, product: Product, methods: Sequence[str], variables: Iterable[str], first_run: datetime) -> None:
        self._settings = product.settings
        self._first_hour = to_hours(first_run)
        self.method = product.settings.method if product.settings.method in methods else methods[0]
        self._leads = np.array(product.settings.leads)
        self._sums = RankSums()
        self._runs: dict[int, _Run] = {}
        self._variables = [name for name in variables if not product.settings.variables[name].circle]
        # One lead makes no scenario, and directions are not scored. With no cells, no tile hands in a sample.
        has_work = len(self._leads) > 1 and self._variables
        self.cells = sample_cells(product) if has_work else np.empty(0, int)
        self._zones = [_zone_of(product, cell) for cell in self.cells]
        self._fitted: dict[str, Dependence] | None = None
        self._days: dict[str, dict[tuple[str, int], np.ndarray]] = defaultdict(dict)
        self._variograms: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, len(COUPLINGS))))

    def take(self, sample: DaySample) -> None:
        """The tiles of a batch must come in order, since the last one closes it."""
        shape = len(self._leads), len(self.cells)
        for (hour, variable), tables in sample.tables.items():
            run = self._runs.setdefault(hour, _Run())
            if variable not in run.tables:
                run.tables[variable] = np.full((*shape, len(LEVELS)), np.nan, np.float32)
                run.observed[variable] = np.full(shape, np.nan, np.float32)
            if run.dependence is None:
                run.tables[variable][:, sample.columns] = tables
        for variable, hours, leads, values in sample.truth:
            for hour in self._runs.keys() & set(hours.tolist()):
                rows = self._leads.searchsorted(leads[hours == hour])
                self._runs[hour].observed[variable][rows[:, None], sample.columns] = values[hours == hour]
        if sample.columns[-1] == shape[1] - 1:
            self._follow_issues()

    def tables(self, variable: str) -> Tables:
        self._close_runs(np.inf)
        days = [
            {"method": self.method, "statistic": statistic, "day": day, "steps": coupling, "cases": int(cases)}
            | {"crps": crps / cases, "coverage_80": inside / cases}
            for (statistic, day), sums in sorted(self._days[variable].items())
            for coupling, (cases, crps, inside) in zip(COUPLINGS, sums.T, strict=True)
        ]
        variograms = [
            {"method": self.method, "steps": coupling, "pairs": int(pairs), "variogram_score": total / pairs}
            for coupling, (pairs, total) in zip(COUPLINGS, self._variograms[variable].T, strict=True)
            if pairs
        ]
        return {"days": pd.DataFrame(days), "variogram": pd.DataFrame(variograms)}

    def _follow_issues(self) -> None:
        """Gives each new run the dependence of the weeks whose truth had all arrived when it was issued."""
        for hour in sorted(hour for hour, run in self._runs.items() if run.dependence is None):
            known_until = hour - math.ceil(self._settings.longest_delay / _HOUR)
            self._close_runs(last_whole_week(known_until - self._leads[-1]))
            self._fitted = self._fitted or self._sums.fit(self._settings.variables, self._settings.leads)
            self._runs[hour].dependence = self._fitted

    def _close_runs(self, last_hour: float) -> None:
        """Learns from the runs up to this init hour, scores them and drops them."""
        variables = self._settings.variables
        for week in by_week(hour for hour in self._runs if hour <= last_hour):
            runs = {hour: self._runs.pop(hour) for hour in week}
            joined = _Run.join([*runs.values()])
            ranks = {
                name: NormalScores.of(joined.tables[name], LEVELS, observed, variables[name].circle)
                for name, observed in joined.observed.items()
            }
            self._sums.learn(week[-1], self._settings.leads, ranks)
            self._fitted = None
            # Runs that are alike are scored at once, since one alone is mostly overhead.
            alike = defaultdict(list)
            for hour in (hour for hour in week if hour >= self._first_hour):
                alike[hour % 24, id(runs[hour].dependence)].append(hour)
            for hours in alike.values():
                self._score(hours, _Run.join([runs[hour] for hour in hours]))

    def _score(self, hours: list[int], run: _Run) -> None:
        variables, leads = self._settings.variables, self._settings.leads
        ranks = draw_ranks(run.dependence or {}, hours[0], leads, SCENARIOS)
        rising = {name: spread_evenly(each, LEVELS, SCENARIOS) for name, each in run.tables.items()}

        def draw(name: str) -> np.ndarray:
            return to_base(arrange(rising[name], ranks[name][:, None]), variables[name].units).reshape(-1, SCENARIOS)

        drawn = Consistent({name: self._settings.variables[name] for name in rising}, draw, {})
        shuffled = shuffle_ranks(hours[0], leads, SCENARIOS)[:, None]
        for name in self._variables:
            if name not in rising or np.isnan(run.observed[name]).all():
                continue
            own = rising[name]
            learned = from_base(drawn[name], variables[name].units).reshape(own.shape)
            scenarios = np.stack([learned, arrange(own, shuffled), own], axis=1)
            observed = np.where(np.isnan(own[..., 0]), np.nan, run.observed[name])
            variogram = scores.variogram(scenarios, observed[:, None])
            self._variograms[name] += np.isfinite(variogram).sum(axis=(0, 2)), np.nansum(variogram, axis=(0, 2))
            self._score_days(name, hours, scenarios, observed)

    def _score_days(self, name: str, hours: list[int], scenarios: np.ndarray, observed: np.ndarray) -> None:
        """Scores days of several steps, all forecast and observed. `scenarios` is `(lead, coupling, case, ...)`."""
        variable = self._settings.variables[name]
        sums = self._days[name]
        every = np.ones(len(self._leads), bool)
        period = variable.period_hours(int(self._leads[1] - self._leads[0]))
        for hour, zone, cases in self._by_clock(hours):
            steps = Steps(hour + self._leads, every, every, period, variable.statistic == "sum")
            for day, (rows, complete) in steps.days(zone).items():
                seen = cases[~np.isnan(observed[rows][:, cases]).any(axis=0)]
                if complete and len(rows) > 1 and len(seen):
                    truth = steps.statistics(observed[:, seen], rows)
                    ahead = (day - local_date(hour, zone)).days
                    for statistic, values in steps.statistics(scenarios[:, :, seen], rows).items():
                        crps, inside = scores.crps_and_coverage(values, truth[statistic])
                        new = np.array([[len(seen)] * len(COUPLINGS), crps.sum(axis=1), inside.sum(axis=1)])
                        sums[statistic, ahead] = sums.get((statistic, ahead), 0) + new

    def _by_clock(self, hours: list[int]) -> list[tuple[int, tzinfo, np.ndarray]]:
        """The cases of one cycle's runs whose days have the same leads, with the init hour and the zone of one."""
        groups: dict[object, tuple[int, tzinfo, list[int]]] = {}
        for case, (hour, zone) in enumerate(itertools.product(hours, self._zones)):
            first, last = (from_hours(hour + lead).astimezone(zone).utcoffset() for lead in (0, self._leads[-1] + 24))
            # A run during which the clocks change has days like no other's.
            clock = first if first == last else (hour, zone)
            _, _, cases = groups.setdefault(clock, (hour, zone, []))
            cases.append(case)
        return [(hour, zone, np.array(members)) for hour, zone, members in groups.values()]


def _zone_of(product: Product, cell: int) -> tzinfo:
    if product.settings.timezone:
        return ZoneInfo(product.settings.timezone)
    return zone_at(product.domain.latitude[cell], product.domain.longitude[cell])
