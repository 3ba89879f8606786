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
READING = "read-"
"""Begins the last word of a fingerprint that was seen, which says how the source was read."""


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
        return f"{silence}; " + (f"last checked {format_time(self.checked_at)}" if self.checked_at else "never polled")


def read_health(connection: Connection, product: str, description: Description) -> list[FeedHealth]:
    """Of each expert, and last of the truth."""
    checks = {row.source: row for row in connection.execute(select(feeds).filter_by(product=product))}
    # The newest observation is that of the promptest variable.
    truth_delay = min(variable.delay for variable in description.variables.values())
    found = []
    for source in (*description.experts, TRUTH):
        newest = inputs.newest_time(connection, product, source)
        lag = truth_delay if source == TRUTH else description.deadline
        # Truth cannot be overdue before there is a run that it would score.
        since = newest or (inputs.first_init_time(connection, product) if source == TRUTH else None)
        stale = since is None or now() > since + lag + 2 * description.interval
        check = checks.get(source)
        checked_at, problem = (check.checked_at, check.error or check.refused) if check else (None, None)
        found.append(FeedHealth(source, newest, checked_at, stale, problem))
    return found


def record_check(connection: Connection, product: str, source: str, **outcome: str | None) -> None:
    """Set `error`, `refused` or both."""
    upsert(connection, feeds, [{"product": product, "source": source, "checked_at": now(), **outcome}])


def failing_sources(connection: Connection, product: str) -> set[str]:
    return set(connection.scalars(select(feeds.c.source).filter_by(product=product).where(feeds.c.error.is_not(None))))


def read_seen(connection: Connection, product: str, source: str, since: datetime | None) -> dict[datetime, str]:
    query = select(seen.c.time, seen.c.fingerprint).filter_by(product=product, source=source)
    return {row.time: row.fingerprint for row in connection.execute(query.where(*between(seen.c.time, since, None)))}


def newest_seen(connection: Connection, product: str, source: str) -> datetime | None:
    return connection.scalar(select(func.max(seen.c.time)).filter_by(product=product, source=source))


def mark_seen(connection: Connection, product: str, source: str, fingerprints: Mapping[datetime, str]) -> None:
    key = {"product": product, "source": source}
    upsert(connection, seen, [key | {"time": time, "fingerprint": mark} for time, mark in fingerprints.items()])


def adopt_seen(connection: Connection, product: str, source: str, reading: str) -> None:
    """Format 1 ended a fingerprint in another word of 8 letters. What it saw counts as read in the present way."""
    old = seen.c.fingerprint
    statement = seen.update().filter_by(product=product, source=source).where(~old.contains(READING))
    connection.execute(statement.values(fingerprint=func.substr(old, 1, func.length(old) - 8).concat(reading)))


def forget_seen(connection: Connection, product: str, since: datetime | None = None) -> None:
    """Every source is then read again."""
    connection.execute(seen.delete().filter_by(product=product).where(*between(seen.c.time, since, None)))


def record_fault(connection: Connection, product: str, part: Part, fault: str | None) -> None:
    """Of something that is no source. Writes only what has changed."""
    if read_faults(connection).get((product, part)) != fault:
        record_check(connection, product, f":{part}", error=fault)


def read_faults(connection: Connection) -> dict[tuple[str, str], str]:
    """By product and part."""
    rows = connection.execute(select(feeds).where(feeds.c.source.startswith(":"), feeds.c.error.is_not(None)))
    return {(row.product, row.source[1:]): row.error for row in rows}
