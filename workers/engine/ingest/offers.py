"""Finds what is new at a product's sources, and takes it in."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from sqlalchemy import Connection

from adaweather.config.source import TRUTH
from adaweather.errors import AdaWeatherError, InputError
from adaweather.store import feeds, history, inputs, jobs, stations
from adaweather.store.database import again_on_conflict
from adaweather.store.jobs import Request
from adaweather.store.stations import OwnStation
from adaweather.times import now
from workers.engine.context import Context
from workers.engine.ingest.staging import Staged, stage
from workers.engine.ingest.task import SourceDownError
from workers.engine.register import describe_reading
from workers.sources import open_files
from workers.sources.source import Source
from workers.sources.station.source import AtCell, narrowed_to

_LOOK_BACK = timedelta(days=3)
"""How far before its newest run a remote expert is searched for runs that were late or half-published."""
_PROBLEMS_KEPT = 5


@dataclass(frozen=True)
class Offer:
    """The times of a source that have not been read as they now are, with their fingerprints."""

    source: Source
    fingerprints: Mapping[datetime, str]

    def between(self, first: datetime, last: datetime) -> "Offer":
        return Offer(self.source, {time: mark for time, mark in self.fingerprints.items() if first <= time <= last})


def find_new(context: Context, name: str, source: Source, since: datetime | None, until: datetime | None) -> Offer:
    settings = context.product.settings
    if settings.simulated:
        # A simulation knows its own future, which must arrive in its time.
        until = until or now()
    available = source.available(since, until)
    suffix = describe_reading(settings, name)
    with context.store.database.read() as connection:
        seen = feeds.read_seen(connection, context.product.name, name, since)
        kept_from = history.kept_from(connection, context.product.name)
    marks = {time: f"{mark} {suffix}" for time, mark in sorted(available.items()) if time >= (kept_from or time)}
    return Offer(source, {time: mark for time, mark in marks.items() if _has_news(mark, seen.get(time, ""))})


def _has_news(fingerprint: str, seen: str) -> bool:
    """A word stands for a file. One that is cleared away must not bring back the values that it had replaced."""
    return fingerprint != seen and not set(fingerprint.split()) < set(seen.split())


@again_on_conflict
def take_offers(context: Context, offers: Mapping[str, Offer], *, then: Sequence[Request] = ()) -> list[Staged]:
    """Take in all of the offers or none, and queue the jobs `then` if anything was new."""
    product = context.product
    results = stage(context, {name: (offer.source, list(offer.fingerprints)) for name, offer in offers.items()})
    with context.publishing() as connection:
        for staged, offer in zip(results, offers.values(), strict=True):
            staged.commit(connection, product.name)
            # A bad file stays bad until it changes, but a bad download deserves another try.
            if (offer.source.is_local or not staged.problems) and not context.comparison:
                feeds.mark_seen(connection, product.name, staged.source, offer.fingerprints)
            if offer.fingerprints:
                feeds.record_check(connection, product.name, staged.source, refused=summarise(staged.problems))
        for request in then if any(staged.fields_new for staged in results) else ():
            jobs.enqueue(connection, request)
    return results


def poll(context: Context, name: str, source: Source) -> Iterator[Staged]:
    """Take in what is new at one source, a piece at a time. A source that fails is recorded, not raised."""
    product = context.product
    # Files that were copied together should be blended together, so the other folders get a look first.
    watched = [other for other, settings in product.settings.sources.items() if settings.is_on_disk and other != name]
    then = [*(Request.poll(product.name, other) for other in watched), Request.advance(product.name)]
    try:
        offer = find_new(context, name, source, _poll_since(context, name, source), None)
        error = summarise(source.problems)
    except AdaWeatherError as failure:
        offer, error = Offer(source, {}), str(failure)
    record_check(context, name, error)
    is_cheap = source.is_local or source.is_cached
    pieces = [offer] if is_cheap else [offer.between(time, time) for time in offer.fingerprints]
    try:
        for piece in pieces if offer.fingerprints else ():
            yield from take_offers(context, {name: piece}, then=then)
    except SourceDownError as failure:
        record_check(context, name, str(failure))


def record_check(context: Context, name: str, error: str | None) -> None:
    with context.publishing() as connection:
        feeds.record_check(connection, context.product.name, name, error=error)


@again_on_conflict
def take_files(
    context: Context,
    name: str,
    paths: Sequence[str | Path],
    *,
    max_unpacked_bytes: int | None = None,
    on_commit: Callable[[Connection, Staged], None] | None = None,
    station: str | None = None,
) -> Staged:
    """Take in files that were handed over. A limit on their size also marks them as untrusted."""
    product = context.product
    untrusted = max_unpacked_bytes is not None
    own = _station_of_files(context, station) if name == TRUTH else None
    reading, cell = narrowed_to(product, own) if own and station else (product, 0)
    source = open_files(reading, name, paths, untrusted=untrusted, max_unpacked_bytes=max_unpacked_bytes)
    source = AtCell(source, cell, product.domain.size, own.ignored) if own else source
    times = list(source.available())
    unlisted, caveats = list(source.problems), list(source.notes)
    (staged,) = stage(context, {name: (source, times)}, own.name if own else None)
    staged.problems, staged.notes = [*unlisted, *staged.problems], [*caveats, *staged.notes]
    if not staged.fields_read:
        if staged.held:
            with context.publishing() as connection:
                staged.commit(connection, product.name)
        raise InputError(
            "\n".join(staged.problems + (staged.notes if staged.held else [])) or _nothing_fits(context, name)
        )
    if own:
        staged.notes.insert(0, f"These count as readings of the station {own.name!r}.")
    with context.publishing() as connection:
        staged.commit(connection, product.name)
        jobs.enqueue(connection, Request.advance(product.name))
        if on_commit:
            on_commit(connection, staged)
    return staged


def _station_of_files(context: Context, named: str | None) -> OwnStation | None:
    """Where a product has one cell, the truth that is handed over is its station's history."""
    with context.store.database.read() as connection:
        if named:
            return stations.find_station(connection, named, context.product.name)
        own = (each for each in stations.read_stations(connection, context.product.name) if each.digest)
    return next(own, None) if context.product.domain.size == 1 else None


def summarise(problems: Sequence[str]) -> str | None:
    distinct = list(dict.fromkeys(problems))
    more = [f"And {len(distinct) - _PROBLEMS_KEPT} more."] if len(distinct) > _PROBLEMS_KEPT else []
    return "\n".join([*distinct[:_PROBLEMS_KEPT], *more]) or None


def _poll_since(context: Context, name: str, source: Source) -> datetime | None:
    product = context.product
    if source.is_local:
        return product.settings.start
    with context.store.database.read() as connection:
        newest = feeds.newest_seen(connection, product.name, name)
        first_run = inputs.first_init_time(connection, product.name) or product.settings.start
    if name != TRUTH:
        return newest - _LOOK_BACK if newest else product.settings.start
    if newest is None or first_run is None:
        return first_run
    return max(first_run, newest - context.settings.retention.corrections)


def _nothing_fits(context: Context, name: str) -> str:
    settings = context.product.settings
    wanted = f"runs at {list(settings.cycles)} h UTC with leads of {list(settings.leads)} h"
    wanted = f"values at the valid times of {wanted}" if name == TRUTH else wanted
    return f"Nothing was found for {context.product.name!r}, which takes {wanted}. `adaweather inspect` shows a file."
