"""The ledger: for each lead of each run, which revision is scored, and which truth it has been learned from."""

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
"""One lead. `truth` is the version that was learned, or 0. Past the correction window a round is `closed`.

A `revision` that was withdrawn has a minus sign, until another takes the round over."""
WITHDRAWN = -2
"""In the place of a version of the truth: what the round has learned is to be taken back."""


class RunKey(NamedTuple):
    variable: str
    init_time: datetime
    refresh: int = 0
    """0 for the run's own rounds. Otherwise the number of a refreshed revision, which is scored but not learned."""


@dataclass
class RunRounds:
    key: RunKey
    rounds: np.ndarray
    """Of `ROUND`, by rising lead."""
    scored: Address = Address()  # noqa: RUF009 - it is frozen
    """The rows of the rounds that were learned, with the arrays `observation` and `tally`."""
    news: int = 0
    """0, or a new number each time that it may have truth to learn."""

    @property
    def valid_hours(self) -> np.ndarray:
        return to_hours(self.key.init_time) + self.rounds["lead"].astype(np.int64)


def enter_rounds(run: RunRounds | None, key: RunKey, leads: Sequence[int], revision: int) -> RunRounds:
    """A copy in which these leads await their truth, and score this revision."""
    entered = np.zeros(len(leads), ROUND)
    entered["lead"], entered["revision"] = leads, revision
    if run is None:
        return RunRounds(key, entered)
    kept = run.rounds[~np.isin(run.rounds["lead"], leads)]
    return replace(run, rounds=np.sort(np.concatenate([kept, entered]), order="lead"))


def truth_version(path: str, row: int) -> int:
    return (zlib.crc32(path.encode()) << 30) + row + 1


def truth_versions(truth: Address, hours: np.ndarray) -> np.ndarray:
    """For each of some hours since 1970, 0 without an observation, or else a number that changes when its row does."""
    if not truth:
        return np.zeros(len(hours), np.int64)
    known = np.concatenate([segment.leads for segment in truth.segments])
    counts = np.array([len(segment.leads) for segment in truth.segments])
    firsts = np.array([truth_version(path, row) for path, row, _ in truth.segments])
    versions = np.repeat(firsts - (counts.cumsum() - counts), counts) + np.arange(len(known))
    order = known.argsort()
    found = order[known.searchsorted(hours, sorter=order).clip(max=len(known) - 1)]
    return np.where(known[found] == hours, versions[found], 0)


def read_rounds(connection: Connection, product: str, *conditions: ColumnElement[bool]) -> list[RunRounds]:
    names = "variable", "init_time", "refresh", "rounds", "scored", "news"
    query = select(*(rounds.c[name] for name in names)).where(rounds.c.product == product, *conditions)
    return [
        RunRounds(RunKey(*key), np.frombuffer(zlib.decompress(packed), ROUND).copy(), scored, news)
        for *key, packed, scored, news in connection.execute(query.order_by(rounds.c.init_time))
    ]


def rounds_of_runs(
    connection: Connection,
    product: str,
    since: datetime | None,
    until: datetime | None,
    *,
    with_refreshes: bool = False,
) -> list[RunRounds]:
    own = [] if with_refreshes else [rounds.c.refresh == 0]
    return read_rounds(connection, product, *own, *between(rounds.c.init_time, since, until))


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
    """Leaves their news as it is."""
    upsert(connection, rounds, [to_row(product, each) for each in changed], on_insert={"news": 0})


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
    """For runs with new rounds, whose truth may be there already."""
    if named := [_bound(key) for key in keys]:
        connection.execute(_update_run(product).values(news=_new_mark()), named)


def settle_news(connection: Connection, product: str, seen: Mapping[RunKey, int]) -> None:
    """A run that has had other news meanwhile keeps it."""
    if named := [_bound(key) | {"_news": news} for key, news in seen.items()]:
        connection.execute(_update_run(product).filter_by(news=bindparam("_news")).values(news=0), named)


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
    kept = select(func.sum(rounds.c.learned)).filter_by(product=product, refresh=0)
    forgotten = select(products.c.rounds_forgotten).filter_by(name=product)
    return sum(int(connection.scalar(query) or 0) for query in (kept, forgotten))


def _overlapping(since: datetime, until: datetime) -> list[ColumnElement[bool]]:
    return [rounds.c.ends_at >= since, rounds.c.init_time <= until]


def _new_mark() -> int:
    return 2 + secrets.randbits(30)


def _update_run(product: str) -> Update:
    return rounds.update().filter_by(product=product, **{name: bindparam(f"_{name}") for name in RunKey._fields})


def _bound(key: RunKey) -> dict[str, object]:
    return {f"_{name}": value for name, value in key._asdict().items()}
