"""Joins the rounds that are due into as few updates as can be, since each update is one call of the method.

Each lead of each cycle has a learned state of its own. So between two issues only the order within a lead matters:
its rounds are learned in the order in which their truth became known, and then of their init time.
The first round of every lead makes one update, the second round of every lead the next, and so on.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from adaweather.store.ledger import RunKey
from adaweather.store.states import StateKey
from adaweather.times import from_hours, to_hours
from workers.engine.plan.events import RevisionKey, Rounds, Update


@dataclass(frozen=True)
class RoundTable:
    """Some rounds of one variable. Each array has an entry for each round."""

    runs: Sequence[RunKey]
    run: np.ndarray
    """An index into `runs`."""
    lead: np.ndarray
    revision: np.ndarray
    """The number of the revision that the round scores."""
    truth: np.ndarray
    """The version of its observations, or 0 if it has none."""
    valid_hour: np.ndarray

    def __len__(self) -> int:
        return len(self.run)

    def take(self, rows: np.ndarray) -> "RoundTable":
        """The rounds that a mask or some indices choose."""
        columns = self.run, self.lead, self.revision, self.truth, self.valid_hour
        return RoundTable(self.runs, *(column[rows] for column in columns))

    def distinct_runs(self) -> list[RunKey]:
        return [self.runs[index] for index in np.unique(self.run).tolist()]

    def distinct_revisions(self) -> tuple[list[RevisionKey], np.ndarray]:
        """The revisions that are scored, and for each round the index of its own among them."""
        shape = len(self.runs), int(self.revision.max()) + 1
        pairs, pair_of_round = np.unique(np.ravel_multi_index((self.run, self.revision), shape), return_inverse=True)
        indices, numbers = np.unravel_index(pairs, shape)
        keys = [
            RevisionKey(self.runs[index].variable, self.runs[index].init_time, number)
            for index, number in zip(indices.tolist(), numbers.tolist(), strict=True)
        ]
        return keys, pair_of_round


def join_into_updates(rounds: RoundTable, issues_before: np.ndarray, known_at: np.ndarray) -> list[tuple[int, Update]]:
    """The updates in their order, each with the number of issues before it. `known_at` is in seconds since 1970."""
    if not len(rounds):
        return []
    init_hour = np.array([to_hours(run.init_time) for run in rounds.runs])[rounds.run]
    is_refresh = np.array([run.refresh > 0 for run in rounds.runs])[rounds.run]
    cycle = init_hour % 24

    # Rounds may share an update only if they agree in these three. One number that sorts as they do is quicker.
    shape = int(issues_before.max()) + 1, 24, 2
    stretch = np.ravel_multi_index((issues_before, cycle, is_refresh.astype(int)), shape)
    turn = _count_earlier_rounds(stretch, rounds.lead, known_at, init_hour)
    turn[is_refresh] = 0  # These change no state, so their order does not matter.

    # Within an update the newest run comes first. Its leads then tend to rise, as the rows of the state do.
    order = _order_by(stretch, turn, -init_hour, rounds.run, rounds.revision, rounds.lead)
    rounds = rounds.take(order)
    update_starts = _starts(stretch[order], turn[order])
    part_starts = _starts(stretch[order], turn[order], rounds.run, rounds.revision)

    parts = _cut_into_parts(rounds, part_starts)
    part_spans = pairwise([*part_starts.searchsorted(update_starts).tolist(), len(parts)])
    places = issues_before[order][update_starts].tolist()
    times = np.maximum.reduceat(known_at[order], update_starts).tolist()
    updates = []
    for (first, end), place, seconds in zip(part_spans, places, times, strict=True):
        run = parts[first].run
        key = StateKey(run.variable, run.init_time.hour)
        updates.append((place, Update(key, parts[first:end], from_hours(seconds / 3600))))
    return updates


def _count_earlier_rounds(
    stretch: np.ndarray, lead: np.ndarray, known_at: np.ndarray, init_hour: np.ndarray
) -> np.ndarray:
    """For each round, how many rounds of the same stretch and lead must be learned before it."""
    order = _order_by(stretch, lead, known_at, init_hour)
    starts = _starts(stretch[order], lead[order])
    lengths = np.diff(starts, append=len(order))
    counts = np.empty(len(order), int)
    counts[order] = np.arange(len(order)) - np.repeat(starts, lengths)
    return counts


def _cut_into_parts(rounds: RoundTable, starts: np.ndarray) -> list[Rounds]:
    leads = rounds.lead.tolist()
    return [
        Rounds(
            run=rounds.runs[rounds.run[start]],
            revision=int(rounds.revision[start]),
            leads=tuple(leads[start:stop]),
            truth=rounds.truth[start:stop],
        )
        for start, stop in pairwise([*starts.tolist(), len(rounds)])
    ]


def _order_by(*columns: np.ndarray) -> np.ndarray:
    """The indices that sort the rows by the first column, then by the second, and so on."""
    return np.lexsort(columns[::-1])


def _starts(*columns: np.ndarray) -> np.ndarray:
    """The first row, and each row that differs from the one before it in any of the columns."""
    differs = np.diff(columns).any(axis=0)
    return np.flatnonzero(np.concatenate([[True], differs]))
