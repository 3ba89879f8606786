"""The scores of each run by lead: over the whole domain, and at each place."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime

import numpy as np
from sqlalchemy import Connection, func, select

from adaweather.score_sums import LeadSums, add_score_sums
from adaweather.store.database import between, upsert
from adaweather.store.ledger import RunKey
from adaweather.store.schema import scores

DOMAIN = -1
"""In the place of a cell: all cells together."""

RunScores = dict[int, tuple[LeadSums, LeadSums | None]]
"""By `DOMAIN` and by the cell of each place, its own tallies and (on a grid) those of its patch."""


def record_scores(
    connection: Connection, product: str, scored: Mapping[RunKey, RunScores], scored_before: Iterable[RunKey]
) -> None:
    """They replace those of the same leads, and join those of the others."""
    earlier = {
        (key, row.cell): row
        for key in scored_before
        for row in connection.execute(select(scores).filter_by(product=product, **key._asdict()))
    }
    rows = []
    for key, by_cell in scored.items():
        common = {"product": product, **key._asdict()}
        for cell, (own, patch) in by_cell.items():
            old = earlier.get((key, cell))
            old_own, old_patch = (old.tally, old.patch_tally) if old else (None, None)
            tallies = {"tally": _over(own, old_own), "patch_tally": _over(patch, old_patch)}
            rows.append(common | {"cell": cell} | tallies)
    upsert(connection, scores, rows)


def read_score_sums(
    connection: Connection,
    product: str,
    variable: str,
    cell: int,
    since: datetime | None,
    until: datetime | None,
    *,
    patch: bool = False,
    refreshes: bool = False,
) -> dict[int, np.ndarray]:
    """By lead, the tally of `DOMAIN` or of the place in a cell, over the runs from `since` to `until`.

    With `refreshes`, that of the refreshed revisions instead, by the hours since their own issue.
    """
    column = func.coalesce(scores.c.patch_tally, scores.c.tally) if patch else scores.c.tally
    query = select(column).filter_by(product=product, variable=variable, cell=cell)
    query = query.where((scores.c.refresh > 0) if refreshes else (scores.c.refresh == 0))
    alike = defaultdict(list)
    for packed in connection.scalars(query.where(*between(scores.c.init_time, since, until))):
        leads, tallies = LeadSums.unpack(packed)
        alike[leads.tobytes(), tallies.shape].append((leads, tallies))
    total = LeadSums.sum(LeadSums(each[0][0], add_score_sums(own for _, own in each)) for each in alike.values())
    return dict(zip(total.leads.tolist(), total.sums, strict=True))


def newest_scored_run(connection: Connection, product: str, variable: str) -> datetime | None:
    key = {"product": product, "variable": variable, "cell": DOMAIN, "refresh": 0}
    return connection.scalar(select(func.max(scores.c.init_time)).filter_by(**key))


def _over(new: LeadSums | None, old: bytes | None) -> bytes | None:
    if new is None:
        return None
    return (new.over(LeadSums.unpack(old)) if old else new).pack()
