"""The store as a source, to train on what a service has taken in."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np

from adaweather.config.source import TRUTH
from adaweather.store import Store, inputs
from adaweather.store.arrays import ALL_CELLS
from adaweather.store.inputs import Input
from adaweather.store.objects import MissingObjectError
from adaweather.times import valid_time
from workers.product import Product
from workers.sources.source import Fields, Source


class StoredSource(Source):
    def __init__(self, store: Store, product: Product, name: str) -> None:
        super().__init__()
        self.store = store
        self.product = product
        self.name = name

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        paths: dict[datetime, set[str]] = {}
        for entry in self._entries(since, until):
            for time in self._times(entry).values():
                if (since is None or since <= time) and (until is None or time <= until):
                    paths.setdefault(time, set()).update(entry.address.paths)
        return {time: " ".join(sorted(groups)) for time, groups in paths.items()}

    def read(self, times: Sequence[datetime], cells: slice | None = None) -> Iterator[Fields]:
        if not times:
            return
        wanted = set(times)
        array = "observation" if self.name == TRUTH else "members"
        for entry in self._entries(min(times), max(times)):
            leads = [lead for lead, time in self._times(entry).items() if time in wanted]
            if leads:
                # Retention may have deleted the arrays meanwhile.
                with suppress(MissingObjectError):
                    values = np.atleast_3d(self.store.arrays.read(entry.address, array, cells or ALL_CELLS, leads))
                    yield Fields(entry.variable, entry.time, np.array(leads), values.transpose(0, 2, 1))

    def _times(self, entry: Input) -> dict[int, datetime]:
        """The time under which each lead is offered."""
        if self.name == TRUTH:
            return {hour: valid_time(entry.time, hour) for hour in entry.address.leads}
        return dict.fromkeys((lead for lead in entry.address.leads if lead in self.product.settings.leads), entry.time)

    def _entries(self, since: datetime | None, until: datetime | None) -> list[Input]:
        with self.store.database.read() as connection:
            entries = inputs.source_inputs(connection, self.product.name, self.name, since, until)
        return [entry for entry in entries if entry.variable in self.product.settings.variables]
