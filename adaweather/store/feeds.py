"""What each source has offered, and whether it is keeping up."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from sqlalchemy import Connection, func, select

from adaweather.config.source import TRUTH
from adaweather.store import inputs
from adaweather.store.database import between, upsert
from adaweather.store.products import Description
from adaweather.store.schema import feeds, seen
from adaweather.times import format_time, now

Part = Literal["configuration", "arrays", "deliveries"]
"""These can have a fault without being a source."""
_PART_PREFIX = ":"
"""A part's fault is stored like a source's, under its name with this in front. No source's name can begin so."""
READING = "read-"
"""A fingerprint that was seen ends in a word that says how the source was read: this prefix, and then a hash."""
_HASH_LETTERS = 8


@dataclass(frozen=True)
class FeedHealth:
    source: str
    newest: datetime | None
    """The init time of an expert's newest run, or the valid time of the newest truth."""
    checked_at: datetime | None
    stale: bool
    """Two deliveries in a row are overdue, or an expert has never delivered."""
    problem: str | None
    """Why the source could not be listed or read. It may name paths and hosts."""

    @property
    def reason(self) -> str | None:
        """What an operator needs to hear about this feed, if anything."""
        if self.problem or not self.stale:
            return self.problem
        silence = f"nothing since {format_time(self.newest)}" if self.newest else "nothing has arrived yet"
        polling = f"last checked {format_time(self.checked_at)}" if self.checked_at else "never polled"
        return f"{silence}; {polling}"


def read_health(connection: Connection, product: str, description: Description) -> list[FeedHealth]:
    """The health of each expert's feed, and last of the truth's."""
    checks = {row.source: row for row in connection.execute(select(feeds).filter_by(product=product))}
    health = []
    for source in (*description.experts, TRUTH):
        newest = inputs.newest_time(connection, product, source)
        stale = _is_stale(connection, product, description, source, newest)
        check = checks.get(source)
        if check is None:
            health.append(FeedHealth(source, newest, None, stale, None))
        else:
            health.append(FeedHealth(source, newest, check.checked_at, stale, check.error or check.refused))
    return health


def _is_stale(
    connection: Connection, product: str, description: Description, source: str, newest: datetime | None
) -> bool:
    if source == TRUTH:
        # The newest observation is that of the promptest variable.
        lag = min(variable.delay for variable in description.variables.values())
        # Truth cannot be overdue before there is a run that it would score.
        since = newest or inputs.first_init_time(connection, product)
    else:
        lag = description.deadline
        since = newest
    return since is None or now() > since + lag + 2 * description.interval


def record_check(connection: Connection, product: str, source: str, **outcome: str | None) -> None:
    """Note that a source was looked at. The `outcome` sets the column `error`, `refused` or both."""
    upsert(connection, feeds, [{"product": product, "source": source, "checked_at": now(), **outcome}])


def failing_sources(connection: Connection, product: str) -> set[str]:
    return set(connection.scalars(select(feeds.c.source).filter_by(product=product).where(feeds.c.error.is_not(None))))


def read_seen(connection: Connection, product: str, source: str, since: datetime | None) -> dict[datetime, str]:
    """By time, the fingerprint that a source's offer had when it was read."""
    query = select(seen.c.time, seen.c.fingerprint).filter_by(product=product, source=source)
    return {row.time: row.fingerprint for row in connection.execute(query.where(*between(seen.c.time, since, None)))}


def newest_seen(connection: Connection, product: str, source: str) -> datetime | None:
    return connection.scalar(select(func.max(seen.c.time)).filter_by(product=product, source=source))


def mark_seen(connection: Connection, product: str, source: str, fingerprints: Mapping[datetime, str]) -> None:
    key = {"product": product, "source": source}
    upsert(connection, seen, [key | {"time": time, "fingerprint": mark} for time, mark in fingerprints.items()])


def adopt_seen(connection: Connection, product: str, source: str, reading: str) -> None:
    """Let what an earlier format has seen count as read in the present way, so that it is not read again.

    Those fingerprints end in a bare hash, without the prefix `READING`.
    """
    old = seen.c.fingerprint
    statement = seen.update().filter_by(product=product, source=source).where(~old.contains(READING))
    without_hash = func.substr(old, 1, func.length(old) - _HASH_LETTERS)
    connection.execute(statement.values(fingerprint=without_hash.concat(reading)))


def forget_seen(connection: Connection, product: str, since: datetime | None = None) -> None:
    """Have every source read again."""
    connection.execute(seen.delete().filter_by(product=product).where(*between(seen.c.time, since, None)))


def record_fault(connection: Connection, product: str, part: Part, fault: str | None) -> None:
    """Note the fault of a part, or with None that it is cured. Only a change is written."""
    if read_faults(connection).get((product, part)) != fault:
        record_check(connection, product, _PART_PREFIX + part, error=fault)


def read_faults(connection: Connection) -> dict[tuple[str, str], str]:
    """The present faults, by product and part."""
    query = select(feeds).where(feeds.c.source.startswith(_PART_PREFIX), feeds.c.error.is_not(None))
    return {(row.product, row.source.removeprefix(_PART_PREFIX)): row.error for row in connection.execute(query)}
