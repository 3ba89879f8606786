"""Opens the store, and gives each product the context in which the engine works on it."""

import logging
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from adaweather.config.settings import Settings
from adaweather.errors import InputError
from adaweather.store import Store, feeds, open_store
from workers.devices import worker_device
from workers.engine.context import Context
from workers.engine.register import register
from workers.engine.service import ServiceMode
from workers.executors import open_executor

log = logging.getLogger(__name__)


@contextmanager
def open_contexts(settings: Settings, *only: str) -> Iterator[dict[str, Context]]:
    """Opens the store, and registers the products named, or else all of them.

    A product that is misconfigured is set aside and reported, as long as another can run.
    """
    settings.require_products()
    device = worker_device(settings.worker.device)
    store = open_store(settings.store)
    faults = {} if only else dict(settings.set_aside)
    registered = []
    for name in only or settings.products:
        try:
            registered.append(register(store, name, settings.products[name]))
        except InputError as error:
            faults[name] = str(error)
    if faults and not registered:
        raise InputError("\n".join(faults.values()))
    _set_aside(store, faults)
    with open_executor(settings.worker) as executor:
        yield {
            product.name: Context(settings, store, product, executor, ServiceMode(), device, identity)
            for product, identity in registered
        }


def _set_aside(store: Store, faults: Mapping[str, str]) -> None:
    for name, fault in faults.items():
        log.error("%s is set aside: %s", name, fault, extra={"product": name})
        with store.database.write() as connection:
            feeds.record_fault(connection, name, "configuration", fault)
