"""Adds up the scores of runs that are past `retention.history`, so that they stay and take little room."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import Connection, select

from adaweather.score_sums import LeadSums
from adaweather.store.history import period_of
from adaweather.store.schema import scores
from adaweather.store.scores import rows_of

_ALL_REFRESHES = 1
"""The sum of a period's refreshed revisions is stored under this number. It is free, since no first revision is one."""


def fold_scores(connection: Connection, product: str, kept_from: datetime) -> None:
    """Leave one row for each period before `kept_from`, and one more for its refreshed revisions."""
    query = select(scores.c.variable, scores.c.cell, scores.c.init_time, scores.c.refresh).filter_by(product=product)
    unfolded = defaultdict(set)
    for variable, cell, init_time, refresh in connection.execute(query.where(scores.c.init_time < kept_from)).all():
        first, last = period_of(init_time, kept_from)
        folded_refresh = _ALL_REFRESHES if refresh else 0
        if (init_time, refresh) != (first, folded_refresh):
            unfolded[variable, cell, folded_refresh].add((first, last))
    for (variable, cell, refresh), periods in unfolded.items():
        for first, last in periods:
            _fold(connection, {"product": product, "variable": variable, "cell": cell}, refresh, first, last)


def _fold(connection: Connection, key: dict[str, object], refresh: int, first: datetime, last: datetime) -> None:
    statement = scores.delete().filter_by(**key)
    statement = statement.where(scores.c.init_time.between(first, last), rows_of(refreshes=refresh > 0))
    rows = connection.execute(statement.returning(scores.c.score_sums, scores.c.patch_score_sums)).all()
    folded = {"init_time": first, "refresh": refresh, "score_sums": _sum(row.score_sums for row in rows)}
    if any(row.patch_score_sums for row in rows):
        folded["patch_score_sums"] = _sum(row.patch_score_sums or row.score_sums for row in rows)
    connection.execute(scores.insert(), key | folded)


def _sum(packed: Iterable[bytes]) -> bytes:
    return LeadSums.sum(map(LeadSums.unpack, packed)).pack()
