"""A product and its variables as they stood at one generation. What is read through them is kept until the next."""

import weakref
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from datetime import datetime
from typing import Any, TypeVar

import numpy as np
from sqlalchemy import Connection

from adaweather import units as unit_table
from adaweather.errors import InputError, NotFoundError, suggest
from adaweather.store import Store, products, runs, scores, stations
from adaweather.store.arrays import ArrayStore
from adaweather.store.runs import Revision
from adaweather.times import format_time
from app.api.reading.caching import Cache, leave_event_loop
from app.api.reading.distribution import wrap
from app.api.reading.places import PlaceIndex
from app.api.reading.runs import IssuedRun

Value = TypeVar("Value")


class ProductView:
    def __init__(self, store: Store, name: str, cache: Cache, stored_as: str | None = None) -> None:
        """While a product is rebuilt, what it was is `stored_as` another."""
        self.store, self.name, self.cache, self.stored_as = store, name, cache, stored_as or name
        with store.database.read() as connection:
            product_state = products.read_product_state(connection, self.stored_as)
            self.description = products.read_description(connection, self.stored_as)
            self.domain = products.read_domain(connection, self.stored_as)
            self._stations = stations.read_stations(connection, name)
            self.variables = {each: VariableView(self, each, connection) for each in self.description.variables}
        self.generation, self.expert_list = product_state.generation, product_state.expert_list
        self.places = PlaceIndex(self.domain, self.description.places)
        self.problem: str | None = None
        self._token = object()

    @property
    def latest(self) -> Revision | None:
        """The newest revision of any variable."""
        found = (each.latest for each in self.variables.values() if each.latest)
        return max(found, key=lambda revision: (revision.init_time, revision.number), default=None)

    @property
    def arrays(self) -> ArrayStore:
        leave_event_loop()
        return self.store.arrays

    def truth_origin(self, variable: str) -> str:
        """A sentence for each place whose truth is known to come from a certain station, or from a reanalysis."""
        own = {
            each.place: f"{each.place} learns its {variable.replace('_', ' ')} from its own station, {each.name}."
            for each in self._stations
            if variable in each.measures
        }
        return " ".join((self.description.truth_origins.get(variable, {}) | own).values())

    def variable(self, name: str | None) -> "VariableView":
        """By its name or its CF standard name. By default the first."""
        for each in self.variables.values():
            if name in (None, each.name, each.settings.standard_name):
                return each
        raise NotFoundError(f"{self.name} has no variable {name!r}. {suggest(name or '', self.variables)}")

    def runs(self, init_time: datetime | None = None, number: int | None = None) -> dict[str, IssuedRun]:
        """Each variable that a run has. By default of the newest run."""
        served = [each.default_revision.init_time for each in self.variables.values() if each.default_revision]
        init_time, found = init_time or max(served, default=None), {}
        for name, each in self.variables.items():
            with suppress(NotFoundError):
                found[name] = each.run(init_time, number)
        if found:
            return found
        # Asked again for its refusal, which says what there is.
        newest = self.variable(self.latest.variable if self.latest else None)
        return {newest.name: newest.run(init_time, number)}

    def choose_units(self, names: Iterable[str], asked: str | None) -> dict[str, str]:
        """For each of some variables, the one of a list of units that suits it, or else its own."""
        chosen = {name: self.variables[name].settings.units for name in names}
        for units in asked.split(",") if asked else ():
            base = unit_table.lookup(units).base
            suited = [name for name, own in chosen.items() if unit_table.lookup(own).base == base]
            if not suited and len(chosen) > 1:
                offered = dict.fromkeys(each for own in chosen.values() for each in unit_table.convertible(own))
                raise InputError(f"No variable converts to {units!r}. Choose from: {', '.join(offered)}.")
            chosen |= {name: self.variables[name].choose_units(units) for name in suited or chosen}
        return chosen

    def read(self, query: Callable[..., Value], *arguments: Any, **options: Any) -> Value:
        """The result of `query(connection, product, ...)`, fresh from the database."""
        leave_event_loop()
        with self.store.database.read() as connection:
            return query(connection, self.stored_as, *arguments, **options)

    def watch(self, query: Callable[..., Value], *arguments: Any) -> Value:
        """The same for feeds and jobs, which are those of the product at work, also while it is rebuilt."""
        leave_event_loop()
        with self.store.database.read() as connection:
            return query(connection, self.name, *arguments)

    def recall(self, query: Callable[..., Value], *arguments: Hashable, **options: Hashable) -> Value:
        """The same, for a query whose result changes only with the generation."""
        return self.remember((query, arguments, *options.items()), lambda: self.read(query, *arguments, **options))

    def remember(self, key: tuple[Hashable, ...], work: Callable[[], Value]) -> Value:
        """The result of any work that changes only with the generation."""
        return self.cache.get((self._token, *key), work)


