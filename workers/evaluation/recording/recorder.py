"""The backtest as an observer of the engine: each tile scores what is verified, and hands little to the client."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial
from typing import NamedTuple

import numpy as np

from adaweather.store.objects import Objects
from adaweather.times import to_hours
from models.method import Arrays, Case, Issued
from workers.evaluation.entrants import Entrant
from workers.evaluation.recording.case_writer import CaseWriter
from workers.evaluation.recording.flags import find_flags, first_flags
from workers.evaluation.recording.mean_weights import sum_weights
from workers.evaluation.recording.quantile_file import QuantileFile, for_file
from workers.evaluation.scoring.cases import RoundRows
from workers.evaluation.scoring.passes import TileCases
from workers.evaluation.scoring.scope import ScoringScope
from workers.evaluation.scoring.spool import Spool
from workers.evaluation.studies.days import DayCheck, DaySample
from workers.evaluation.studies.station_check import StationTruth


@dataclass(frozen=True)
class Instructions:
    """What each tile is to write down, and where."""

    objects: Objects
    entrants: Sequence[Entrant]
    """They are in the order of the engine's learners, with the ranked ones first."""
    scopes: dict[str, ScoringScope]
    """Only the variables that are scored have one."""
    day_cells: np.ndarray
    """The cells at which scenarios are verified."""
    day_entrant: int
    """The index of the entrant whose scenarios those are."""
    save_quantiles: bool = False
    stations: dict[str, StationTruth] = field(default_factory=dict)


class TileRecord(NamedTuple):
    """What a tile wrote down in one batch, by variable, or by variable and method. Strings are keys of a `Spool`."""

    cells: slice
    cases: dict[str, list[str]]
    station_cases: dict[str, list[str]]
    quantiles: dict[tuple[str, str], list[str]]
    weights: dict[tuple[str, str], dict[int, np.ndarray]]
    """Each run's `sum_weights`, by its init hour."""
    flags: dict[str, list[np.ndarray]]
    days: DaySample | None = None


class TileRecorder:
    """Observes one tile for one batch, wherever its task runs."""

    def __init__(self, instructions: Instructions, cells: slice) -> None:
        objects = instructions.objects
        self._instructions = instructions
        self._cells = cells
        self._ranked = [entrant for entrant in instructions.entrants if entrant.ranked]
        self._cases = {name: CaseWriter(scope, objects) for name, scope in instructions.scopes.items()}
        self._stations = {name: truth.on(cells) for name, truth in instructions.stations.items()}
        self._station_cases = {name: CaseWriter(truth.scope, objects) for name, truth in instructions.stations.items()}
        self._quantiles = defaultdict[tuple[str, str], Spool](partial(Spool, objects))
        self._weights: dict[tuple[str, str], dict[int, np.ndarray]] = defaultdict(dict)
        self._flags: dict[str, list[np.ndarray]] = defaultdict(list)
        self._days = DaySample.on(instructions.day_cells, cells)

    def issued(
        self, variable: str, init_time: datetime, case: Case, issued: Sequence[Issued], network_weights: Arrays
    ) -> None:
        hour = to_hours(init_time)
        if self._days:
            self._days.issued(variable, hour, issued[self._instructions.day_entrant].quantiles)
        if variable not in self._instructions.scopes:
            return
        ranked = issued[: len(self._ranked)]
        for (name, learner, _), forecast in zip(self._ranked, ranked, strict=True):
            self._weights[variable, name][hour] = sum_weights(learner.methods[variable], forecast, network_weights)
            if self._instructions.save_quantiles:
                self._quantiles[variable, name].add(for_file(hour, forecast.quantiles))
        if stations := self._stations.get(variable):
            self._station_cases[variable].add(*stations.verify(hour, case, ranked))

    def verified(
        self,
        variable: str,
        init_hours: np.ndarray,
        leads: np.ndarray,
        case: Case,
        issued: Sequence[Issued],
        observation: np.ndarray,
        outliers: Sequence[np.ndarray],
    ) -> None:
        if self._days:
            self._days.verified(variable, init_hours, leads, observation)
        if variable not in self._instructions.scopes:
            return
        rounds = RoundRows(init_hours, leads, np.arange(self._cells.start, self._cells.stop))
        flagged = np.any(outliers[: len(self._ranked)], axis=0)
        if flagged.any():
            self._flags[variable] = [first_flags([*self._flags[variable], find_flags(rounds, observation, flagged)])]
        self._cases[variable].add(rounds, case, [forecast.quantiles for forecast in issued], observation)

    def close(self) -> TileRecord:
        return TileRecord(
            cells=self._cells,
            cases={name: writer.flush() for name, writer in self._cases.items()},
            station_cases={name: writer.flush() for name, writer in self._station_cases.items()},
            quantiles={name: spool.flush() for name, spool in self._quantiles.items()},
            weights=self._weights,
            flags=self._flags,
            days=self._days,
        )


class Collector:
    """Gathers the records of all tiles and batches by variable, in the client. Quantiles go straight to their files."""

    def __init__(self, instructions: Instructions, files: dict[str, QuantileFile], days: DayCheck) -> None:
        self.instructions = instructions
        self.days = days
        self.station_cases: dict[str, list[str]] = defaultdict(list)
        self.weights: dict[str, Arrays] = defaultdict(dict)
        """For each variable and method, a row of `sum_weights` for each run."""
        self.flags: dict[str, list[np.ndarray]] = defaultdict(list)
        self._files = files
        self._cases: dict[str, dict[int, TileCases]] = defaultdict(dict)
        """The inner key is the tile's first cell."""

    def take(self, record: TileRecord) -> None:
        objects = self.instructions.objects
        for variable, keys in record.cases.items():
            empty = TileCases(self.instructions.scopes[variable], record.cells, objects)
            tile = self._cases[variable].setdefault(record.cells.start, empty)
            tile.keys += keys
        for variable, keys in record.station_cases.items():
            self.station_cases[variable] += keys
        for (variable, method), keys in record.quantiles.items():
            self._files[variable].move_in(method, record.cells, objects, keys)
        for (variable, method), by_hour in record.weights.items():
            self._add_weights(variable, method, by_hour)
        for variable, flags in record.flags.items():
            self.flags[variable] = [first_flags(self.flags[variable] + flags)]
        if record.days:
            self.days.take(record.days)

    def tiles(self, variable: str) -> list[TileCases]:
        """The variable's cases, in the order of the cells."""
        return [tile for _, tile in sorted(self._cases[variable].items())]

    def has_forecasts(self, variable: str) -> bool:
        """Whether some expert has the variable in a scored run. Where none has, all weights are 0."""
        first_run = self.instructions.scopes[variable].first_run
        return any(sums[first_run:].any() for sums in self.weights[variable].values())

    def _add_weights(self, variable: str, method: str, by_hour: dict[int, np.ndarray]) -> None:
        run_hours = self.instructions.scopes[variable].run_hours
        sums = np.array(list(by_hour.values()))
        totals = self.weights[variable].setdefault(method, np.zeros((len(run_hours), sums.shape[1])))
        totals[run_hours.searchsorted(list(by_hour))] += sums
