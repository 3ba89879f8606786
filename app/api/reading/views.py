"""A product and its variables as they stood at one generation. What is read through them is kept until the next."""

import math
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
from app.api.reading.naming import cf_aliases, variables_for_unit
from app.api.reading.places import PlaceIndex
from app.api.reading.runs import FLOAT32_SLACK, IssuedRun

Value = TypeVar("Value")


class ProductView:
    """While a product is rebuilt, its former data are served, and `stored_as` is their name in the store."""

    def __init__(self, store: Store, name: str, cache: Cache, stored_as: str | None = None) -> None:
        self.store = store
        self.name = name
        self.cache = cache
        self.stored_as = stored_as or name
        with store.database.read() as connection:
            product_state = products.read_product_state(connection, self.stored_as)
            self.description = products.read_description(connection, self.stored_as)
            self.domain = products.read_domain(connection, self.stored_as)
            self._stations = stations.read_stations(connection, name)
            self.variables = {
                variable: VariableView(self, variable, connection) for variable in self.description.variables
            }
        self.generation = product_state.generation
        self.expert_list = product_state.expert_list
        self.cf_aliases = cf_aliases(list(self.description.variables.values()))
        self.places = PlaceIndex(self.domain, self.description.places)
        self.problem: str | None = None
        # This marks the view's entries in the shared cache, and unlike `self` keeps nothing else alive.
        self._cache_token = object()

    @property
    def latest(self) -> Revision | None:
        """The newest revision of any variable."""
        revisions = (variable.latest for variable in self.variables.values() if variable.latest)
        return max(revisions, key=lambda revision: (revision.init_time, revision.number), default=None)

    @property
    def default_revisions(self) -> list[Revision]:
        """The revisions of the newest run that can be served, one for each variable that it has."""
        revisions = [variable.default_revision for variable in self.variables.values() if variable.default_revision]
        newest = max((revision.init_time for revision in revisions), default=None)
        return [revision for revision in revisions if revision.init_time == newest]

    @property
    def arrays(self) -> ArrayStore:
        leave_event_loop()
        return self.store.arrays

    def truth_origin(self, variable: str) -> str:
        """A sentence for each place whose truth is known to come from a certain station, or from a reanalysis."""
        sentences = dict(self.description.truth_origins.get(variable, {}))
        for station in self._stations:
            if variable in station.measures:
                words = variable.replace("_", " ")
                sentences[station.place] = f"{station.place} learns its {words} from its own station, {station.name}."
        return " ".join(sentences.values())

    def variable(self, name: str | None) -> "VariableView":
        """The variable with this name, or else with this CF name. By default it is the first."""
        if name is None:
            return next(iter(self.variables.values()))
        name = self.cf_aliases.get(name, name)
        if name in self.variables:
            return self.variables[name]
        sharing = [variable.name for variable in self.variables.values() if variable.settings.standard_name == name]
        if sharing:
            raise InputError(
                f"The CF name {name!r} does not say which variable is meant. Choose from: {', '.join(sharing)}."
            )
        raise NotFoundError(f"{self.name} has no variable {name!r}. {suggest(name, self.variables)}")

    def runs(self, init_time: datetime | None = None, number: int | None = None) -> dict[str, IssuedRun]:
        """By name, each variable that a run has. By default the run is the newest."""
        if init_time is None:
            init_time = next((revision.init_time for revision in self.default_revisions), None)
        issued = {}
        for name, variable in self.variables.items():
            with suppress(NotFoundError):
                issued[name] = variable.run(init_time, number)
        if issued:
            return issued
        # No variable has that run. One is asked again for its refusal, which says what there is.
        newest = self.variable(self.latest.variable if self.latest else None)
        return {newest.name: newest.run(init_time, number)}

    def choose_units(self, names: Iterable[str], asked: str | None) -> dict[str, str]:
        """The unit of each named variable, from a list such as `degC,km/h,waves:ft`. By default it is its own."""
        variables = {name: self.variables[name] for name in names}
        chosen = {name: variable.settings.units for name, variable in variables.items()}
        if not asked:
            return chosen
        by_name = {}
        for entry in asked.split(","):
            name, _, units = entry.rpartition(":")
            if name:
                variable = self.variable(name.strip())
                by_name[variable.name] = variable.choose_units(units)
            elif len(variables) == 1:
                chosen = {name: variable.choose_units(units) for name, variable in variables.items()}
            else:
                for settings in variables_for_unit([variable.settings for variable in variables.values()], units):
                    chosen[settings.name] = unit_table.canonical(units)
        return {name: by_name.get(name, units) for name, units in chosen.items()}

    def read(self, query: Callable[..., Value], *arguments: Any, **options: Any) -> Value:
        """The result of `query(connection, product, ...)`, fresh from the database."""
        leave_event_loop()
        with self.store.database.read() as connection:
            return query(connection, self.stored_as, *arguments, **options)

    def watch(self, query: Callable[..., Value], *arguments: Any) -> Value:
        """Like `read`, for feeds and jobs. They are the working product's, also while its former data are served."""
        leave_event_loop()
        with self.store.database.read() as connection:
            return query(connection, self.name, *arguments)

    def recall(self, query: Callable[..., Value], *arguments: Hashable, **options: Hashable) -> Value:
        """Like `read`, but cached. The query's result must change only with the generation."""
        key = query, arguments, *options.items()
        return self.remember(key, lambda: self.read(query, *arguments, **options))

    def remember(self, key: tuple[Hashable, ...], work: Callable[[], Value]) -> Value:
        """The cached result of any work that changes only with the generation."""
        return self.cache.get((self._cache_token, *key), work)


