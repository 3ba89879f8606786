"""Opens the store, and gives each product the context in which the engine works on it."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from tempfile import TemporaryDirectory

from adaweather.config.operations import WorkerSettings
from adaweather.config.settings import Settings
from adaweather.errors import InputError
from adaweather.store import feeds, open_scratch_store, open_store, products
from models.learner import Learner
from workers.devices import worker_device
from workers.engine.context import Comparison, Context
from workers.engine.observer import Observer
from workers.engine.register import describe, register
from workers.executors import open_executor
from workers.networks import Network
from workers.product import Product

log = logging.getLogger(__name__)


@contextmanager
def open_contexts(settings: Settings, *only: str) -> Iterator[dict[str, Context]]:
    """Open the store, and register the products named, or all of them.

    Of all, one that is misconfigured is set aside and reported, as long as another can run.
    """
    settings.require_products()
    device = worker_device(settings.worker.device)
    store = open_store(settings.store)
    registered, faults = [], {} if only else dict(settings.set_aside)
    for name in only or settings.products:
        try:
            registered.append(register(store, name, settings.products[name]))
        except InputError as error:
            faults[name] = str(error)
    if faults and not registered:
        raise InputError("\n".join(faults.values()))
    for name, fault in faults.items():
        log.error("%s is set aside: %s", name, fault, extra={"product": name})
        with store.database.write() as connection:
            feeds.record_fault(connection, name, "configuration", fault)
    with open_executor(settings.worker) as executor:
        yield {
            each.name: Context(settings, store, each, executor, device, identity=identity)
            for each, identity in registered
        }


@contextmanager
def open_scratch_context(
    product: Product,
    worker: WorkerSettings,
    learners: Sequence[Learner],
    observer: Observer,
    networks: Sequence[Network] = (),
    shared: str | None = None,
) -> Iterator[Context]:
    """The engine on a store in memory. Dask's workers cannot reach that, so they need a `shared` place for arrays."""
    with ExitStack() as stack:
        location = shared or stack.enter_context(TemporaryDirectory(prefix="adaweather-"))
        store = open_scratch_store(location, shared=shared is not None)
        stack.callback(store.database.close)
        with store.database.write() as connection:
            products.add_product(connection, product.name, describe(product), product.domain)
            experts = [*product.settings.experts, *(network.kind for network in networks)]
            products.enlist(connection, product.name, experts, list(product.settings.variables))
        executor = stack.enter_context(open_executor(worker))
        yield Context(
            Settings(worker=worker), store, product, executor, comparison=Comparison(learners, observer, networks)
        )
