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
    """In the order of the engine's learners, the ranked ones first."""
    scopes: dict[str, ScoringScope]
    """By variable, for those that are scored."""
    day_cells: np.ndarray
    day_entrant: int
    """Where scenarios are verified, and whose."""
    save_quantiles: bool = False
    stations: dict[str, StationTruth] = field(default_factory=dict)


class TileRecord(NamedTuple):
    """What a tile wrote down in one batch, by variable, or by variable and method. Strings are keys of a `Spool`."""

    cells: slice
    cases: dict[str, list[str]]
    station_cases: dict[str, list[str]]
    quantiles: dict[tuple[str, str], list[str]]
    weights: dict[tuple[str, str], dict[int, np.ndarray]]
    """By init hour."""
    flags: dict[str, list[np.ndarray]]
    days: DaySample | None = None


class TileRecorder:
    def __init__(self, instructions: Instructions, cells: slice) -> None:
        self._instructions, self._cells, self._ranked = (
            instructions,
            cells,
            [each for each in instructions.entrants if each.ranked],
        )
        self._cases = {name: CaseWriter(scope, instructions.objects) for name, scope in instructions.scopes.items()}
        self._station_cases = {
            name: CaseWriter(each.scope, instructions.objects) for name, each in instructions.stations.items()
        }
        self._quantiles = defaultdict[tuple[str, str], Spool](partial(Spool, instructions.objects))
        self._weights: dict[tuple[str, str], dict[int, np.ndarray]] = defaultdict(dict)
        self._flags: dict[str, list[np.ndarray]] = defaultdict(list)
        self._stations = {name: each.on(cells) for name, each in instructions.stations.items()}
        self._days = DaySample.on(instructions.day_cells, cells)

    def issued(
        self, variable: str, init_time: datetime, case: Case, issued: Sequence[Issued], network_weights: Arrays
    ) -> None:
        if self._days:
            self._days.issued(variable, to_hours(init_time), issued[self._instructions.day_entrant].quantiles)
        if variable not in self._instructions.scopes:
            return
        hour, ranked = to_hours(init_time), issued[: len(self._ranked)]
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
        if (flagged := np.any(outliers[: len(self._ranked)], axis=0)).any():
            self._flags[variable] = [first_flags([*self._flags[variable], find_flags(rounds, observation, flagged)])]
        self._cases[variable].add(rounds, case, [each.quantiles for each in issued], observation)

    def close(self) -> TileRecord:
        cases, station_cases = (
            {name: writer.flush() for name, writer in each.items()} for each in (self._cases, self._station_cases)
        )
        quantiles = {name: spool.flush() for name, spool in self._quantiles.items()}
        return TileRecord(self._cells, cases, station_cases, quantiles, self._weights, self._flags, self._days)


class Collector:
    """The client's side: all tiles' records of all batches, by variable. Quantiles go straight to their files."""

    def __init__(self, instructions: Instructions, files: dict[str, QuantileFile], days: DayCheck) -> None:
        self._instructions, self._files, self.days = instructions, files, days
        self.cases: dict[str, dict[int, TileCases]] = defaultdict(dict)
        """By the tile's first cell."""
        self.station_cases: dict[str, list[str]] = defaultdict(list)
        self.weights: dict[str, Arrays] = defaultdict(dict)
        """By method: `(run, sum)`."""
        self.flags: dict[str, list[np.ndarray]] = defaultdict(list)

    def take(self, part: TileRecord) -> None:
        objects, scopes = self._instructions.objects, self._instructions.scopes
        for variable, keys in part.cases.items():
            tile = TileCases(scopes[variable], part.cells, objects)
            self.cases[variable].setdefault(part.cells.start, tile).keys += keys
        for variable, keys in part.station_cases.items():
            self.station_cases[variable] += keys
        for (variable, method), keys in part.quantiles.items():
            self._files[variable].move_in(method, part.cells, objects, keys)
        for (variable, method), by_hour in part.weights.items():
            run_hours, sums = scopes[variable].run_hours, np.array([*by_hour.values()])
            total = self.weights[variable].setdefault(method, np.zeros((len(run_hours), sums.shape[1])))
            total[run_hours.searchsorted([*by_hour])] += sums
        for variable, flags in part.flags.items():
            self.flags[variable] = [first_flags(self.flags[variable] + flags)]
        if part.days:
            self.days.take(part.days)
