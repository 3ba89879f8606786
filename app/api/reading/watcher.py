"""This process's view of the store, which is never more than a moment old while the store answers."""

import asyncio
import logging
import math
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from adaweather.errors import InputError, NotFoundError, UnavailableError, suggest
from adaweather.store import Store, runs
from adaweather.store.keys import Key, read_keys
from adaweather.store.products import FORMER, read_served
from adaweather.store.schema import FORMAT_VERSION
from adaweather.store.stations import read_stations
from app.api.reading.caching import Cache
from app.api.reading.runs import IssuedRun
from app.api.reading.views import ProductView, VariableView

FRESH_SECONDS = 0.2
LAG_SECONDS = 3.0
"""How old a view may grow in a stream of requests, while a new run is loaded behind it."""
RETRY_SECONDS = 2.0
"""Between attempts at a run that could not be read."""
PATIENCE_SECONDS = 5.0
_RUNS_TRIED = 4
_HISTORY_BYTES = 128 * 2**20

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Snapshot:
    products: dict[str, ProductView] = field(default_factory=dict)
    keys: dict[str, Key] = field(default_factory=dict)
    known: bool = False
    """The database has answered at least once."""
    problem: str | None = None
    """Why this may be out of date, in words that anyone may read."""
    configured: tuple[str, ...] = ()
    """What a request that names none may mean. The store may also hold products that were renamed or dropped."""
    formers: dict[str, ProductView] = field(default_factory=dict)
    """What products were before they were rebuilt. They are served only to whoever names them."""

    stations: frozenset[str] = frozenset()
    """The digests of their secrets."""

    def require_known(self) -> None:
        if not self.known:
            raise UnavailableError(self.problem)

    def product(self, name: str | None) -> ProductView:
        if name in self.products:
            return self.products[name]
        if name in self.formers:
            return self.formers[name]
        if name is None and len(self.configured) == 1 and self.configured[0] in self.products:
            return self.products[self.configured[0]]
        if name is None and len(self.products) == 1:
            return next(iter(self.products.values()))
        self.require_known()
        if not self.products:
            raise NotFoundError("There is no product yet. Run `adaweather replay`, or start a worker.")
        if name is None:
            raise InputError(f"Name a product with product=. {suggest('', self.products)}")
        raise NotFoundError(f"There is no product {name!r}. {suggest(name, self.products)}")

    @cached_property
    def problems(self) -> tuple[str, ...]:
        found = [self.problem, *(view.problem for view in self.products.values())]
        return tuple(problem for problem in found if problem)


