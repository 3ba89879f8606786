"""The engine on a scratch store, as a backtest runs it."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from uuid import uuid4

from adaweather.config.settings import Settings
from adaweather.store.objects import open_objects
from models.learner import Learner
from workers.engine.context import Context
from workers.engine.replay import Replay
from workers.evaluation.options import Options
from workers.evaluation.replays.mode import BacktestMode
from workers.evaluation.replays.scratch import scratch_store
from workers.executors import open_executor
from workers.networks import Network
from workers.product import Product


@contextmanager
def open_replay(
    product: Product, options: Options, learners: Sequence[Learner], networks: Sequence[Network] = ()
) -> Iterator[tuple[Replay, BacktestMode]]:
    """The replay has listed its sources. Give the mode its `open_tile` and `take` before the replay is run."""
    # A backtest judges runs as they were first issued. A refresh of the last one would have seen some of its truth.
    product = replace(product, settings=product.settings.model_copy(update={"refresh": False}))
    mode = BacktestMode(learners, networks)
    with ExitStack() as stack:
        shared = stack.enter_context(shared_place(options))
        store = stack.enter_context(scratch_store(product, [network.kind for network in networks], shared))
        executor = stack.enter_context(open_executor(options.worker))
        yield Replay(Context(Settings(worker=options.worker), store, product, executor, mode)), mode


@contextmanager
def shared_place(options: Options) -> Iterator[str | None]:
    """On Dask, gives a new prefix under the configured arrays, and removes it afterwards."""
    if not options.worker.dask:
        yield None
        return
    arrays = options.store.arrays
    prefix = f"backtest-{uuid4().hex}"
    try:
        yield f"{arrays.rstrip('/')}/{prefix}"
    finally:
        open_objects(arrays).delete(prefix)
