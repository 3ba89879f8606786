"""The ledger: for each lead of each run, which revision is scored, and which truth it has been learned from.

A round is one lead of one run. It has something to learn whenever the version of the truth at its valid time differs
from the version that it has learned. That one rule covers new truth, corrections, and work that is done twice.
"""

import secrets
import zlib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, Update, bindparam, extract, func, select

from adaweather.store.addresses import Address
from adaweather.store.database import between, upsert
from adaweather.store.schema import products, rounds
from adaweather.times import from_hours, to_hours, valid_time

ROUND = np.dtype([("lead", "<i4"), ("revision", "<i4"), ("truth", "<i8"), ("closed", "?")])
"""One round, as it is stored. `truth` is the version that it has learned, or 0 if it has learned none.

Past the correction window a round is `closed`. A `revision` that was withdrawn has a minus sign, until another takes
the round over.
"""
WITHDRAWN = -2
"""This stands in the place of a version of the truth, where what the round has learned is to be taken back."""
_ROWS_IN_GROUP = 2**30
"""No group has this many rows."""


class RunKey(NamedTuple):
    variable: str
    init_time: datetime
    refresh: int = 0
    """This is 0 for the run's own rounds, or the number of a refreshed revision, which is scored but not learned."""


@dataclass
class RunRounds:
    key: RunKey
    rounds: np.ndarray
    """These have the type `ROUND`, and rising leads."""
    scored: Address = Address()  # noqa: RUF009 - it is frozen
    """The rows of the rounds that were learned hold their `observation` and their score sums."""
    news: int = 0
    """This gets a new number each time that the run may have truth to learn, and is 0 once that is settled."""

    @property
    def valid_hours(self) -> np.ndarray:
        return to_hours(self.key.init_time) + self.rounds["lead"].astype(np.int64)


def enter_rounds(run: RunRounds | None, key: RunKey, leads: Sequence[int], revision: int) -> RunRounds:
    """A copy in which these leads await their truth, and score this revision."""
    entered = np.zeros(len(leads), ROUND)
    entered["lead"] = leads
    entered["revision"] = revision
    if run is None:
        return RunRounds(key, entered)
    kept = run.rounds[~np.isin(run.rounds["lead"], leads)]
    return replace(run, rounds=np.sort(np.concatenate([kept, entered]), order="lead"))


def truth_version(path: str, row: int) -> int:
    """A positive number that stands for a row of observations. Rows never change, so a correction has another.

    It is stored, and so its formula is part of the format. The rows of one group have consecutive versions.
    """
    return zlib.crc32(path.encode()) * _ROWS_IN_GROUP + row + 1


def truth_versions(truth: Address, hours: np.ndarray) -> np.ndarray:
    """The version of the truth at each of some hours since 1970, or 0 where there is no observation."""
    if not truth:
        return np.zeros(len(hours), np.int64)
    known_hours = np.concatenate([segment.leads for segment in truth.segments])
    lengths = np.array([len(segment.leads) for segment in truth.segments])
    first_versions = np.array([truth_version(path, row) for path, row, _ in truth.segments])
    segment_starts = lengths.cumsum() - lengths
    place_in_segment = np.arange(len(known_hours)) - np.repeat(segment_starts, lengths)
    versions = np.repeat(first_versions, lengths) + place_in_segment
    # The segments are in no order of time.
    order = known_hours.argsort()
    nearest = order[known_hours.searchsorted(hours, sorter=order).clip(max=len(known_hours) - 1)]
    return np.where(known_hours[nearest] == hours, versions[nearest], 0)


def read_rounds(connection: Connection, product: str, *conditions: ColumnElement[bool]) -> list[RunRounds]:
    """The runs that meet some conditions on the table `rounds`, oldest first."""
    names = "variable", "init_time", "refresh", "rounds", "scored", "news"
    query = select(*(rounds.c[name] for name in names)).where(rounds.c.product == product, *conditions)
    runs = []
    for variable, init_time, refresh, packed, scored, news in connection.execute(query.order_by(rounds.c.init_time)):
        unpacked = np.frombuffer(zlib.decompress(packed), ROUND).copy()
        runs.append(RunRounds(RunKey(variable, init_time, refresh), unpacked, scored, news))
    return runs


def rounds_of_runs(
    connection: Connection,
    product: str,
    since: datetime | None,
    until: datetime | None,
    *,
    with_refreshes: bool = False,
) -> list[RunRounds]:
    conditions = between(rounds.c.init_time, since, until)
    if not with_refreshes:
        conditions.append(rounds.c.refresh == 0)
    return read_rounds(connection, product, *conditions)