class VariableView:
    def __init__(self, product: ProductView, name: str, connection: Connection) -> None:
        # With a strong reference, an old generation's domain would stay in memory until a full garbage collection.
        self.product: ProductView = weakref.proxy(product)
        self.name = name
        self.settings = product.description.variables[name]
        self.circle = self.settings.circle
        self.first_init: datetime | None = None
        self.latest: Revision | None = None
        """It is None while the variable has no forecast."""
        span = runs.run_span(connection, product.stored_as, name)
        if span:
            self.first_init, last_init = span
            self.latest = runs.latest_runs(connection, product.stored_as, name, 1, last_init)[0]
        self.newest_scored = scores.newest_scored_run(connection, product.stored_as, name)
        self.default_run: IssuedRun | None = None
        """The watcher sets this to the latest run, or if that cannot be read, to the last one that could."""

    @property
    def default_revision(self) -> Revision | None:
        return self.default_run.revision if self.default_run else self.latest

    @property
    def label(self) -> dict[str, str]:
        """The column that names the variable in rows and series. A product of one variable has none."""
        return {"variable": self.name} if len(self.product.variables) > 1 else {}

    def run(self, init_time: datetime | None = None, number: int | None = None) -> IssuedRun:
        """A revision of a run. By default both are the newest."""
        if self.default_run and init_time is None and number is None:
            return self.default_run
        revision = self._revision(init_time, number)
        if self.default_run and self.default_run.revision == revision:
            return self.default_run
        product = self.product
        key = self.name, revision.init_time, revision.number
        return product.remember(key, lambda: IssuedRun(revision, self.settings, product.arrays, product.cache))

    def never_forecast(self) -> NotFoundError:
        """The refusal for a variable that has no run at all."""
        product = self.product
        others = [name for name, variable in product.variables.items() if variable.latest]
        if others:
            return NotFoundError(
                f"{product.name} has no forecast of {self.name}, since no expert has given one. "
                f"It has forecasts of: {', '.join(others)}."
            )
        return NotFoundError(
            f"{product.name} has no run{self._of_name} yet. Bring one in with `adaweather replay` or `ingest`."
        )

    @property
    def _of_name(self) -> str:
        return f" of {self.name}" if self.label else ""

    def _revision(self, init_time: datetime | None, number: int | None) -> Revision:
        latest = self.latest
        if latest and init_time in (None, latest.init_time) and number in (None, latest.number):
            return latest
        if init_time is None:
            if latest is None:
                raise self.never_forecast()
            init_time = latest.init_time
        revisions = self.product.recall(runs.read_revisions, init_time, init_time, self.name)
        if not revisions:
            raise self._no_such_run(init_time)
        if number is None:
            # A run whose revisions are all withdrawn is still served to whoever names it, and says so.
            in_force = [revision for revision in revisions if not revision.withdrawn]
            return (in_force or revisions)[-1]
        for revision in revisions:
            if revision.number == number:
                return revision
        numbers = ", ".join(map(str, sorted(revision.number for revision in revisions)))
        raise NotFoundError(
            f"The run of {format_time(init_time)} has no revision {number}{self._of_name}. Choose from: {numbers}."
        )

    def _no_such_run(self, init_time: datetime) -> NotFoundError:
        if self.latest is None or self.first_init is None:
            return self.never_forecast()
        having = f" that has {self.name}" if self.label else ""
        span = f"{format_time(self.first_init)} to {format_time(self.latest.init_time)}"
        return NotFoundError(f"There is no run of {format_time(init_time)}{having}. /v1/runs lists them, from {span}.")

    def is_calibrated(self, run: IssuedRun) -> bool:
        """Whether any truth had been learned. A variable without scores spares a search through all cells."""
        return self.newest_scored is not None and run.has_learned()

    def choose_units(self, asked: str | None) -> str:
        """Our spelling of the unit asked for, which must suit the variable. By default it is the variable's own."""
        if asked is None:
            return self.settings.units
        unit_table.convert(0.0, self.settings.units, asked)  # This raises the refusal, which lists the choices.
        return unit_table.canonical(asked)

    def express(self, values: np.ndarray, units: str) -> np.ndarray:
        """Values as they are served: in these units, as float32, and directions within one turn."""
        if self.circle:
            return wrap(values, self.circle)
        if units != self.settings.units:
            values = unit_table.convert(values, self.settings.units, units)
        return values.astype(np.float32)

    def scale(self, units: str) -> float:
        """The factor that turns a spread or a score into these units."""
        return unit_table.convert(1.0, self.settings.units, units, difference=True)

    def to_own_units(self, value: float, units: str) -> float:
        """Converts a threshold. One that is a bound in the caller's units becomes exactly that bound.

        A bound has a probability of its own, which a conversion's last digit would put on the wrong side.
        """
        settings = self.settings
        if units == settings.units:
            return value
        for bound in (settings.minimum, settings.maximum):
            if bound is None:
                continue
            if math.isclose(value, unit_table.convert(bound, settings.units, units), rel_tol=FLOAT32_SLACK):
                return bound
        return unit_table.convert(value, units, settings.units)

    def to_own_range(self, ends: tuple[float, ...], units: str) -> tuple[float, float]:
        """Converts a range. Only one of directions may start above its end, to pass through north."""
        start, end = ends
        if start > end and not self.circle:
            raise InputError("between: Write the low value first.")
        return self.to_own_units(start, units), self.to_own_units(end, units)
