"""The scores of single cases. A case is a cell of a lead of a run, with an observation and some expert."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.crps import quantile_crps
from models.kernels import frozen
from models.method import LEVELS, Case
from workers.evaluation.scoring.directions import score_directions, turn_members, turn_table
from workers.evaluation.scoring.ranks import place_among_members, place_in_tables
from workers.evaluation.scoring.scope import ScoringScope


class Cases(NamedTuple):
    """Each array has the cases first."""

    run: np.ndarray
    stream: np.ndarray
    cell: np.ndarray
    observation: np.ndarray
    crps: np.ndarray
    """`(case, entrant)`: NaN for one that has none of its experts."""
    fair_crps: np.ndarray
    """`(case, expert)`: NaN for an absent one."""
    gram: np.ndarray
    """The lower triangle of C, with which a mixture p of the experts scores pᵀCp. Its diagonal is their own CRPS."""
    bins: np.ndarray
    """`(case, forecaster)`: the bin of the PIT and the interval."""
    chances: np.ndarray
    """`(case, forecaster, threshold)`: of exceeding it."""

    @property
    def present(self) -> np.ndarray:
        """Boolean `(case, expert)`."""
        return ~np.isnan(self.fair_crps)

    def where(self, chosen: np.ndarray) -> "Cases":
        return self if chosen.all() else Cases(*(each[chosen] for each in self))


class RoundRows(NamedTuple):
    """Some leads of some runs, which `init_hours` and `leads` name in pairs. Each has a row for each of the cells."""

    init_hours: np.ndarray
    leads: np.ndarray
    cells: np.ndarray


def score_cases(
    scope: ScoringScope, rounds: RoundRows, case: Case, tables: Sequence[np.ndarray], observation: np.ndarray
) -> Cases:
    """From the raw experts, which lead the case, and each entrant's quantiles. Only scored cases are returned."""
    runs, cells = scope.run_hours.searchsorted(rounds.init_hours), rounds.cells
    # Evenly spread over runs, leads and cells, and the same however the cells are cut into tiles.
    lots = (0.5 + cells * 0.8191725134 + runs[:, None] * 0.6710436067 + rounds.leads[:, None] * 0.5497004779) % 1
    places = np.empty((3, *lots.shape), np.int32)
    places[0], places[1], places[2] = runs[:, None], scope.stream(rounds.init_hours, rounds.leads)[:, None], cells
    observation = frozen(observation, np.float32)
    run, stream, cell = places.reshape(3, -1)
    cases = Cases(run, stream, cell, observation, *_score(scope, case, tables, observation, lots.ravel()))
    experts = case.present[:, : len(scope.experts)].sum(axis=1)
    if (short := (experts > 0) & (experts < len(scope.experts))).any():
        mixtures = stand_ins(case.present[short, : len(scope.experts)])
        grams = mixtures @ scope.unpack(cases.gram[short]) @ mixtures.transpose(0, 2, 1)
        cases.gram[short] = grams[:, *scope.triangle]
    return cases.where((cases.run >= scope.first_run) & ~np.isnan(observation) & (experts > 0))


def stand_ins(present: np.ndarray) -> np.ndarray:
    """`(row, expert, expert)`: the mixture that speaks for each expert. For an absent one, all others alike."""
    equal = present / np.maximum(present.sum(axis=1, keepdims=True), 1)
    return np.where(present[:, :, None], np.eye(present.shape[1]), equal[:, None, :])


def _score(
    scope: ScoringScope, case: Case, tables: Sequence[np.ndarray], observation: np.ndarray, lots: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The fields of `Cases` from `crps` on."""
    variable, members = scope.variable, case.members[: len(scope.experts)]
    if circle := variable.circle:
        tables = [turn_table(each, observation, circle) for each in tables]
        members = tuple(turn_members(each, observation, circle) for each in members)
    on_bound = (observation[:, None] == scope.bounds).any(axis=1)
    given = observation, lots, on_bound, np.array(scope.thresholds, np.float32)
    bins = np.zeros((len(scope.forecasters), case.rows), np.uint8)
    chances = np.zeros((*bins.shape, len(scope.thresholds)), np.uint16)
    crps, (errors, counts) = np.empty((len(tables), case.rows), np.float32), np.zeros((2, len(members), case.rows))
    for row, table in enumerate(tables):
        crps[row] = quantile_crps(table, observation, circle=circle)
        place_in_tables(frozen(table, np.float32), frozen(LEVELS), *given, bins[row], chances[row])
    for row, each, error, count in zip(range(len(tables), len(bins)), members, errors, counts, strict=True):
        place_among_members(frozen(each, np.float32), *given, bins[row], chances[row], error, count)
    if circle:
        fair_crps, gram = score_directions(members, observation, circle)
    else:
        fair_crps, gram = _losses(scope, errors, counts, case.distances)
    return crps.T, fair_crps.T.astype(np.float32), gram.T.astype(np.float32), bins.T, chances.swapaxes(0, 1)


def _losses(
    scope: ScoringScope, errors: np.ndarray, counts: np.ndarray, distances: np.ndarray
) -> tuple[np.ndarray, ...]:
    """The fair CRPS and C, with the rows last as in `errors` and `counts`."""
    rows, columns = scope.triangle
    packed = distances[:, rows, columns].T
    fair_crps = errors - packed[rows == columns] * counts / (2 * np.maximum(counts - 1, 1))
    return np.where(counts > 0, fair_crps, np.nan), (errors[rows] + errors[columns] - packed) / 2
