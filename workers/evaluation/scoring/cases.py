"""The scores of single cases. A case is a cell of a lead of a run, with an observation and some expert.

The CRPS of a mixture p of the experts is pᵀCp, with C_ij = (E|X_i - y| + E|X_j - y| - E|X_i - X_j|) / 2 (see
`models.simplex.gram`). Each case keeps its C, so that any mixture can be scored afterwards without the members.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from models.crps import quantile_crps
from models.kernels import frozen
from models.method import LEVELS, Case
from workers.evaluation.scoring.directions import score_directions, turn_members, turn_table
from workers.evaluation.scoring.ranks import place_among_members, place_in_tables
from workers.evaluation.scoring.scope import ScoringScope

_LOT_STEPS = (0.8191725134, 0.6710436067, 0.5497004779)
"""These are 1/g, 1/g² and 1/g³ for the g with g⁴ = g + 1. Their multiples spread evenly over [0, 1) in any mix."""


class Cases(NamedTuple):
    """Each array has the cases first."""

    run: np.ndarray
    """An index into `ScoringScope.run_hours`."""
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
    """`(case, forecaster)`: the bin of the PIT times `INTERVALS`, plus the interval."""
    chances: np.ndarray
    """`(case, forecaster, threshold)`: the chance of exceeding the threshold, in parts of `CERTAIN`."""

    @property
    def present(self) -> np.ndarray:
        """Boolean `(case, expert)`."""
        return ~np.isnan(self.fair_crps)

    def where(self, chosen: np.ndarray) -> "Cases":
        return self if chosen.all() else Cases(*(array[chosen] for array in self))


class RoundRows(NamedTuple):
    """Some leads of some runs, which `init_hours` and `leads` name in pairs. Each has a row for each of the cells."""

    init_hours: np.ndarray
    leads: np.ndarray
    cells: np.ndarray


def score_cases(
    scope: ScoringScope, rounds: RoundRows, case: Case, tables: Sequence[np.ndarray], observation: np.ndarray
) -> Cases:
    """Scores each entrant's table of quantiles and the raw experts, which come first in the case.

    Rows are dropped if they lie before the scored runs, or lack an observation or all experts.
    """
    runs = scope.run_hours.searchsorted(rounds.init_hours)
    streams = scope.stream(rounds.init_hours, rounds.leads)
    observation = frozen(observation, np.float32)
    members = case.members[: len(scope.experts)]
    present = case.present[:, : len(scope.experts)]
    circle = scope.variable.circle
    if circle:
        tables = [turn_table(table, observation, circle) for table in tables]
        members = tuple(turn_members(ensemble, observation, circle) for ensemble in members)

    crps = np.empty((len(tables), case.rows), np.float32)
    for entrant, table in enumerate(tables):
        crps[entrant] = quantile_crps(table, observation, circle=circle)
    places = _place(scope, tables, members, observation, _draw_lots(runs, rounds))
    if circle:
        fair_crps, gram = score_directions(members, observation, circle)
    else:
        fair_crps, gram = _score_experts(scope, places.errors, places.counts, case.distances)

    cases = Cases(
        run=np.repeat(runs.astype(np.int32), len(rounds.cells)),
        stream=np.repeat(streams.astype(np.int32), len(rounds.cells)),
        cell=np.tile(rounds.cells.astype(np.int32), len(runs)),
        observation=observation,
        crps=crps.T,
        fair_crps=fair_crps.T.astype(np.float32),
        gram=gram.T.astype(np.float32),
        bins=places.bins.T,
        chances=places.chances.swapaxes(0, 1),
    )
    expert_counts = present.sum(axis=1)
    lacks_some = (expert_counts > 0) & (expert_counts < len(scope.experts))
    if lacks_some.any():
        mixtures = stand_ins(present[lacks_some])
        grams = mixtures @ scope.unpack(cases.gram[lacks_some]) @ mixtures.transpose(0, 2, 1)
        cases.gram[lacks_some] = grams[:, *scope.triangle]
    return cases.where((cases.run >= scope.first_run) & ~np.isnan(observation) & (expert_counts > 0))


def stand_ins(present: np.ndarray) -> np.ndarray:
    """`(row, expert, expert)`: the mixture that speaks for each expert. For an absent one, it is all others alike."""
    equal = present / np.maximum(present.sum(axis=1, keepdims=True), 1)
    return np.where(present[:, :, None], np.eye(present.shape[1]), equal[:, None, :])


def _draw_lots(runs: np.ndarray, rounds: RoundRows) -> np.ndarray:
    """A number in [0, 1) for each row, to break ties. It is the same however the cells are cut into tiles."""
    cell_step, run_step, lead_step = _LOT_STEPS
    lots = 0.5 + rounds.cells * cell_step + runs[:, None] * run_step + rounds.leads[:, None] * lead_step
    return (lots % 1).ravel()


class _Places(NamedTuple):
    """Where the observations fell in the forecasts. The rows are the second axis."""

    bins: np.ndarray
    chances: np.ndarray
    errors: np.ndarray
    """Each expert's E|X - y|, or 0 where it is absent."""
    counts: np.ndarray
    """Each expert's number of members."""


def _place(
    scope: ScoringScope,
    tables: Sequence[np.ndarray],
    members: Sequence[np.ndarray],
    observation: np.ndarray,
    lots: np.ndarray,
) -> _Places:
    bins = np.zeros((len(scope.forecasters), len(observation)), np.uint8)
    chances = np.zeros((*bins.shape, len(scope.thresholds)), np.uint16)
    errors = np.zeros((len(members), len(observation)))
    counts = np.zeros(errors.shape)
    on_bound = (observation[:, None] == scope.bounds).any(axis=1)
    truth = observation, lots, on_bound, np.array(scope.thresholds, np.float32)
    for row, table in enumerate(tables):
        place_in_tables(frozen(table, np.float32), frozen(LEVELS), *truth, bins[row], chances[row])
    for expert, ensemble in enumerate(members):
        row = len(tables) + expert
        place_among_members(
            frozen(ensemble, np.float32), *truth, bins[row], chances[row], errors[expert], counts[expert]
        )
    return _Places(bins, chances, errors, counts)


def _score_experts(
    scope: ScoringScope, errors: np.ndarray, counts: np.ndarray, distances: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The fair CRPS and the lower triangle of C, with the rows last as in `errors` and `counts`.

    The fair CRPS of n members leaves each one's distance to itself out of E|X - X'|, which raises that by n / (n - 1).
    """
    one, other = scope.triangle
    pair_distances = distances[:, one, other].T
    fair_crps = errors - pair_distances[one == other] * counts / (2 * np.maximum(counts - 1, 1))
    gram = (errors[one] + errors[other] - pair_distances) / 2
    return np.where(counts > 0, fair_crps, np.nan), gram
