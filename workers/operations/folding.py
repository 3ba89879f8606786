"""Sums the scores of runs that are past `retention.history`, so that they stay and take little room."""

from collections import defaultdict
from collections.abc import Iterable
from datetime import datetime

from sqlalchemy import Connection, select

from adaweather.score_sums import LeadSums
from adaweather.store.history import period_of
from adaweather.store.schema import scores

_ALL_REFRESHES = 1
"""In the place of their numbers. No first revision is a refresh."""


def fold_scores(connection: Connection, product: str, kept_from: datetime) -> None:
    keys = scores.c.variable, scores.c.cell, scores.c.init_time, scores.c.refresh
    old = select(*keys).filter_by(product=product).where(scores.c.init_time < kept_from)
    unfolded = defaultdict(set)
    for variable, cell, time, refresh in connection.execute(old).all():
        period, kind = period_of(time, kept_from), _ALL_REFRESHES if refresh else 0
        if (time, refresh) != (period[0], kind):
            unfolded[variable, cell, kind].add(period)
    for (variable, cell, kind), periods in unfolded.items():
        for period in periods:
            _fold(connection, {"product": product, "variable": variable, "cell": cell}, kind, *period)


def _fold(connection: Connection, key: dict[str, object], kind: int, first: datetime, last: datetime) -> None:
    within = scores.c.init_time.between(first, last), (scores.c.refresh > 0) if kind else (scores.c.refresh == 0)
    statement = scores.delete().filter_by(**key).where(*within).returning(scores.c.tally, scores.c.patch_tally)
    rows = connection.execute(statement).all()
    patch = _sum(patch or own for own, patch in rows) if any(patch for _, patch in rows) else None
    tallies = {"tally": _sum(own for own, _ in rows), "patch_tally": patch}
    connection.execute(scores.insert(), key | {"init_time": first, "refresh": kind} | tallies)


def _sum(packed: Iterable[bytes]) -> bytes:
    return LeadSums.sum(map(LeadSums.unpack, packed)).pack()
