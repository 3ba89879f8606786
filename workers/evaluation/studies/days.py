"""Verifies the scenarios of one method, and their days, at the cells from which the service learns them.

Runs are held only until their truth is due. Each is then scored with the dependence that was known at its issue.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from adaweather import units as unit_table
from adaweather.sky import zone_at
from adaweather.times import to_hours
from adaweather.variable import Variable
from models.method import LEVELS, Arrays
from models.scenarios import physics, scores
from models.scenarios.dependence import Dependence
from models.scenarios.drawing import arrange, draw_ranks, shuffle_ranks, spread_evenly
from models.scenarios.learning import NormalScores, RankSums
from models.scenarios.windows import Steps, local_date
from workers.engine.dependence import sample_cells
from workers.evaluation.findings import Tables
from workers.product import Product

SCENARIOS = 100
LEARNED, INDEPENDENT, DEPENDENT = COUPLINGS = "learned", "independent", "fully dependent"
_HOUR = timedelta(hours=1)


class DaySample(NamedTuple):
    """What one tile saw of the sampled cells in one batch."""

    columns: np.ndarray
    """Their places in the sample."""
    offsets: np.ndarray
    size: int
    tables: dict[tuple[int, str], np.ndarray]
    """By init hour and variable."""
    truth: list[tuple[str, np.ndarray, np.ndarray, np.ndarray]]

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


class DayCheck:
    def __init__(self, product: Product, methods: Sequence[str], variables: Iterable[str], first_run: datetime) -> None:
        self._settings, self._first_hour = product.settings, to_hours(first_run)
        self.method = product.settings.method if product.settings.method in methods else methods[0]
        self._leads, self._sums, self._runs = np.array(product.settings.leads), RankSums(), dict[int, _Run]()
        self._variables = [name for name in variables if not product.settings.variables[name].circle]
        self.cells = sample_cells(product)[: None if len(self._leads) > 1 and self._variables else 0]
        self._zones: dict[tzinfo, list[int]] = defaultdict(list)
        for column, cell in enumerate(self.cells):
            own, domain = product.settings.timezone, product.domain
            self._zones[ZoneInfo(own) if own else zone_at(domain.latitude[cell], domain.longitude[cell])].append(column)
        self._days: dict[str, dict[tuple[str, int], np.ndarray]] = defaultdict(dict)
        self._variograms: dict[str, np.ndarray] = defaultdict(lambda: np.zeros((2, len(COUPLINGS))))

    def take(self, sample: DaySample) -> None:
        """A batch's tiles come in order."""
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
        for hour in sorted(hour for hour, run in self._runs.items() if run.dependence is None):
            self._close_runs(hour - self._settings.truth.delay / _HOUR - self._leads[-1])
            self._runs[hour].dependence = self._sums.fit(list(self._runs[hour].tables), self._settings.leads)

    def _close_runs(self, last_hour: float) -> None:
        variables = self._settings.variables
        for hour in sorted(hour for hour in self._runs if hour <= last_hour):
            run = self._runs.pop(hour)
            seen = [name for name, each in run.observed.items() if not np.isnan(each).all()]
            ranks = {
                name: NormalScores.of(run.tables[name], LEVELS, run.observed[name], variables[name].circle)
                for name in seen
            }
            self._sums.learn(hour, self._settings.leads, ranks)
            if hour >= self._first_hour and (scored := [name for name in self._variables if name in seen]):
                self._score(hour, run, scored)

    def _score(self, hour: int, run: _Run, names: list[str]) -> None:
        variables, leads = self._settings.variables, self._settings.leads
        ranks, shuffled = (
            draw_ranks(run.dependence or {}, hour, leads, SCENARIOS),
            shuffle_ranks(hour, leads, SCENARIOS),
        )
        rising = {name: spread_evenly(each, LEVELS, SCENARIOS) for name, each in run.tables.items()}
        in_base = {
            name: unit_table.to_base(arrange(each, ranks[name][:, None]), variables[name].units).reshape(-1, SCENARIOS)
            for name, each in rising.items()
        }
        for name in names:
            learned = unit_table.from_base(np.asarray(physics.consistent(name, in_base.get)), variables[name].units)
            coupled = learned.reshape(rising[name].shape), arrange(rising[name], shuffled[:, None]), rising[name]
            scenarios = np.stack(coupled, axis=1)
            observed = np.where(np.isnan(rising[name][..., 0]), np.nan, run.observed[name])
            variogram = scores.variogram(scenarios, observed[:, None])
            self._variograms[name] += np.isfinite(variogram).sum(axis=(0, 2)), np.nansum(variogram, axis=(0, 2))
            self._score_days(name, variables[name], hour, scenarios, observed)

    def _score_days(
        self, name: str, variable: Variable, hour: int, scenarios: np.ndarray, observed: np.ndarray
    ) -> None:
        """Those that have several steps, all forecast and observed. `scenarios` is `(lead, coupling, cell, ...)`."""
        every = np.ones(len(self._leads), bool)
        period = variable.period_hours(int(self._leads[1] - self._leads[0]))
        steps, sums = Steps(hour + self._leads, every, every, period, variable.statistic == "sum"), self._days[name]
        for zone, columns in self._zones.items():
            for day, (rows, complete) in steps.days(zone).items():
                if (
                    complete
                    and len(rows) > 1
                    and len(seen := np.compress(~np.isnan(observed[rows].sum(0)[columns]), columns))
                ):
                    truth, ahead = steps.statistics(observed[:, seen], rows), (day - local_date(hour, zone)).days
                    for statistic, values in steps.statistics(scenarios[:, :, seen], rows).items():
                        crps, inside = scores.crps_and_coverage(values, truth[statistic])
                        own = np.array([[len(seen)] * len(COUPLINGS), crps.sum(axis=1), inside.sum(axis=1)])
                        sums[statistic, ahead] = sums.get((statistic, ahead), 0) + own
