"""The scores of single cases. A case is a cell of a lead of a run, with an observation and some expert."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.crps import quantile_crps
from models.kernels import frozen
from models.method import LEVELS
from workers.evaluation.scoring.scope import Scope
from workers.evaluation.scoring.directions import score_directions, turn_members, turn_table
from workers.evaluation.scoring.kernels import place_in_tables, score_members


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


class Rounds(NamedTuple):
    """Some leads of some runs, which `init_hours` and `leads` name in pairs. Each has a row for each of the cells."""

    init_hours: np.ndarray
    leads: np.ndarray
    cells: np.ndarray


def score_cases(
    scope: Scope,
    rounds: Rounds,
    members: Sequence[np.ndarray],
    tables: Sequence[np.ndarray],
    observation: np.ndarray,
) -> Cases:
    """From each expert's sorted members and each entrant's quantiles. Rows that are no scored case are left out."""
    runs, cells = scope.run_hours.searchsorted(rounds.init_hours), rounds.cells
    # Evenly spread over runs, leads and cells, and the same however the cells are cut into tiles.
    lots = (0.5 + cells * 0.8191725134 + runs[:, None] * 0.6710436067 + rounds.leads[:, None] * 0.5497004779) % 1
    streams, observation = scope.stream(rounds.init_hours, rounds.leads), frozen(observation, np.float32)
    cases = Cases(
        *(np.repeat(each.astype(np.int32), len(cells)) for each in (runs, streams)),
        np.tile(cells.astype(np.int32), len(runs)),
        observation,
        *_score(scope, members, tables, observation, lots.ravel()),
    )
    cases = cases.where((cases.run >= scope.first_run) & ~np.isnan(observation) & cases.present.any(axis=1))
    if (short := ~cases.present.all(axis=1)).any():
        mixtures = stand_ins(cases.present[short])
        grams = mixtures @ scope.unpack(cases.gram[short]) @ mixtures.transpose(0, 2, 1)
        cases.gram[short] = grams[:, *scope.triangle]
    return cases


def stand_ins(present: np.ndarray) -> np.ndarray:
    """`(row, expert, expert)`: the mixture that speaks for each expert. For an absent one, all others alike."""
    equal = present / np.maximum(present.sum(axis=1, keepdims=True), 1)
    return np.where(present[:, :, None], np.eye(present.shape[1]), equal[:, None, :])


def _score(
    scope: Scope,
    members: Sequence[np.ndarray],
    tables: Sequence[np.ndarray],
    observation: np.ndarray,
    lots: np.ndarray,
) -> tuple[np.ndarray, ...]:
    """The fields of `Cases` from `crps` on."""
    variable, rows, thresholds = scope.variable, len(observation), frozen(scope.thresholds, np.float32)
    if circle := variable.circle:
        tables = [turn_table(each, observation, circle) for each in tables]
        members = [turn_members(each, observation, circle) for each in members]
    bounds = [bound for bound in (variable.lower_bound, variable.upper_bound) if bound is not None]
    given = observation, lots, (observation[:, None] == bounds).any(axis=1), thresholds
    bins = np.zeros((len(scope.forecasters), rows), np.uint8)
    chances, crps = np.zeros((*bins.shape, len(thresholds)), np.uint16), np.empty((rows, len(tables)), np.float32)
    for index, table in enumerate(tables):
        crps[:, index] = quantile_crps(table, observation, circle=circle)
        place_in_tables(frozen(table, np.float32), frozen(LEVELS), *given, bins[index], chances[index])
    fair_crps = np.full((rows, len(members)), np.nan, np.float32)
    gram = np.zeros((rows, len(scope.triangle[0])), np.float32)
    joined = frozen(np.concatenate(members, axis=1), np.float32), np.cumsum([0, *(each.shape[1] for each in members)])
    score_members(*joined, *given, fair_crps, gram, bins[len(tables) :], chances[len(tables) :])
    if circle:
        fair_crps, gram = score_directions(members, observation, circle)
    return crps, fair_crps, gram, bins.T, chances.swapaxes(0, 1)
