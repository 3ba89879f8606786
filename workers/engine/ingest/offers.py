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

    @property
    def is_cheap(self) -> bool:
        """Whether it can be read without a download."""
        return self.source.is_local or self.source.is_cached

    def between(self, first: datetime, last: datetime) -> "Offer":
        return Offer(self.source, {time: mark for time, mark in self.fingerprints.items() if first <= time <= last})


def find_new(context: Context, name: str, source: Source, since: datetime | None, until: datetime | None) -> Offer:
    product = context.product
    if product.settings.simulated:
        # A simulation knows its own future, which must arrive in its time.
        until = until or now()
    available = source.available(since, until)
    reading = describe_reading(product.settings, name)
    with context.store.database.read() as connection:
        seen = feeds.read_seen(connection, product.name, name, since)
        kept_from = history.kept_from(connection, product.name)
    new = {}
    for time, mark in sorted(available.items()):
        fingerprint = f"{mark} {reading}"
        is_forgotten = kept_from is not None and time < kept_from
        if not is_forgotten and _has_news(fingerprint, seen.get(time, "")):
            new[time] = fingerprint
    return Offer(source, new)


def _has_news(fingerprint: str, seen: str) -> bool:
    """Each word of a fingerprint stands for a file.

    A file that is cleared away is no news, or the files that are left would bring back the values that it replaced.
    """
    has_only_lost_files = set(fingerprint.split()) < set(seen.split())
    return fingerprint != seen and not has_only_lost_files


@again_on_conflict
def take_offers(context: Context, offers: Mapping[str, Offer], *, then: Sequence[Request] = ()) -> list[Staged]:
    """Takes in all of the offers or none, and queues the jobs `then` if anything was new."""
    product = context.product
    results = stage(context, {name: (offer.source, list(offer.fingerprints)) for name, offer in offers.items()})
    with context.publishing() as connection:
        for staged, offer in zip(results, offers.values(), strict=True):
            staged.commit(connection, product.name)
            # A bad file stays bad until it changes, but a bad download deserves another try.
            if offer.source.is_local or not staged.problems:
                context.mode.note_read(connection, product.name, staged.source, offer.fingerprints)
            if offer.fingerprints:
                feeds.record_check(connection, product.name, staged.source, refused=summarise(staged.problems))
        if any(staged.fields_new for staged in results):
            for request in then:
                jobs.enqueue(connection, request)
    return results


def poll(context: Context, name: str, source: Source) -> Iterator[Staged]:
    """Takes in what is new at one source, a piece at a time. A source that fails is recorded, not raised."""
    product = context.product
    try:
        offer = find_new(context, name, source, _poll_since(context, name, source), None)
    except AdaWeatherError as failure:
        record_check(context, name, str(failure))
        return
    record_check(context, name, summarise(source.problems))
    if not offer.fingerprints:
        return

    # Files that were copied together should be blended together, so the other folders get a look first.
    watched = [other for other, settings in product.settings.sources.items() if settings.is_on_disk and other != name]
    then = [*(Request.poll(product.name, other) for other in watched), Request.advance(product.name)]
    # Each download is published by itself, so that a failure loses only the one that it hits.
    pieces = [offer] if offer.is_cheap else [offer.between(time, time) for time in offer.fingerprints]
    try:
        for piece in pieces:
            yield from take_offers(context, {name: piece}, then=then)
    except SourceDownError as failure:
        record_check(context, name, str(failure))


def _poll_since(context: Context, name: str, source: Source) -> datetime | None:
    """Listing a remote source costs requests, so only its recent times are asked for."""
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


def record_check(context: Context, name: str, error: str | None) -> None:
    """Notes for `status` that a source has been looked at, and what went wrong, if anything."""
    with context.publishing() as connection:
        feeds.record_check(connection, context.product.name, name, error=error)


def summarise(problems: Sequence[str]) -> str | None:
    """The first few distinct problems, one on each line."""
    distinct = list(dict.fromkeys(problems))
    lines = distinct[:_PROBLEMS_KEPT]
    if len(distinct) > len(lines):
        lines.append(f"And {len(distinct) - len(lines)} more.")
    return "\n".join(lines) or None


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
    """Takes in files that were handed over. A limit on their size also marks them as untrusted."""
    product = context.product
    own_station = _station_of_files(context, station) if name == TRUTH else None
    read_as, cell = product, 0
    if own_station and station:
        read_as, cell = narrowed_to(product, own_station)
    is_untrusted = max_unpacked_bytes is not None
    source = open_files(read_as, name, paths, untrusted=is_untrusted, max_unpacked_bytes=max_unpacked_bytes)
    if own_station:
        source = AtCell(source, cell, product.domain.size, own_station.ignored)

    staged = _stage_all(context, name, source, own_station)
    if not staged.fields_read:
        reasons = list(staged.problems)
        if staged.held:
            # The files are refused, but what was held aside can still be released.
            with context.publishing() as connection:
                staged.commit(connection, product.name)
            reasons += staged.notes
        raise InputError("\n".join(reasons) or _nothing_fits(context, name))

    if own_station:
        staged.notes.insert(0, f"These count as readings of the station {own_station.name!r}.")
    with context.publishing() as connection:
        staged.commit(connection, product.name)
        jobs.enqueue(connection, Request.advance(product.name))
        if on_commit:
            on_commit(connection, staged)
    return staged


def _stage_all(context: Context, name: str, source: Source, own_station: OwnStation | None) -> Staged:
    """Stages every time of a source. The result also has what the source remarked while it listed them."""
    times = list(source.available())
    listing_problems = list(source.problems)
    listing_notes = list(source.notes)
    (staged,) = stage(context, {name: (source, times)}, own_station.name if own_station else None)
    staged.problems = listing_problems + staged.problems
    staged.notes = listing_notes + staged.notes
    return staged


def _station_of_files(context: Context, named: str | None) -> OwnStation | None:
    """Where a product has one cell, the truth that is handed over is its station's history."""
    with context.store.database.read() as connection:
        if named:
            return stations.find_station(connection, named, context.product.name)
        if context.product.domain.size != 1:
            return None
        registered = stations.read_stations(connection, context.product.name)
    # A station that has been revoked has no digest.
    return next((station for station in registered if station.digest), None)


def _nothing_fits(context: Context, name: str) -> str:
    settings = context.product.settings
    wanted = f"runs at {list(settings.cycles)} h UTC with leads of {list(settings.leads)} h"
    if name == TRUTH:
        wanted = f"values at the valid times of {wanted}"
    return f"Nothing was found for {context.product.name!r}, which takes {wanted}. `adaweather inspect` shows a file."
