"""What every part of the cycle works with."""

from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass

from sqlalchemy import Connection

from adaweather.config.settings import Settings
from adaweather.store import Store, open_store
from workers.devices import worker_device
from workers.engine.register import register
from workers.executors import open_executor
from workers.product import Product


@dataclass(frozen=True)
class Context:
    settings: Settings
    store: Store
    product: Product
    executor: Executor
    device: str | None = None
    fence: Callable[[Connection], None] | None = None
    """Raises if this process has lost the right to publish."""

    @contextmanager
    def publishing(self) -> Iterator[Connection]:
        with self.store.database.write() as connection:
            if self.fence:
                self.fence(connection)
            yield connection


@contextmanager
def open_contexts(settings: Settings, *only: str) -> Iterator[dict[str, Context]]:
    """Open the store, and register the products named, or all of them."""
    settings.require_products()
    device = worker_device(settings.worker.device)
    store = open_store(settings.store)
    products = [register(store, name, settings.products[name]) for name in only or settings.products]
    with open_executor(settings.worker) as executor:
        yield {product.name: Context(settings, store, product, executor, device) for product in products}
