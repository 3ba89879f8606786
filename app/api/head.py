"""This process's view of the store, which is never more than a moment old while the store answers."""

import asyncio
import logging
import math
import time
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property

from adaweather.errors import InputError, NotFoundError, UnavailableError, suggest
from adaweather.store import Store, products, runs
from adaweather.store.keys import Key, read_keys
from adaweather.store.schema import FORMAT_VERSION
from app.api.caching import Cache
from app.api.edition import Edition
from app.api.issued import Run

FRESH_SECONDS = 0.2
LAG_SECONDS = 3.0
"""How old a view may grow in a stream of requests, while a new run is loaded behind it."""
RETRY_SECONDS = 2.0
"""Between attempts at a run that could not be read."""
_PATIENCE_SECONDS = 5.0
_RUNS_TRIED = 4
_HISTORY_BYTES = 128 * 2**20

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Snapshot:
    editions: dict[str, Edition] = field(default_factory=dict)
    keys: dict[str, Key] = field(default_factory=dict)
    known: bool = False
    """The database has answered at least once."""
    problem: str | None = None
    """Why this may be out of date, in words that anyone may read."""
    configured: tuple[str, ...] = ()
    """The store may also hold products that have since been renamed or dropped."""

    def require_known(self) -> None:
        if not self.known:
            raise UnavailableError(self.problem)

    def edition(self, product: str | None) -> Edition:
        if product in self.editions:
            return self.editions[product]
        if product is None and len(self.configured) == 1 and self.configured[0] in self.editions:
            return self.editions[self.configured[0]]
        if product is None and len(self.editions) == 1:
            return next(iter(self.editions.values()))
        self.require_known()
        if not self.editions:
            raise NotFoundError("There is no product yet. Run `adaweather replay`, or start a worker.")
        if product is None:
            raise InputError(f"Name a product with product=. {suggest('', self.editions)}")
        raise NotFoundError(f"There is no product {product!r}. {suggest(product, self.editions)}")

    @cached_property
    def problems(self) -> tuple[str, ...]:
        found = [self.problem, *(edition.problem for edition in self.editions.values())]
        return tuple(problem for problem in found if problem)


class Head:
    def __init__(self, store: Store, cache_bytes: int, configured: tuple[str, ...]) -> None:
        self._store = store
        # Apart, so that a walk through history cannot push out the runs that most requests want.
        self._newest, self._history = Cache(cache_bytes), Cache(_HISTORY_BYTES)
        self._snapshot = Snapshot(problem="The database has not answered yet.", configured=configured)
        self._thread = ThreadPoolExecutor(1, "head")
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
        if not refresh.done() and time.monotonic() - self._started_at >= _PATIENCE_SECONDS:
            return replace(self._snapshot, problem="The store is slow to answer.")
        return self._snapshot

    def catch_up(self) -> None:
        """Block until this process serves what has been published, and any other has had time to notice it."""
        wait([self._thread.submit(self._update)], timeout=_PATIENCE_SECONDS)
        time.sleep(FRESH_SECONDS)

    def _refreshing(self) -> Future[None]:
        if self._refresh is None or self._refresh.done():
            self._started_at, self._refresh = time.monotonic(), self._thread.submit(self._update)
        return self._refresh

    def _patience(self) -> float | None:
        """How much longer the refresh is worth waiting for, when the last snapshot could be served instead."""
        if not self._snapshot.known:
            return None
        limit = FRESH_SECONDS if self._snapshot.problem else _PATIENCE_SECONDS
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
            generations, known_keys = products.read_generations(connection), read_keys(connection)
        retry, editions = time.monotonic() > self._retry_at, {}
        for name, generation in generations.items():
            edition = old.editions.get(name)
            if edition is None or edition.generation != generation or (edition.problem and retry):
                edition = self._open(name, edition, self._newest.budget_bytes / len(generations))
            editions[name] = edition
        return Snapshot(editions, known_keys, known=True, configured=old.configured)

    def _open(self, name: str, old: Edition | None, budget_bytes: float) -> Edition:
        edition = Edition.load(self._store, name, self._history)
        if edition.latest is None:
            return edition
        try:
            edition.default_run = self._load(edition, edition.latest, budget_bytes)
        except UnavailableError as error:
            edition.problem = f"The newest run of {name} cannot be read from the array store."
            edition.default_run = (old and old.default_run) or self._last_good_run(edition, budget_bytes)
            self._retry_at = time.monotonic() + RETRY_SECONDS
            if not (old and old.problem):
                log.error("%s", error)
        return edition

    def _load(self, edition: Edition, revision: runs.Revision, budget_bytes: float) -> Run:
        run = Run(revision, self._store.arrays, self._newest)
        run.preload(edition.domain.size, budget_bytes / 2)
        return run

    def _last_good_run(self, edition: Edition, budget_bytes: float) -> Run | None:
        for revision in reversed(edition.read(runs.latest_runs, _RUNS_TRIED)[:-1]):
            with suppress(UnavailableError):
                return self._load(edition, revision, budget_bytes)
        return None
