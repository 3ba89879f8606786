"""A product as it stood at one generation. What is read through it is remembered until the next."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, TypeVar

from adaweather import units as unit_table
from adaweather.domain import Domain
from adaweather.errors import NotFoundError
from adaweather.store import Store, products, runs
from adaweather.store.arrays import ArrayStore
from adaweather.store.runs import Revision
from adaweather.times import format_time
from app.api.caching import Cache, leave_event_loop
from app.api.issued import Run
from app.api.places import Gazetteer

Value = TypeVar("Value")


@dataclass
class Edition:
    name: str
    generation: int
    roster: tuple[str, ...]
    description: products.Description
    domain: Domain
    places: Gazetteer
    first_init: datetime | None
    latest: Revision | None
    store: Store
    cache: Cache
    default_run: Run | None = None
    """The latest run, or if that cannot be read, the last one that could."""
    problem: str | None = None
    _token: object = field(default_factory=object)

    @classmethod
    def load(cls, store: Store, name: str, cache: Cache) -> "Edition":
        with store.database.read() as connection:
            standing = products.read_standing(connection, name)
            description = products.read_description(connection, name)
            domain = products.read_domain(connection, name)
            span = runs.run_span(connection, name)
            latest = runs.read_revisions(connection, name, span[1], span[1])[-1] if span else None
        places = Gazetteer(domain, description.places)
        first_init = span[0] if span else None
        return cls(
            name, standing.generation, standing.roster, description, domain, places, first_init, latest, store, cache
        )

    @property
    def arrays(self) -> ArrayStore:
        leave_event_loop()
        return self.store.arrays

    def read(self, query: Callable[..., Value], *arguments: Any, **options: Any) -> Value:
        """The result of `query(connection, product, ...)`, fresh from the database."""
        leave_event_loop()
        with self.store.database.read() as connection:
            return query(connection, self.name, *arguments, **options)

    def recall(self, query: Callable[..., Value], *arguments: Hashable, **options: Hashable) -> Value:
        """The same, for a query whose result changes only with the generation."""
        return self.remember((query, arguments, *options.items()), lambda: self.read(query, *arguments, **options))

    def run(self, init_time: datetime | None = None, number: int | None = None) -> Run:
        """By default the newest revision of the newest run."""
        if self.latest is None or self.first_init is None:
            raise NotFoundError(f"{self.name} has no run yet. Bring one in with `adaweather replay` or `ingest`.")
        if self.default_run and init_time is None and number is None:
            return self.default_run
        init_time = init_time or self.latest.init_time
        is_latest = init_time == self.latest.init_time and number in (None, self.latest.number)
        if self.default_run and is_latest and not self.problem:
            return self.default_run
        span = f"{format_time(self.first_init)} to {format_time(self.latest.init_time)}"
        revision = self._revision(init_time, number, span)
        return self.remember((init_time, revision.number), lambda: Run(revision, self.arrays, self.cache))

    def _revision(self, init_time: datetime, number: int | None, span: str) -> Revision:
        revisions = self.recall(runs.read_revisions, init_time, init_time)
        if not revisions:
            raise NotFoundError(f"There is no run of {format_time(init_time)}. /v1/runs lists them, from {span}.")
        for revision in reversed(revisions):
            if number in (None, revision.number):
                return revision
        numbers = ", ".join(str(revision.number) for revision in revisions)
        raise NotFoundError(f"The run of {format_time(init_time)} has no revision {number}. Choose from: {numbers}.")

    def remember(self, key: tuple[Hashable, ...], work: Callable[[], Value]) -> Value:
        """The result of any work that changes only with the generation."""
        return self.cache.get((self._token, *key), work)

    def choose_units(self, asked: str | None) -> str:
        """Our spelling of the unit asked for, which must suit the variable; by default the product's own."""
        own = self.description.variable.units
        if asked is None:
            return own
        unit_table.convert(0.0, own, asked)
        return unit_table.canonical(asked)

    def convert(self, values: unit_table.Values, units: str, *, difference: bool = False) -> unit_table.Values:
        """From the product's unit."""
        own = self.description.variable.units
        return values if units == own else unit_table.convert(values, own, units, difference=difference)

    def to_own_units(self, value: float, units: str) -> float:
        return unit_table.convert(value, units, self.description.variable.units)
