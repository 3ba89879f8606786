"""What every part of the cycle works with."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass

from sqlalchemy import Connection

from adaweather.config.settings import Settings
from adaweather.errors import InputError
from adaweather.store import Store, products
from models.learner import Learner
from workers.engine.observer import Observer
from workers.networks import Network
from workers.product import Product


@dataclass(frozen=True)
class Comparison:
    """What a backtest runs in the place of the product's own method and network."""

    learners: Sequence[Learner]
    observer: Observer
    networks: Sequence[Network]
    """One of each kind, and after it any that take its place."""


@dataclass(frozen=True)
class Context:
    settings: Settings
    store: Store
    product: Product
    executor: Executor
    device: str | None = None
    fence: Callable[[Connection], None] | None = None
    """Raises if this process has lost the right to publish."""
    comparison: Comparison | None = None
    identity: str | None = None
    """The product's, when this process registered it."""

    @contextmanager
    def publishing(self) -> Iterator[Connection]:
        with self.store.database.write() as connection:
            if self.fence:
                self.fence(connection)
            if products.read_product_state(connection, self.product.name).identity != self.identity:
                raise InputError(
                    f"The stations, grid or method of {self.product.name!r} have changed. Restart this process."
                )
            yield connection
