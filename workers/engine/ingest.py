"""Takes a source's fields into the store: first the arrays, then one transaction for the catalogue.

What is already there changes nothing. New values replace old ones cell by cell, and a gap never does.
"""

import hashlib
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from adaweather.config.source import TRUTH
from adaweather.errors import UnavailableError
from adaweather.store import Store, inputs
from adaweather.store.arrays import ArrayRow, NewGroup
from adaweather.store.inputs import Forecast, Truth
from adaweather.store.objects import MissingObjectError
from models.method import sort_members
from workers.product import Product
from workers.sources.source import Field, Source

_GROUP_BYTES = 32 * 2**20
_GROUP_ROWS = 4096


class SourceDownError(UnavailableError):
    """The fault lies with a source, and not with the store."""


@dataclass
class Staged:
    """Arrays that are written, and that nothing points to yet."""

    source: str
    fields_read: int = 0
    forecasts: list[Forecast] = field(default_factory=list)
    truths: list[tuple[Truth | None, Truth]] = field(default_factory=list)
    """Each with the one that it was merged over."""
    problems: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @property
    def fields_new(self) -> int:
        return len(self.forecasts) + len(self.truths)

    def commit(self, connection: Connection, product: str) -> None:
        inputs.add_forecasts(connection, product, self.forecasts)
        for old, new in self.truths:
            inputs.replace_truth(connection, product, old, new)

    def summary(self) -> str:
        noun = "valid times" if self.source == TRUTH else "fields"
        return f"{self.source}: {self.fields_read} {noun} read, {self.fields_new} new or changed."


class _Row(NamedTuple):
    time: datetime
    lead_hours: int
    values: np.ndarray
    digest: str


def stage(store: Store, product: Product, name: str, source: Source, times: Sequence[datetime]) -> Staged:
    """Read these times of a source, and write whatever differs from the store."""
    staged = Staged(name)
    problems, notes = len(source.problems), len(source.notes)
    if times:
        _Stager(store, product, staged, min(times), max(times)).take(_read(source, times))
    staged.problems, staged.notes = source.problems[problems:], source.notes[notes:]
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
            forecasts = inputs.expert_forecasts(connection, product.name, staged.source, since, until)
        self.forecasts = {(each.init_time, each.lead_hours): each for each in forecasts}

    def take(self, fields: Iterable[Field]) -> None:
        # The rows of a group share a shape, and an ensemble may change its size.
        waiting: dict[tuple[int, ...], list[_Row]] = defaultdict(list)
        for row in self._changed_rows(fields):
            rows = waiting[row.values.shape]
            rows.append(row)
            if len(rows) * row.values.nbytes >= _GROUP_BYTES or len(rows) >= _GROUP_ROWS:
                self._write(waiting.pop(row.values.shape))
        for rows in waiting.values():
            self._write(rows)

    def _changed_rows(self, fields: Iterable[Field]) -> Iterator[_Row]:
        for each in fields:
            self.staged.fields_read += 1
            values = each.values[0].astype(np.float32) if self.is_truth else sort_members(each.values)
            old = self.truths.get(each.time) if self.is_truth else self.forecasts.get((each.time, each.lead_hours))
            digest = _digest(values)
            if old and old.digest != digest:
                values = self._merged_over(old.address, values)
                digest = _digest(values)
            if old is None or old.digest != digest:
                yield _Row(each.time, each.lead_hours, values, digest)

    def _merged_over(self, address: ArrayRow, new: np.ndarray) -> np.ndarray:
        gaps = np.isnan(new if self.is_truth else new[:, :1])
        if gaps.any():
            # Arrays past their retention are gone, and leave nothing to keep.
            with suppress(MissingObjectError):
                old = self.store.arrays.read(address, self.array)
                return np.where(gaps, *((old, new) if self.is_truth else _same_width(old, new)))
        return new

    def _write(self, rows: list[_Row]) -> None:
        source = self.staged.source
        folder = f"{self.product.name}/" + (TRUTH if self.is_truth else f"members/{source}")
        group = NewGroup.under(folder, [(row.time, row.lead_hours) for row in rows], self.product.domain.size)
        attributes = {"units": self.product.settings.variable.units, "source": source}
        self.store.arrays.write(group, [{self.array: row.values} for row in rows], attributes)
        for number, row in enumerate(rows):
            address = ArrayRow(group.path, number)
            if self.is_truth:
                self.staged.truths.append((self.truths.get(row.time), Truth(row.time, row.digest, address)))
            else:
                members = int((~np.isnan(row.values)).any(axis=0).sum())
                self.staged.forecasts.append(Forecast(row.time, source, row.lead_hours, members, row.digest, address))


def _same_width(*ensembles: np.ndarray) -> list[np.ndarray]:
    width = max(each.shape[1] for each in ensembles)
    return [np.pad(each, ((0, 0), (0, width - each.shape[1])), constant_values=np.nan) for each in ensembles]


def _digest(values: np.ndarray) -> str:
    return hashlib.sha256(np.ascontiguousarray(values).data).hexdigest()[:32]
