"""What every stage of the engine works with, and the one seam between the engine and those who drive it."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from typing import Protocol

from sqlalchemy import Connection

from adaweather.config.settings import Settings
from adaweather.errors import InputError
from adaweather.store import Store, products
from adaweather.store.ledger import RunKey
from adaweather.store.objects import DamagedObjectError
from adaweather.store.products import ProductState
from adaweather.store.runs import Revision
from adaweather.store.scores import RunScores
from models.learner import Learner
from workers.engine.compute.batch import Batch
from workers.engine.compute.inference import Inference
from workers.engine.compute.work import Recorder
from workers.engine.plan.events import Issue
from workers.product import Product


@dataclass(frozen=True)
class Context:
    settings: Settings
    store: Store
    product: Product
    executor: Executor
    mode: "Mode"
    device: str | None = None
    identity: str | None = None
    """The product's identity when this process registered it. A rebuild or a new list of stations changes it."""
    fence: Callable[[Connection], None] | None = None
    """Raises if this process has lost the right to publish."""

    @contextmanager
    def publishing(self) -> Iterator[Connection]:
        """A transaction that opens only while this process may still change the product."""
        with self.store.database.write() as connection:
            if self.fence:
                self.fence(connection)
            if products.read_product_state(connection, self.product.name).identity != self.identity:
                raise InputError(
                    f"The stations, grid, method or variables of {self.product.name!r} have changed. "
                    "Restart this process."
                )
            yield connection


class Forecasters(Protocol):
    """The methods and the neural networks that carry out one plan."""

    def learners(self, product_state: ProductState) -> Sequence[Learner]:
        """All of them see the same runs and the same truth. The first is the one that the revisions name."""

    def infer(self, issues: Sequence[Issue]) -> Iterable[Inference]:
        """Runs the networks, and returns one result for each issue."""


@dataclass(frozen=True)
class Conclusion:
    """What the transaction of a batch publishes beside its rounds and states."""

    revisions: Sequence[Revision]
    scores: Mapping[RunKey, RunScores] = field(default_factory=dict)
    product_columns: Mapping[str, object] = field(default_factory=dict)
    """Further changes to the product's row."""


class Mode(Protocol):
    """All that differs between the service and a backtest, in the order in which the engine asks for it.

    The engine never asks which of the two it runs for, so both plan, issue and learn by the very same code.
    They are `workers.engine.service.ServiceMode` and `workers.evaluation.replays.mode.BacktestMode`.
    """

    @property
    def holds_wrong_fields(self) -> bool:
        """Whether a field that lies mostly out of range is stored for a later release, or only reported."""

    def note_read(self, connection: Connection, product: str, source: str, marks: Mapping[datetime, str]) -> None:
        """Is told, in the transaction that takes them in, the fingerprints of the times that were read."""

    def forecasters(self, context: Context) -> Forecasters:
        """Is asked before each plan is made, and so may still add a network to the expert list."""

    @property
    def recorder(self) -> Recorder:
        """Decides on each tile what is kept of the forecasts and their scores."""

    def conclude(self, context: Context, batch: Batch) -> Conclusion:
        """Takes in what the recorder has sent back. The batch's arrays can be read, and it is not yet published."""

    def on_damage(self, context: Context, error: DamagedObjectError) -> None:
        """Returns if the engine is to go on without the damaged group, and raises otherwise."""

    def end_window(self, context: Context, horizon: datetime) -> None:
        """Is told each time that a replay has done all that is due up to `horizon`."""
