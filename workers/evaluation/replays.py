"""The engine on a scratch store, as a backtest runs it."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any
from uuid import uuid4

from adaweather.store.objects import Objects, open_objects
from models.learner import Learner
from workers.engine.observer import TileObserver
from workers.engine.opening import open_scratch_context
from workers.engine.replay import Replay
from workers.evaluation.options import Options
from workers.networks import Network
from workers.product import Product


class Relay:
    """An observer that gets its work once the sources are listed. Only `open_tile` travels with the tasks."""

    open_tile: Callable[[slice], TileObserver]
    take: Callable[[Any], None]

    def open(self, cells: slice, objects: Objects) -> TileObserver:
        return self.open_tile(cells)

    def collect(self, results: Sequence[Any]) -> None:
        for result in results:
            self.take(result)

    def __getstate__(self) -> dict[str, Any]:
        return {"open_tile": self.open_tile}


@contextmanager
def open_replay(
    product: Product, options: Options, learners: Sequence[Learner], networks: Sequence[Network] = ()
) -> Iterator[tuple[Replay, Relay]]:
    relay = Relay()
    with (
        shared_place(options) as shared,
        open_scratch_context(product, options.worker, learners, relay, networks, shared) as context,
    ):
        yield Replay(context), relay


@contextmanager
def shared_place(options: Options) -> Iterator[str | None]:
    """On Dask, a new prefix under the configured arrays that is removed afterwards."""
    if not options.worker.dask:
        yield None
        return
    arrays, prefix = options.store.arrays, f"backtest-{uuid4().hex}"
    try:
        yield f"{arrays.rstrip('/')}/{prefix}"
    finally:
        open_objects(arrays).delete(prefix)