class VariableView:
    def __init__(self, product: ProductView, name: str, connection: Connection) -> None:
        # Weak, or an old generation's domain would stay in memory until the next full garbage collection.
        self.product: ProductView = weakref.proxy(product)
        self.name, self.settings = name, product.description.variables[name]
        self.circle = self.settings.circle
        span = runs.run_span(connection, product.stored_as, name)
        self.first_init = span[0] if span else None
        self.latest = runs.latest_runs(connection, product.stored_as, name, 1, span[1])[0] if span else None
        self.newest_scored = scores.newest_scored_run(connection, product.stored_as, name)
        self.default_run: IssuedRun | None = None
        """The latest run, or if that cannot be read, the last one that could."""

    @property
    def default_revision(self) -> Revision | None:
        return self.default_run.revision if self.default_run else self.latest

    @property
    def label(self) -> dict[str, str]:
        """For rows and series, which name their variable only where the product has several."""
        return {"variable": self.name} if len(self.product.variables) > 1 else {}

    def run(self, init_time: datetime | None = None, number: int | None = None) -> IssuedRun:
        """By default the newest revision of the newest run."""
        if self.default_run and init_time is None and number is None:
            return self.default_run
        revision, product = self._revision(init_time, number), self.product
        if self.default_run and self.default_run.revision == revision:
            return self.default_run
        key = self.name, revision.init_time, revision.number
        return product.remember(key, lambda: IssuedRun(revision, self.circle, product.arrays, product.cache))

    def _revision(self, init_time: datetime | None, number: int | None) -> Revision:
        of = f" of {self.name}" if self.label else ""
        if self.latest and init_time in (None, self.latest.init_time) and number in (None, self.latest.number):
            return self.latest
        init_time = init_time or (self.latest.init_time if self.latest else None)
        revisions = self.product.recall(runs.read_revisions, init_time, init_time, self.name) if init_time else []
        if not (init_time and (revisions or self.latest)):
            cure = "Bring one in with `adaweather replay` or `ingest`."
            raise NotFoundError(f"{self.product.name} has no run{of} yet. {cure}")
        asked = format_time(init_time)
        if self.latest and self.first_init and not revisions:
            span = f"{format_time(self.first_init)} to {format_time(self.latest.init_time)}"
            having = f" that has {self.name}" if self.label else ""
            raise NotFoundError(f"There is no run of {asked}{having}. /v1/runs lists them, from {span}.")
        # A run with no good revision is served all the same to whoever names it, and says that it is withdrawn.
        revisions = sorted(revisions, key=lambda each: not each.withdrawn)
        for revision in reversed(revisions):
            if number in (None, revision.number):
                return revision
        numbers = ", ".join(map(str, sorted(revision.number for revision in revisions)))
        raise NotFoundError(f"The run of {asked} has no revision {number}{of}. Choose from: {numbers}.")

    def is_calibrated(self, run: IssuedRun) -> bool:
        """Whether any truth had been learned. A variable without scores spares a search through all cells."""
        return self.newest_scored is not None and run.has_learned()

    def choose_units(self, asked: str | None) -> str:
        """Our spelling of the unit asked for, which must suit the variable; by default its own."""
        if asked is None:
            return self.settings.units
        unit_table.convert(0.0, self.settings.units, asked)
        return unit_table.canonical(asked)

    def express(self, values: np.ndarray, units: str) -> np.ndarray:
        """As they are served: in these units, with the precision that is stored, and directions within one turn."""
        if self.circle:
            return wrap(values, self.circle)
        own = self.settings.units
        return (values if units == own else unit_table.convert(values, own, units)).astype(np.float32)

    def scale(self, units: str) -> float:
        """Turns a spread or a score into these units."""
        return unit_table.convert(1.0, self.settings.units, units, difference=True)

    def to_own_units(self, value: float, units: str) -> float:
        return unit_table.convert(value, units, self.settings.units)

    def to_own_range(self, ends: tuple[float, ...], units: str) -> tuple[float, float]:
        """Only a range of directions may start above its end, to pass through north."""
        if ends[0] > ends[1] and not self.circle:
            raise InputError("between: Write the low value first.")
        return self.to_own_units(ends[0], units), self.to_own_units(ends[1], units)
