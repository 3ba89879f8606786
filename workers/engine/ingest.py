"""Takes a source's fields into the store: first the arrays, then one transaction for the catalogue.

What is already there changes nothing. New values replace old ones cell by cell, and a gap never does.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from adaweather.config.source import TRUTH
from adaweather.errors import UnavailableError
from adaweather.store import Store, inputs, ledger
from adaweather.store.arrays import ArrayRow, NewGroup
from adaweather.store.inputs import Forecast, Truth
from adaweather.store.objects import MissingObjectError
from adaweather.times import format_time, now
from adaweather.words import count
from models.method import sort_members
from workers.engine.merging import Ensemble, merge_ensembles
from workers.product import Product
from workers.sources.source import Field, Source

_GROUP_BYTES = 32 * 2**20
_GROUP_ROWS = 4096
_AHEAD = timedelta(days=1)
_LABELS = "member_labels"


class SourceDownError(UnavailableError):
    """The fault lies with a source, and not with the store."""


@dataclass
class Staged:
    """Arrays that are written, and that nothing points to yet."""

    source: str
    fields_read: int = 0
    forecasts: list[tuple[Forecast | None, Forecast]] = field(default_factory=list)
    truths: list[tuple[Truth | None, Truth]] = field(default_factory=list)
    """Each with the one that it was merged over."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def fields_new(self) -> int:
        return len(self.forecasts) + len(self.truths)

    def commit(self, connection: Connection, product: str) -> None:
        inputs.replace_forecasts(connection, product, self.source, self.forecasts)
        for old, new in self.truths:
            inputs.replace_truth(connection, product, old, new)

    def summary(self) -> str:
        noun = "valid time" if self.source == TRUTH else "field"
        return f"{self.source}: {count(self.fields_read, noun)} read, {self.fields_new} new or changed."


class _Row(NamedTuple):
    time: datetime
    lead_hours: int
    values: np.ndarray
    digest: str
    labels: frozenset[str]


def stage(store: Store, product: Product, name: str, source: Source, times: Sequence[datetime]) -> Staged:
    """Read these times of a source, and write whatever differs from the store."""
    staged = Staged(name)
    problems, notes = len(source.problems), len(source.notes)
    if times:
        _Stager(store, product, staged, min(times), max(times)).take(_read(source, times))
    staged.problems, staged.notes = source.problems[problems:], [*source.notes[notes:], *staged.notes]
    if staged.fields_new and max(times) > now() + _AHEAD and not product.settings.simulated:
        staged.notes.append(f"{name}: {format_time(max(times))} lies in the future. Check the file's dates.")
    return staged


def _read(source: Source, times: Sequence[datetime]) -> Iterator[Field]:
    try:
        yield from source.read(sorted(times))
    except UnavailableError as error:
        raise SourceDownError(str(error)) from error


class _Stager:
    def __init__(self, store: Store, product: Product, staged: Staged, since: datetime, until: datetime) -> None:
        self.store, self.product, self.staged = store, product, staged
        self.is_truth = staged.source == TRUTH
        self.array = "observation" if self.is_truth else "members"
        with store.database.read() as connection:
            self.truths = inputs.read_truths(connection, product.name, since, until) if self.is_truth else {}
            self.closed = ledger.closed_valid_times(connection, product.name, since, until) if self.is_truth else set()
            forecasts = inputs.expert_forecasts(connection, product.name, staged.source, since, until)
        self.forecasts = {(each.init_time, each.lead_hours): each for each in forecasts}

    def take(self, fields: Iterable[Field]) -> None:
        # The rows of a group share their members, and an ensemble may change its size.
        waiting: dict[tuple, list[_Row]] = defaultdict(list)
        for row in self._changed_rows(fields):
            rows = waiting[kind := (row.values.shape, row.labels)]
            rows.append(row)
            if len(rows) * row.values.nbytes >= _GROUP_BYTES or len(rows) >= _GROUP_ROWS:
                self._write(waiting.pop(kind))
        for rows in waiting.values():
            self._write(rows)
        if late := sorted(self.closed.intersection(new.valid_time for _, new in self.staged.truths)):
            self.staged.notes.append(
                f"The truth of {count(len(late), 'valid time')}, up to {format_time(late[-1])}, came after "
                "retention.corrections had passed. It is stored, but changes no score and no weight."
            )

    def _changed_rows(self, fields: Iterable[Field]) -> Iterator[_Row]:
        for each in fields:
            self.staged.fields_read += 1
            values = each.values[0].astype(np.float32) if self.is_truth else sort_members(each.values)
            row = _Row(each.time, each.lead_hours, values, _digest(values), each.labels)
            old = self.truths.get(each.time) if self.is_truth else self.forecasts.get((each.time, each.lead_hours))
            if old and old.digest != row.digest:
                # Arrays past their retention are gone, and leave nothing to keep.
                with suppress(MissingObjectError):
                    row = self._merged(old.address, row)
            if old is None or old.digest != row.digest:
                yield row

    def _merged(self, address: ArrayRow, row: _Row) -> _Row:
        old = self.store.arrays.read(address, self.array)
        if self.is_truth:
            values, labels = np.where(np.isnan(row.values), old, row.values), row.labels
        else:
            stored = Ensemble(old, frozenset(self.store.arrays.group(address.path).attributes.get(_LABELS, ())))
            values, labels = merge_ensembles(stored, Ensemble(row.values, row.labels))
            if row.labels and not labels >= stored.labels:
                self.staged.notes.append(
                    f"{format_time(row.time)} +{row.lead_hours} h: {len(labels)} changed members replace all "
                    f"{len(stored.labels)} that were stored. To keep the others, take in the whole ensemble again."
                )
        return row._replace(values=values, labels=labels, digest=_digest(values))

    def _write(self, rows: list[_Row]) -> None:
        source = self.staged.source
        folder = f"{self.product.name}/" + (TRUTH if self.is_truth else f"members/{source}")
        group = NewGroup.under(folder, [(row.time, row.lead_hours) for row in rows], self.product.domain.size)
        attributes = {"units": self.product.settings.variable.units, "source": source, _LABELS: sorted(rows[0].labels)}
        self.store.arrays.write(group, [{self.array: row.values} for row in rows], attributes)
        for number, row in enumerate(rows):
            address = ArrayRow(group.path, number)
            if self.is_truth:
                self.staged.truths.append((self.truths.get(row.time), Truth(row.time, row.digest, address)))
            else:
                members = int((~np.isnan(row.values)).any(axis=0).sum())
                new = Forecast(row.time, source, row.lead_hours, members, row.digest, address)
                self.staged.forecasts.append((self.forecasts.get((row.time, row.lead_hours)), new))


def _digest(values: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()[:32]
