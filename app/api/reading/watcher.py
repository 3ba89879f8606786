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
"""How old a view may be for a request that comes after a lull."""
LAG_SECONDS = 3.0
"""How old a view may grow in a stream of requests, while a new run is loaded behind it."""
RETRY_SECONDS = 2.0
"""The pause between attempts at a run that could not be read."""
PATIENCE_SECONDS = 5.0
"""How long a request waits for the store, before it is served from the last view."""
_RUNS_TRIED = 4
"""So many of the newest runs are tried, in search of one that can be read."""
_HISTORY_BYTES = 128 * 2**20

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Snapshot:
    """All that requests need of the store, as it stood at one moment."""

    products: dict[str, ProductView] = field(default_factory=dict)
    keys: dict[str, Key] = field(default_factory=dict)
    known: bool = False
    """The database has answered at least once."""
    problem: str | None = None
    """Why this may be out of date, in words that anyone may read."""
    configured: tuple[str, ...] = ()
    """The products that a request which names none may mean. The store may also hold renamed or dropped ones."""
    formers: dict[str, ProductView] = field(default_factory=dict)
    """What products were before they were rebuilt. They are served only to whoever names them."""
    stations: frozenset[str] = frozenset()
    """The digests of the stations' secrets."""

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
        problems = [self.problem, *(view.problem for view in self.products.values())]
        return tuple(problem for problem in problems if problem)


class StoreWatcher:
    """Renews the snapshot on a thread of its own, and only while requests come in."""

    def __init__(self, store: Store, cache_bytes: int, configured: tuple[str, ...]) -> None:
        self._store = store
        # The caches are apart, so that a walk through history cannot push out the runs that most requests want.
        self._newest_cache = Cache(cache_bytes)
        self._history_cache = Cache(_HISTORY_BYTES)
        self._snapshot = Snapshot(problem="The database has not answered yet.", configured=configured)
        self._thread = ThreadPoolExecutor(1, "watcher")
        self._renewal: Future[None] | None = None
        # These are times of the monotonic clock.
        self._last_request_at = -math.inf
        self._stream_began_at = -math.inf
        self._renewal_began_at = -math.inf
        self._snapshot_as_of = -math.inf
        self._retry_at = -math.inf

    async def current(self) -> Snapshot:
        """The snapshot for a request.

        After a lull, callers wait for a renewal. In a stream of requests the renewal starts early, and nobody waits
        unless the snapshot has grown older than `LAG_SECONDS`.
        """
        now = time.monotonic()
        if now - self._last_request_at > FRESH_SECONDS / 2:
            self._stream_began_at = now
        self._last_request_at = now
        if now - self._snapshot_as_of < FRESH_SECONDS / 2:
            return self._snapshot
        renewal = self._renewing()
        oldest_allowed = max(self._stream_began_at - FRESH_SECONDS, now - LAG_SECONDS)
        # A renewal that began long ago ends with old news, and then another is needed.
        while self._snapshot_as_of < oldest_allowed:
            renewal = self._renewing()
            patience = self._patience()
            if patience == 0:
                break
            await asyncio.wait([asyncio.wrap_future(renewal)], timeout=patience)
        if not renewal.done() and time.monotonic() - self._renewal_began_at >= PATIENCE_SECONDS:
            return replace(self._snapshot, problem="The store is slow to answer.")
        return self._snapshot

    async def catch_up(self) -> None:
        """Waits until this process serves what has been published, and any other has had time to notice it."""
        asked_at = time.monotonic()
        while self._snapshot_as_of < asked_at:
            patience = asked_at + PATIENCE_SECONDS - time.monotonic()
            if patience <= 0:
                break
            await asyncio.wait([asyncio.wrap_future(self._renewing())], timeout=patience)
        await asyncio.sleep(FRESH_SECONDS)

    def close(self) -> None:
        self._thread.shutdown()

    def _renewing(self) -> Future[None]:
        """The renewal that is under way, or else a new one."""
        if self._renewal is None or self._renewal.done():
            self._renewal_began_at = time.monotonic()
            self._renewal = self._thread.submit(self._renew)
        return self._renewal

    def _patience(self) -> float | None:
        """How much longer the renewal is worth waiting for. With no snapshot to serve instead, there is no limit."""
        if not self._snapshot.known:
            return None
        limit = FRESH_SECONDS if self._snapshot.problem else PATIENCE_SECONDS
        return max(self._renewal_began_at + limit - time.monotonic(), 0)

    def _renew(self) -> None:
        began_at = time.monotonic()
        old = self._snapshot
        try:
            self._snapshot = self._read(old)
        except Exception as error:
            problem = "The database cannot be read. The server's log says why."
            if old.problem != problem:
                log.error("%s", error, exc_info=not isinstance(error, UnavailableError))
            self._snapshot = replace(old, problem=problem)
        self._snapshot_as_of = began_at

    def _read(self, old: Snapshot) -> Snapshot:
        """A new snapshot. It keeps the view of each product that has not changed, and so all that is cached for it."""
        if old.problem:
            version = self._store.database.format_version()
            if version is None:
                return replace(old, known=True, problem="The database is empty. Run `adaweather replay` or a worker.")
            if version != FORMAT_VERSION:
                cure = "Run `adaweather db upgrade`." if version < FORMAT_VERSION else "Install a newer AdaWeather."
                return replace(old, problem=f"The store has format {version}, not {FORMAT_VERSION}. {cure}")
        with self._store.database.read() as connection:
            served = read_served(connection)
            keys = read_keys(connection)
            stations = frozenset(station.digest for station in read_stations(connection) if station.digest)
        may_retry = time.monotonic() > self._retry_at
        products: dict[str, ProductView] = {}
        formers: dict[str, ProductView] = {}
        for name, (stored_as, generation) in served.items():
            is_former = FORMER in name
            view = old.formers.get(name) if is_former else old.products.get(name)
            is_current = view is not None and (view.stored_as, view.generation) == (stored_as, generation)
            if view is None or not is_current or (view.problem and may_retry):
                budget_bytes = 0 if is_former else self._newest_cache.budget_bytes / len(served)
                view = self._open(name, stored_as, view, budget_bytes)
            if is_former:
                formers[name] = view
            else:
                products[name] = view
        return Snapshot(products, keys, known=True, configured=old.configured, formers=formers, stations=stations)

    def _open(self, name: str, stored_as: str, old: ProductView | None, budget_bytes: float) -> ProductView:
        """A new view, with each variable's newest run loaded. Where that fails, an earlier run stands in."""
        product = ProductView(self._store, name, self._history_cache, stored_as)
        if old and old.domain.size != product.domain.size:
            old = None
        budget_bytes /= len(product.variables)
        for variable in product.variables.values():
            served = _served_before(old, variable)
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
        run = IssuedRun(revision, variable.settings, self._store.arrays, self._newest_cache)
        # A run gets half of its budget, since the one before it is served until it is loaded.
        run.preload(budget_bytes / 2)
        return run

    def _last_good_run(self, variable: VariableView, budget_bytes: float) -> IssuedRun | None:
        earlier = variable.product.read(runs.latest_runs, variable.name, _RUNS_TRIED)[:-1]
        for revision in reversed(earlier):
            with suppress(UnavailableError):
                return self._load(variable, revision, budget_bytes)
        return None


def _served_before(old: ProductView | None, variable: VariableView) -> IssuedRun | None:
    """The run that the old view served for a variable, unless the variable's declaration has changed since."""
    before = old.variables.get(variable.name) if old else None
    if before is None or before.settings != variable.settings:
        return None
    return before.default_run