def scored_addresses(
    connection: Connection, product: str, variable: str, since: datetime | None, until: datetime | None, limit: int
) -> list[Address]:
    """`RunRounds.scored` of up to `limit` runs in a span that have learned something."""
    query = select(rounds.c.scored).filter_by(product=product, variable=variable, refresh=0).where(rounds.c.learned > 0)
    return list(connection.scalars(query.where(*between(rounds.c.init_time, since, until)).limit(limit)))


def rounds_with_news(connection: Connection, product: str) -> list[RunRounds]:
    return read_rounds(connection, product, rounds.c.news > 0)


def rounds_valid_between(
    connection: Connection, product: str, variable: str, since: datetime, until: datetime
) -> list[RunRounds]:
    return read_rounds(connection, product, rounds.c.variable == variable, *_overlapping(since, until))


def write_rounds(connection: Connection, product: str, changed: Sequence[RunRounds]) -> None:
    """Store the rounds of some runs. Their news stays as it is, since truth may have come meanwhile."""
    upsert(connection, rounds, [to_row(product, run) for run in changed], on_insert={"news": 0})


def to_row(product: str, run: RunRounds) -> dict[str, object]:
    learned = run.rounds["lead"][run.rounds["truth"] != 0]
    return {
        "product": product,
        **run.key._asdict(),
        "rounds": zlib.compress(run.rounds.tobytes(), 1),
        "scored": run.scored,
        "ends_at": from_hours(run.valid_hours[-1]),
        "open": not run.rounds["closed"].all(),
        "learned": len(learned),
        "learned_until": valid_time(run.key.init_time, int(learned[-1])) if len(learned) else None,
    }


def announce_truth(connection: Connection, product: str, variable: str, since: datetime, until: datetime) -> None:
    """Tell the open runs that are valid in a span that its truth has changed."""
    statement = rounds.update().filter_by(product=product, variable=variable, open=True)
    connection.execute(statement.where(*_overlapping(since, until)).values(news=_new_mark()))


def add_news(connection: Connection, product: str, keys: Iterable[RunKey]) -> None:
    """Have the engine look at runs with new rounds, whose truth may be there already."""
    parameters = [_bound(key) for key in keys]
    if parameters:
        connection.execute(_update_run(product).values(news=_new_mark()), parameters)


def settle_news(connection: Connection, product: str, seen: Mapping[RunKey, int]) -> None:
    """Clear the news that the engine has seen. A run that has had other news meanwhile keeps it."""
    parameters = [_bound(key) | {"_news": news} for key, news in seen.items()]
    if parameters:
        connection.execute(_update_run(product).filter_by(news=bindparam("_news")).values(news=0), parameters)


def newest_learned(connection: Connection, product: str, cycle: int) -> dict[str, datetime]:
    """For each variable, the valid time of the newest truth that any lead of a cycle has learned."""
    query = (
        select(rounds.c.variable, func.max(rounds.c.learned_until).label("newest"))
        .filter_by(product=product, refresh=0)
        .where(extract("hour", rounds.c.init_time) == cycle, rounds.c.learned_until.is_not(None))
        .group_by(rounds.c.variable)
    )
    return {row.variable: row.newest for row in connection.execute(query)}


def count_learned(connection: Connection, product: str) -> int:
    """How many rounds a product has ever learned, with those that retention has forgotten."""
    kept = select(func.sum(rounds.c.learned)).filter_by(product=product, refresh=0)
    forgotten = select(products.c.rounds_forgotten).filter_by(name=product)
    return sum(int(connection.scalar(query) or 0) for query in (kept, forgotten))


def _overlapping(since: datetime, until: datetime) -> list[ColumnElement[bool]]:
    return [rounds.c.ends_at >= since, rounds.c.init_time <= until]


def _new_mark() -> int:
    """A random mark is all but sure to differ from the last one. The migration from format 1 leaves the mark 1."""
    return 2 + secrets.randbits(30)


def _update_run(product: str) -> Update:
    """An update of one run, whose key is filled in from `_bound`."""
    return rounds.update().filter_by(product=product, **{name: bindparam(f"_{name}") for name in RunKey._fields})


def _bound(key: RunKey) -> dict[str, object]:
    return {f"_{name}": value for name, value in key._asdict().items()}
