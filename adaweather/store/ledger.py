"""The ledger: for each lead of each run, which revision is scored, and which truth it has been learned from."""

import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, bindparam, extract, func, select

from adaweather.store.addresses import Address
from adaweather.store.database import between, upsert
from adaweather.store.schema import rounds
from adaweather.times import from_hours, to_hours, valid_time

ROUND = np.dtype([("lead", "<i4"), ("revision", "<i4"), ("truth", "<i8"), ("closed", "?")])
"""One lead. `truth` is the version that was learned, or 0. Past the correction window a round is `closed`."""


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
    """How many arrivals of truth have not been looked into."""

    @property
    def valid_hours(self) -> np.ndarray:
        return to_hours(self.key.init_time) + self.rounds["lead"].astype(np.int64)


def truth_versions(truth: Address, hours: np.ndarray) -> np.ndarray:
    """For each of some hours since 1970, 0 without an observation, or else a number that changes when its row does."""
    if not truth:
        return np.zeros(len(hours), np.int64)
    known = np.concatenate([segment.leads for segment in truth.segments])
    counts = np.array([len(segment.leads) for segment in truth.segments])
    firsts = np.array([(zlib.crc32(path.encode()) << 30) + row + 1 for path, row, _ in truth.segments])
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
    connection: Connection, product: str, since: datetime | None, until: datetime | None
) -> list[RunRounds]:
    """Without those of refreshed revisions."""
    return read_rounds(connection, product, rounds.c.refresh == 0, *between(rounds.c.init_time, since, until))


def scored_addresses(
    connection: Connection, product: str, variable: str, since: datetime | None, until: datetime | None, limit: int
) -> list[Address]:
    """`RunRounds.scored` of up to `limit` runs in a span that have learned something."""
    query = select(rounds.c.scored).filter_by(product=product, variable=variable, refresh=0).where(rounds.c.learned > 0)
    return list(connection.scalars(query.where(*between(rounds.c.init_time, since, until)).limit(limit)))


def rounds_with_news(connection: Connection, product: str) -> list[RunRounds]:
    return read_rounds(connection, product, rounds.c.news > 0)


def rounds_valid_between(connection: Connection, product: str, since: datetime, until: datetime) -> list[RunRounds]:
    return read_rounds(connection, product, *_overlapping(since, until))


def write_rounds(connection: Connection, product: str, changed: Sequence[RunRounds]) -> None:
    """New runs are entered as having news, since their truth may be there already."""
    upsert(connection, rounds, [to_row(product, each) for each in changed], on_insert={"news": 1})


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
    connection.execute(statement.where(*_overlapping(since, until)).values(news=rounds.c.news + 1))


def change_news(connection: Connection, product: str, changes: Mapping[RunKey, int]) -> None:
    """Add to the counts, so that an arrival meanwhile is not forgotten."""
    statement = rounds.update().filter_by(product=product, **{name: bindparam(f"_{name}") for name in RunKey._fields})
    keys = [{f"_{name}": value for name, value in key._asdict().items()} | {"_by": by} for key, by in changes.items()]
    if keys:
        connection.execute(statement.values(news=rounds.c.news + bindparam("_by")), keys)


def newest_learned(connection: Connection, product: str, cycle: int) -> datetime | None:
    """The valid time of the newest truth that any lead of a cycle has learned."""
    query = select(func.max(rounds.c.learned_until)).filter_by(product=product, refresh=0)
    return connection.scalar(query.where(extract("hour", rounds.c.init_time) == cycle))


def count_learned(connection: Connection, product: str) -> int:
    return int(connection.scalar(select(func.sum(rounds.c.learned)).filter_by(product=product, refresh=0)) or 0)


def _overlapping(since: datetime, until: datetime) -> list[ColumnElement[bool]]:
    return [rounds.c.ends_at >= since, rounds.c.init_time <= until]
