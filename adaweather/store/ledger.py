"""The ledger: which truth each round has been learned from, and how it scored."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from sqlalchemy import ColumnElement, Connection, exists, extract, func, select

from adaweather.store.arrays import ArrayRow
from adaweather.store.database import between, upsert
from adaweather.store.schema import place_scores, rounds, truths
from adaweather.tally import add_tallies, pack_tally, unpack_tally
from adaweather.times import valid_time


@dataclass(frozen=True)
class Round:
    """One lead of one run. Once learned, its row has the arrays `observation` and `tally`."""

    init_time: datetime
    lead_hours: int
    revision: int
    truth_digest: str | None = None
    address: ArrayRow | None = None

    @property
    def valid_time(self) -> datetime:
        return valid_time(self.init_time, self.lead_hours)


@dataclass(frozen=True)
class ScoredRound:
    round: Round
    domain: np.ndarray
    """The tally over all cells."""
    places: dict[int, tuple[np.ndarray, np.ndarray | None]]
    """By the cell of each place, its own tally and (on a grid) that of its patch."""


def rounds_of_runs(connection: Connection, product: str, since: datetime, until: datetime) -> list[Round]:
    return _read(connection, product, rounds.c.init_time.between(since, until))


def has_new_truth() -> ColumnElement[bool]:
    """The condition that a round's truth has arrived or changed since it was learned."""
    return exists().where(
        truths.c.product == rounds.c.product,
        truths.c.valid_time == rounds.c.valid_time,
        truths.c.digest.is_distinct_from(rounds.c.truth_digest),
    )


def rounds_with_new_truth(connection: Connection, product: str) -> list[Round]:
    """Those that are open."""
    return _read(connection, product, rounds.c.closed == False, has_new_truth())  # noqa: E712


def newest_learned(connection: Connection, product: str, cycle: int) -> datetime | None:
    """The valid time of the newest truth that any lead of a cycle has learned."""
    learned = rounds.c.truth_digest.is_not(None), extract("hour", rounds.c.init_time) == cycle
    return connection.scalar(select(func.max(rounds.c.valid_time)).filter_by(product=product).where(*learned))


def closed_valid_times(connection: Connection, product: str, since: datetime, until: datetime) -> set[datetime]:
    """Those of the rounds that are past the correction window."""
    query = select(rounds.c.valid_time).filter_by(product=product, closed=True)
    return set(connection.scalars(query.where(rounds.c.valid_time.between(since, until))))


def _read(connection: Connection, product: str, *conditions: ColumnElement[bool]) -> list[Round]:
    return [
        Round(
            row.init_time,
            row.lead_hours,
            row.revision,
            row.truth_digest,
            row.array_row and ArrayRow.parse(row.array_row),
        )
        for row in connection.execute(select(rounds).where(rounds.c.product == product, *conditions))
    ]


def open_rounds(connection: Connection, product: str, opened: Sequence[Round]) -> None:
    """Enter rounds that await their truth, or point them at a newer revision."""
    upsert(connection, rounds, [_row(product, each) for each in opened])


def record_scores(connection: Connection, product: str, scored: Sequence[ScoredRound]) -> None:
    round_rows, place_rows = [], []
    for each in scored:
        learned = {"truth_digest": each.round.truth_digest, "array_row": str(each.round.address)}
        round_rows.append(_row(product, each.round) | learned | {"tally": pack_tally(each.domain)})
        key = {"product": product, "init_time": each.round.init_time, "lead_hours": each.round.lead_hours}
        place_rows += [
            key
            | {"cell": cell, "cell_tally": pack_tally(own), "patch_tally": None if patch is None else pack_tally(patch)}
            for cell, (own, patch) in each.places.items()
        ]
    upsert(connection, rounds, round_rows)
    upsert(connection, place_scores, place_rows)


def _row(product: str, round_: Round) -> dict[str, object]:
    fields = ("init_time", "lead_hours", "valid_time", "revision")
    return {"product": product, "closed": False} | {name: getattr(round_, name) for name in fields}


def place_tallies(
    connection: Connection, product: str, cell: int, since: datetime | None, until: datetime | None, *, patch: bool
) -> dict[int, np.ndarray]:
    """By lead, the tally of the place in `cell` over the runs from `since` to `until`."""
    column = (
        func.coalesce(place_scores.c.patch_tally, place_scores.c.cell_tally) if patch else place_scores.c.cell_tally
    )
    query = select(place_scores.c.lead_hours, column).filter_by(product=product, cell=cell)
    return _add_by_lead(connection.execute(query.where(*between(place_scores.c.init_time, since, until))).all())


def domain_tallies(
    connection: Connection, product: str, since: datetime | None, until: datetime | None
) -> dict[int, np.ndarray]:
    """By lead, the tally of all cells over the runs from `since` to `until`."""
    query = select(rounds.c.lead_hours, rounds.c.tally).filter_by(product=product).where(rounds.c.tally.is_not(None))
    return _add_by_lead(connection.execute(query.where(*between(rounds.c.init_time, since, until))).all())


def _add_by_lead(rows: Sequence[Sequence]) -> dict[int, np.ndarray]:
    by_lead: dict[int, list[np.ndarray]] = {}
    for lead_hours, packed in rows:
        by_lead.setdefault(lead_hours, []).append(unpack_tally(packed))
    return {lead_hours: add_tallies(by_lead[lead_hours]) for lead_hours in sorted(by_lead)}


def count_learned(connection: Connection, product: str) -> int:
    return connection.execute(select(func.count(rounds.c.truth_digest)).filter_by(product=product)).scalar_one()
