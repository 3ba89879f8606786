"""Scores forecasts as their observations come, and writes the cases down."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaweather.store.objects import Objects
from models.method import Case
from workers.evaluation.scoring.cases import RoundRows, score_cases
from workers.evaluation.scoring.scope import ScoringScope
from workers.evaluation.scoring.spool import Spool

_FEW_ROWS = 1024


class _Verified(NamedTuple):
    rounds: RoundRows
    case: Case
    tables: Sequence[np.ndarray]
    observation: np.ndarray

    @property
    def widths(self) -> list[int]:
        return [each.shape[1] for each in self.case.members]


class CaseWriter:
    """For rounds of the same cells. A few rows wait for more, since to score them costs less than the calls."""

    def __init__(self, scope: ScoringScope, objects: Objects) -> None:
        self._scope, self._spool, self._rows = scope, Spool(objects), 0
        self._waiting: list[_Verified] = []

    def add(self, rounds: RoundRows, case: Case, tables: Sequence[np.ndarray], observation: np.ndarray) -> None:
        if rounds.init_hours.max() < self._scope.run_hours[self._scope.first_run]:
            return
        new = _Verified(rounds, case, tables, observation)
        if self._waiting and (case.rows >= _FEW_ROWS or new.widths != self._waiting[0].widths):
            self._score()
        self._waiting.append(new)
        self._rows += case.rows
        if self._rows >= _FEW_ROWS:
            self._score()

    def flush(self) -> list[str]:
        """Returns the keys of all that was written, in order."""
        if self._waiting:
            self._score()
        return self._spool.flush()

    def _score(self) -> None:
        self._spool.add(score_cases(self._scope, *_joined(self._waiting)))
        self._waiting, self._rows = [], 0


def _joined(parts: list[_Verified]) -> _Verified:
    """One alone keeps its case, whose distances a learner may have worked out."""
    if len(parts) == 1:
        return parts[0]
    rounds, cases, tables, observations = zip(*parts, strict=True)
    init_hours, leads, cells = zip(*rounds, strict=True)
    members = tuple(map(np.concatenate, zip(*(each.members for each in cases), strict=True)))
    return _Verified(
        RoundRows(np.concatenate(init_hours), np.concatenate(leads), cells[0]),
        Case(members, np.concatenate([each.valid_day for each in cases])),
        [np.concatenate(each) for each in zip(*tables, strict=True)],
        np.concatenate(observations),
    )
