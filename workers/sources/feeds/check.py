"""Tries a product's sources, feeds or not, without touching the store."""

from dataclasses import dataclass, field
from datetime import UTC, datetime

import numpy as np

from adaweather.config.source import TRUTH
from adaweather.errors import AdaWeatherError
from adaweather.times import now
from workers.formats import remote
from workers.product import Product
from workers.sources import open_source
from workers.sources.feeds.feed import Described, Feed
from workers.sources.feeds.own_files import OwnFiles
from workers.sources.feeds.points.feed import PointFeed
from workers.sources.feeds.spliced import Spliced
from workers.sources.source import Source

_LONG_AGO = datetime(1900, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Sample:
    """One field of the newest time."""

    lead_hours: int | None
    members: int
    cells_with_values: int
    lowest: float
    highest: float


@dataclass
class Finding:
    source: str
    title: str | None = None
    addresses: list[str] = field(default_factory=list)
    licence: str | None = None
    times: int = 0
    """How many are on offer: of a live feed, only the recent ones are counted."""
    first: datetime | None = None
    newest: datetime | None = None
    bytes_each: int = 0
    sample: Sample | None = None
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def check_source(product: Product, name: str, *, read: bool = True) -> list[Finding]:
    """One finding, or two for an expert with a feed of its own for its history."""
    try:
        source = open_source(product, name)
    except AdaWeatherError as error:
        return [Finding(name, problems=[str(error)])]
    parts: list[tuple[str, Source, datetime | None]] = [(name, source, None)]
    if isinstance(source, Spliced):
        parts = [(name, source.current, None), (f"{name} (history)", source.history, min(source.change, now()))]
    findings = []
    for label, part, until in parts:
        findings.append(finding := _describe(product, name, label, part))
        try:
            _try(product, name, part, until, finding, read=read)
        except AdaWeatherError as error:
            part.problems.append(str(error))
        finding.problems += dict.fromkeys(part.problems)
        finding.notes += dict.fromkeys(part.notes)
    return findings


def _describe(product: Product, name: str, label: str, source: Source) -> Finding:
    addresses = source.addresses if isinstance(source, Feed | PointFeed) else product.settings.sources[name].path
    finding = Finding(label, addresses=[remote.redact(address) for address in addresses], licence=source.licence)
    if isinstance(source, Described):
        finding.title = source.title
    return finding


def _try(product: Product, name: str, source: Source, until: datetime | None, finding: Finding, *, read: bool) -> None:
    if isinstance(source, PointFeed):
        source.is_checked = True
    is_archive = isinstance(source, Feed) and source.patience is None
    times = sorted(source.available(_LONG_AGO if is_archive else None, until))
    if not times:
        if not finding.addresses:
            finding.notes.append("It has neither path nor feed, and so takes only `adaweather ingest` and uploads.")
        elif isinstance(source, OwnFiles) and not source.problems:
            finding.notes.append(f"There is nothing for this product yet. It needs {source.needs}.")
        elif not source.problems:
            (finding.notes if source.is_local else finding.problems).append("There is nothing for this product yet.")
        return
    finding.times, finding.first, finding.newest = len(times), times[0], times[-1]
    finding.bytes_each = source.download_bytes(times[-1:])
    if not read:
        return
    if (found := next(source.sample(times[-1]), None)) is None:
        finding.problems += [] if source.problems else ["Its newest time holds no value on the product's cells."]
        return
    values, lead = found.values[0], None if name == TRUTH else int(found.leads[0])
    cells = int((~np.isnan(values)).any(axis=0).sum())
    finding.sample = Sample(lead, len(values), cells, float(np.nanmin(values)), float(np.nanmax(values)))
    if name != TRUTH and len(values) < (wanted := product.settings.experts[name].members):
        finding.notes.append(f"Runs wait for {wanted} members, and so until the deadline. Set members to what it has.")
