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
"""To score fewer rows costs less than the calls that do it, so they wait for more."""


class _Verified(NamedTuple):
    rounds: RoundRows
    case: Case
    tables: Sequence[np.ndarray]
    observation: np.ndarray

    @property
    def member_counts(self) -> list[int]:
        """Only cases that agree in these can be joined."""
        return [members.shape[1] for members in self.case.members]


class CaseWriter:
    """Scores the rounds of one variable, which must all be of the same cells."""

    def __init__(self, scope: ScoringScope, objects: Objects) -> None:
        self._scope = scope
        self._spool = Spool(objects)
        self._waiting: list[_Verified] = []
        self._waiting_rows = 0

    def add(self, rounds: RoundRows, case: Case, tables: Sequence[np.ndarray], observation: np.ndarray) -> None:
        if rounds.init_hours.max() < self._scope.run_hours[self._scope.first_run]:
            return
        new = _Verified(rounds, case, tables, observation)
        if self._waiting and (case.rows >= _FEW_ROWS or new.member_counts != self._waiting[0].member_counts):
            self._score()
        self._waiting.append(new)
        self._waiting_rows += case.rows
        if self._waiting_rows >= _FEW_ROWS:
            self._score()

    def flush(self) -> list[str]:
        """Returns the keys of all that was written, in order."""
        if self._waiting:
            self._score()
        return self._spool.flush()

    def _score(self) -> None:
        self._spool.add(score_cases(self._scope, *_joined(self._waiting)))
        self._waiting = []
        self._waiting_rows = 0


def _joined(parts: list[_Verified]) -> _Verified:
    """The rows of all parts, one after another."""
    if len(parts) == 1:
        # This keeps the case, whose distances a learner may have worked out.
        return parts[0]
    rounds = RoundRows(
        init_hours=np.concatenate([part.rounds.init_hours for part in parts]),
        leads=np.concatenate([part.rounds.leads for part in parts]),
        cells=parts[0].rounds.cells,
    )
    members_by_expert = zip(*(part.case.members for part in parts), strict=True)
    case = Case(tuple(map(np.concatenate, members_by_expert)), np.concatenate([part.case.valid_day for part in parts]))
    tables_by_entrant = zip(*(part.tables for part in parts), strict=True)
    tables = [np.concatenate(tables) for tables in tables_by_entrant]
    return _Verified(rounds, case, tables, np.concatenate([part.observation for part in parts]))