class StoreWatcher:
    def __init__(self, store: Store, cache_bytes: int, configured: tuple[str, ...]) -> None:
        self._store = store
        # Apart, so that a walk through history cannot push out the runs that most requests want.
        self._newest, self._history = Cache(cache_bytes), Cache(_HISTORY_BYTES)
        self._snapshot = Snapshot(problem="The database has not answered yet.", configured=configured)
        self._thread = ThreadPoolExecutor(1, "watcher")
        self._refresh: Future[None] | None = None
        self._started_at = self._read_at = self._retry_at = self._asked_at = self._woken_at = -math.inf

    async def current(self) -> Snapshot:
        """After a lull callers wait for a refresh. In a stream of requests it starts early, and nobody waits."""
        now = time.monotonic()
        if now - self._asked_at > FRESH_SECONDS / 2:
            self._woken_at = now
        self._asked_at = now
        if now - self._read_at < FRESH_SECONDS / 2:
            return self._snapshot
        refresh, oldest = self._refreshing(), max(self._woken_at - FRESH_SECONDS, now - LAG_SECONDS)
        # A refresh that began long ago ends with old news, and then another is needed.
        while self._read_at < oldest:
            refresh, patience = self._refreshing(), self._patience()
            if patience == 0:
                break
            await asyncio.wait([asyncio.wrap_future(refresh)], timeout=patience)
        if not refresh.done() and time.monotonic() - self._started_at >= PATIENCE_SECONDS:
            return replace(self._snapshot, problem="The store is slow to answer.")
        return self._snapshot

    async def catch_up(self) -> None:
        """Wait until this process serves what has been published, and any other has had time to notice it."""
        asked_at = time.monotonic()
        while self._read_at < asked_at and (patience := asked_at + PATIENCE_SECONDS - time.monotonic()) > 0:
            await asyncio.wait([asyncio.wrap_future(self._refreshing())], timeout=patience)
        await asyncio.sleep(FRESH_SECONDS)

    def _refreshing(self) -> Future[None]:
        if self._refresh is None or self._refresh.done():
            self._started_at, self._refresh = time.monotonic(), self._thread.submit(self._update)
        return self._refresh

    def _patience(self) -> float | None:
        """How much longer the refresh is worth waiting for, when the last snapshot could be served instead."""
        if not self._snapshot.known:
            return None
        limit = FRESH_SECONDS if self._snapshot.problem else PATIENCE_SECONDS
        return max(self._started_at + limit - time.monotonic(), 0)

    def close(self) -> None:
        self._thread.shutdown()

    def _update(self) -> None:
        started, old = time.monotonic(), self._snapshot
        try:
            self._snapshot = self._read(old)
        except Exception as error:
            problem = "The database cannot be read. The server's log says why."
            if old.problem != problem:
                log.error("%s", error, exc_info=not isinstance(error, UnavailableError))
            self._snapshot = replace(old, problem=problem)
        self._read_at = started

    def _read(self, old: Snapshot) -> Snapshot:
        if old.problem:
            version = self._store.database.format_version()
            if version is None:
                return replace(old, known=True, problem="The database is empty. Run `adaweather replay` or a worker.")
            if version != FORMAT_VERSION:
                cure = "Run `adaweather db upgrade`." if version < FORMAT_VERSION else "Install a newer AdaWeather."
                return replace(old, problem=f"The store has format {version}, not {FORMAT_VERSION}. {cure}")
        with self._store.database.read() as connection:
            served, known_keys = read_served(connection), read_keys(connection)
            stations = frozenset(each.digest for each in read_stations(connection) if each.digest)
        retry, views = time.monotonic() > self._retry_at, {}
        for name, (stored_as, generation) in served.items():
            view = old.products.get(name) or old.formers.get(name)
            if view is None or (view.stored_as, view.generation) != (stored_as, generation) or (view.problem and retry):
                budget_bytes = 0 if FORMER in name else self._newest.budget_bytes / len(served)
                view = self._open(name, stored_as, view, budget_bytes)
            views[name] = view
        formers = {name: views.pop(name) for name in served if FORMER in name}
        return Snapshot(views, known_keys, known=True, configured=old.configured, formers=formers, stations=stations)

    def _open(self, name: str, stored_as: str, old: ProductView | None, budget_bytes: float) -> ProductView:
        product = ProductView(self._store, name, self._history, stored_as)
        old = old if old and old.domain.size == product.domain.size else None
        budget_bytes /= len(product.variables)
        for variable in product.variables.values():
            served = old.variables[variable.name].default_run if old and variable.name in old.variables else None
            try:
                if served and served.revision == variable.latest:
                    variable.default_run = served
                elif variable.latest:
                    variable.default_run = self._load(variable, variable.latest, budget_bytes)
            except UnavailableError as error:
                product.problem = f"The newest run of {name} cannot be read from the array store."
                variable.default_run = served or self._last_good_run(variable, budget_bytes)
                self._retry_at = time.monotonic() + RETRY_SECONDS
                if not (old and old.problem):
                    log.error("%s", error)
        return product

    def _load(self, variable: VariableView, revision: runs.Revision, budget_bytes: float) -> IssuedRun:
        run = IssuedRun(revision, variable.circle, self._store.arrays, self._newest)
        run.preload(budget_bytes / 2)
        return run

    def _last_good_run(self, variable: VariableView, budget_bytes: float) -> IssuedRun | None:
        for revision in reversed(variable.product.read(runs.latest_runs, variable.name, _RUNS_TRIED)[:-1]):
            with suppress(UnavailableError):
                return self._load(variable, revision, budget_bytes)
        return None
