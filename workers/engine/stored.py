"""The store as a source, to train on what a service has taken in."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime

from adaweather.config.source import TRUTH
from adaweather.store import Store, inputs
from adaweather.store.inputs import Forecast
from adaweather.store.objects import MissingObjectError
from workers.product import Product
from workers.sources.source import Field, Source


class StoredSource(Source):
    def __init__(self, store: Store, product: Product, name: str) -> None:
        super().__init__()
        self.store, self.product, self.name = store, product, name

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        found: dict[datetime, str] = {}
        for entry in self._entries(since, until):
            found[entry.init_time] = found.get(entry.init_time, "") + entry.digest
        return found

    def read(self, times: Sequence[datetime], leads: Sequence[int] | None = None) -> Iterator[Field]:
        wanted = set(times)
        leads = [0] if self.name == TRUTH else leads or self.product.settings.leads
        for entry in self._entries(min(times), max(times)) if times else ():
            if entry.init_time in wanted and entry.lead_hours in leads:
                with suppress(MissingObjectError):
                    values = self.store.arrays.read(entry.address, "observation" if self.name == TRUTH else "members")
                    yield Field(entry.init_time, entry.lead_hours, values.reshape(len(values), -1).T)

    def _entries(self, since: datetime | None, until: datetime | None) -> list[Forecast]:
        with self.store.database.read() as connection:
            if self.name != TRUTH:
                return inputs.expert_forecasts(connection, self.product.name, self.name, since, until)
            truths = inputs.read_truths(connection, self.product.name, since, until).values()
        return [Forecast(truth.valid_time, TRUTH, 0, 1, truth.digest, truth.address) for truth in truths]
