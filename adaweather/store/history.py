"""What is left of the time before `retention.history`: scores by month, and by year once they are over a year older."""

from datetime import datetime, timedelta

from sqlalchemy import Connection, select

from adaweather.store.schema import products
from adaweather.times import start_of_day


def kept_from(connection: Connection, product: str) -> datetime | None:
    """The store has forgotten what it took in and learned before this time, so it must not do so again."""
    return connection.scalar(select(products.c.kept_from).filter_by(name=product))


def period_of(time: datetime, kept_from: datetime) -> tuple[datetime, datetime]:
    """The first and last second of the runs whose scores are summed with this one's. The sum lies at the first."""
    if time >= kept_from:
        return time, time
    if time.year < kept_from.year - 1:
        start = start_of_day(time).replace(month=1, day=1)
        following = start.replace(year=start.year + 1)
    else:
        start = start_of_day(time).replace(day=1)
        following = (start + timedelta(days=31)).replace(day=1)
    return start, min(following, kept_from) - timedelta(seconds=1)


def whole_periods(
    connection: Connection, product: str, since: datetime | None, until: datetime | None
) -> tuple[datetime | None, datetime | None]:
    """The shortest span that holds this one and cuts no sum of scores."""
    first_kept = kept_from(connection, product)
    if first_kept and since:
        since, _ = period_of(since, first_kept)
    if first_kept and until:
        _, until = period_of(until, first_kept)
    return since, until
