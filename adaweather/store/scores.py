"""The score sums of each run by lead: over the whole domain, and at each place."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from datetime import datetime

import numpy as np
from sqlalchemy import ColumnElement, Connection, func, select

from adaweather.score_sums import LeadSums, add_score_sums
from adaweather.store.database import between, upsert
from adaweather.store.ledger import RunKey
from adaweather.store.schema import scores

DOMAIN = -1
"""This stands in the place of a cell, for all cells together."""

RunScores = dict[int, tuple[LeadSums, LeadSums | None]]
"""By `DOMAIN` and by the cell of each place: the sums of that cell, and on a grid those of the patch around it."""


def record_scores(
    connection: Connection, product: str, scored: Mapping[RunKey, RunScores], scored_before: Iterable[RunKey]
) -> None:
    """Store new sums. In the runs that were `scored_before`, they replace the same leads and leave the others."""
    earlier = {
        (key, row.cell): (row.score_sums, row.patch_score_sums)
        for key in scored_before
        for row in connection.execute(select(scores).filter_by(product=product, **key._asdict()))
    }
    rows = []
    for key, by_cell in scored.items():
        run = {"product": product, **key._asdict()}
        for cell, (cell_sums, patch_sums) in by_cell.items():
            old_cell_sums, old_patch_sums = earlier.get((key, cell), (None, None))
            packed = {
                "score_sums": _pack_over(cell_sums, old_cell_sums),
                "patch_score_sums": _pack_over(patch_sums, old_patch_sums),
            }
            rows.append(run | {"cell": cell} | packed)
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
    """By lead, the sums of `DOMAIN` or of the place in a cell, over the runs from `since` to `until`.

    With `refreshes` they are the sums of the refreshed revisions instead, by the hours since each was issued.
    """
    column = func.coalesce(scores.c.patch_score_sums, scores.c.score_sums) if patch else scores.c.score_sums
    query = select(column).filter_by(product=product, variable=variable, cell=cell)
    query = query.where(rows_of(refreshes=refreshes), *between(scores.c.init_time, since, until))
    # Most runs have the same leads and experts. Those add up as plain arrays, with no need to match their leads.
    by_layout = defaultdict(list)
    for packed in connection.scalars(query):
        run = LeadSums.unpack(packed)
        by_layout[run.leads.tobytes(), run.sums.shape].append(run)
    subtotals = (LeadSums(alike[0].leads, add_score_sums(run.sums for run in alike)) for alike in by_layout.values())
    total = LeadSums.sum(subtotals)
    return dict(zip(total.leads.tolist(), total.sums, strict=True))


def rows_of(*, refreshes: bool) -> ColumnElement[bool]:
    """The condition for the rows of refreshed revisions, or else for those of the runs themselves."""
    return scores.c.refresh > 0 if refreshes else scores.c.refresh == 0


def newest_scored_run(connection: Connection, product: str, variable: str) -> datetime | None:
    key = {"product": product, "variable": variable, "cell": DOMAIN, "refresh": 0}
    return connection.scalar(select(func.max(scores.c.init_time)).filter_by(**key))


def _pack_over(new: LeadSums | None, old: bytes | None) -> bytes | None:
    if new is None:
        return None
    if old:
        new = new.over(LeadSums.unpack(old))
    return new.pack()
