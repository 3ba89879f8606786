"""Tries a product's sources, feeds or not, without touching the store."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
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
from workers.sources.files import FileSource
from workers.sources.source import Fields, Source

_LONG_AGO = datetime(1900, 1, 1, tzinfo=UTC)


@dataclass(frozen=True)
class Sample:
    """One field of a variable, from the newest time that has any."""

    variable: str
    units: str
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
    """The first of `samples`, which scripts read."""
    samples: list[Sample] = field(default_factory=list)
    """One for each variable that the source gives."""
    lacks: list[str] = field(default_factory=list)
    """The product's variables that the source is known not to give."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def check_source(product: Product, name: str, *, read: bool = True) -> list[Finding]:
    """One finding, or two for an expert with a feed of its own for its history."""
    try:
        source = open_source(product, name)
    except AdaWeatherError as error:
        return [Finding(name, problems=[str(error)])]
    if not isinstance(source, Spliced):
        return [_Trial(product, name, source).run(read=read)]
    current = _Trial(product, name, source.current).run(read=read)
    history = _Trial(product, name, source.history).run(read=read, until=min(source.change, now()))
    return [current, replace(history, source=f"{name} (history)")]


def check_variables(product: Product, findings: Sequence[Finding]) -> list[Finding]:
    """A failure if every expert lacks some variable. An expert that was not tried, or is empty, may yet have it."""
    lacks = {finding.source: finding.lacks for finding in findings}
    experts = product.settings.experts
    unforecast = [name for name in product.settings.variables if all(name in lacks.get(key, ()) for key in experts)]
    return [Finding("variables", problems=list(map(no_forecasts_of, unforecast)))] if unforecast else []


def no_forecasts_of(variable: str) -> str:
    return (
        f"No expert gives {variable}, so it has no forecasts. Add an expert that has it, or take it out of variables. "
        f"If an expert's files have it under another name, give that in read.variables.{variable}. "
        'If they do not state its period, as for a daily maximum among hourly rows, set period = "24h" there.'
    )


class _Trial:
    """Lists one source, and reads a field of each variable."""

    def __init__(self, product: Product, name: str, source: Source) -> None:
        self._product = product
        self._name = name
        self._source = source
        addresses = source.addresses if isinstance(source, Feed | PointFeed) else product.settings.sources[name].path
        self._finding = Finding(
            source=name,
            title=source.title if isinstance(source, Described) else None,
            addresses=[remote.redact(address) for address in addresses],
            licence=source.licence,
        )

    def run(self, *, read: bool, until: datetime | None = None) -> Finding:
        source, finding = self._source, self._finding
        try:
            times = self._list(until)
            if times and read:
                self._read(times)
        except AdaWeatherError as error:
            source.problems.append(str(error))
        if finding.samples and not source.problems:
            sampled = {sample.variable for sample in finding.samples}
            finding.lacks = [name for name in self._product.settings.variables if name not in sampled]
        elif isinstance(source, Described):
            finding.lacks = list(source.lacks)
        finding.problems += dict.fromkeys(source.problems)
        finding.notes += dict.fromkeys(source.notes)
        return finding

    def _list(self, until: datetime | None) -> list[datetime]:
        source, finding = self._source, self._finding
        if isinstance(source, PointFeed):
            source.is_checked = True
        is_archive = isinstance(source, Feed) and source.patience is None
        times = sorted(source.available(_LONG_AGO if is_archive else None, until))
        if times:
            finding.times = len(times)
            finding.first, finding.newest = times[0], times[-1]
            finding.bytes_each = source.download_bytes(times[-1:])
        else:
            self._explain_emptiness()
        return times

    def _explain_emptiness(self) -> None:
        """A folder is normally empty before its first file. A provider never is."""
        source, finding = self._source, self._finding
        if not finding.addresses:
            finding.notes.append("It has neither path nor feed, and so takes only `adaweather ingest` and uploads.")
        elif source.problems:
            return
        elif isinstance(source, OwnFiles):
            finding.notes.append(f"There is nothing for this product yet. It needs {source.needs}.")
        elif source.is_local:
            finding.notes.append("There is nothing for this product yet.")
        else:
            finding.problems.append("There is nothing for this product yet.")

    def _read(self, times: list[datetime]) -> None:
        finding, settings = self._finding, self._product.settings
        samples = self._sample_all(times)
        finding.samples = [samples[name] for name in settings.variables if name in samples]
        if not finding.samples:
            if not self._source.problems:
                finding.problems.append("Its newest time holds no value on the product's cells.")
            return
        finding.sample = finding.samples[0]
        wanted = 1 if self._name == TRUTH else settings.experts[self._name].members
        if finding.sample.members < wanted:
            finding.notes.append(
                f"Runs wait for {wanted} members, and so until the deadline. Set members to what it has."
            )

    def _sample_all(self, times: list[datetime]) -> dict[str, Sample]:
        """The newest time need not have every variable: a place's rain comes days after its temperature."""
        source, variables = self._source, self._product.settings.variables
        samples = self._first_of_each(source.sample(times[-1]), len(variables))
        for name in variables.keys() - samples.keys():
            if isinstance(source, FileSource):
                samples |= self._sample_in_files(name)
            elif source.is_cached:
                older = [fields for fields in source.read(times) if fields.variable == name]
                samples |= self._first_of_each(older[-1:], 1)
        return samples

    def _sample_in_files(self, name: str) -> dict[str, Sample]:
        """Files that are listed for one variable alone tell at which times they have it, without being read."""
        narrowed = replace(self._product, settings=self._product.settings.only(name))
        with suppress(AdaWeatherError):
            source = open_source(narrowed, self._name)
            if times := source.available():
                return self._first_of_each(source.sample(max(times)), 1)
        return {}

    def _first_of_each(self, all_fields: Iterable[Fields], wanted: int) -> dict[str, Sample]:
        """Stops reading once it has so many variables."""
        samples: dict[str, Sample] = {}
        for fields in all_fields:
            if fields.variable not in samples:
                samples[fields.variable] = self._summary(fields)
            if len(samples) == wanted:
                break
        return samples

    def _summary(self, fields: Fields) -> Sample:
        values = fields.values[0]
        return Sample(
            variable=fields.variable,
            units=self._product.settings.variables[fields.variable].units,
            lead_hours=None if self._name == TRUTH else int(fields.leads[0]),
            members=len(values),
            cells_with_values=int((~np.isnan(values)).any(axis=0).sum()),
            lowest=float(np.nanmin(values)),
            highest=float(np.nanmax(values)),
        )
