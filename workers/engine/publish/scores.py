"""Adds up the score sums that the tiles have sent back, into those that the database keeps for each run."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from adaweather.score_sums import LeadSums
from adaweather.store.ledger import RunKey
from adaweather.store.scores import DOMAIN, RunScores
from adaweather.times import to_hours
from workers.engine.compute.batch import Batch
from workers.engine.compute.scoring import ScoreSums
from workers.engine.compute.work import Verification


def scores_by_run(batch: Batch) -> dict[RunKey, RunScores]:
    """The batch must have been recorded by `ServiceRecorder`."""
    scores = {}
    for variable, verified in batch.verified.items():
        sums = ScoreSums.of_domain([of_tile[variable] for of_tile in batch.recorded])
        for run, pairs in _rows_by_run(verified).items():
            leads, rows = np.array(sorted(pairs)).T
            scores[run] = _run_scores(sums, leads, rows)
    return scores


def _rows_by_run(verified: Sequence[tuple[RunKey, Verification]]) -> dict[RunKey, list[tuple[int, int]]]:
    """For each run, the lead of each of its rounds with that round's row in the sums."""
    by_run: dict[RunKey, list[tuple[int, int]]] = defaultdict(list)
    first_row = 0
    for run, (revision, leads, _) in verified:
        # A refresh is scored by the hours since its own issue.
        hours_passed = to_hours(revision.as_of) - to_hours(revision.init_time) if run.refresh else 0
        rows = range(first_row, first_row + len(leads))
        by_run[run] += zip(np.subtract(leads, hours_passed).tolist(), rows, strict=True)
        first_row = rows.stop
    return by_run


def _run_scores(sums: ScoreSums, leads: np.ndarray, rows: np.ndarray) -> RunScores:
    scores: RunScores = {DOMAIN: (LeadSums(leads, sums.domain[rows]), None)}
    for cell, of_place in sums.places.items():
        patch = LeadSums(leads, sums.patches[cell][rows]) if cell in sums.patches else None
        scores[cell] = LeadSums(leads, of_place[rows]), patch
    return scores
