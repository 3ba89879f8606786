"""The engine's mode on a store that lasts: it runs the product's own method and network, and keeps a full record."""

import logging
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import get_args

from sqlalchemy import Connection

from adaweather.store import feeds, products
from adaweather.store.objects import DamagedObjectError
from adaweather.store.products import ProductState
from adaweather.store.registry import Registered
from models.learner import Learner
from models.networks.blueprint import Kind
from workers.engine.compute.batch import Batch
from workers.engine.compute.inference import Inference, infer_active, without_network
from workers.engine.compute.recording import ServiceRecorder
from workers.engine.context import Conclusion, Context, Forecasters
from workers.engine.plan.events import Issue
from workers.engine.publish.dependence import add_dependence
from workers.engine.publish.scores import scores_by_run
from workers.networks.service import record_of, serving_network

log = logging.getLogger(__name__)


class ServiceMode:
    """`Mode` says what each member is for."""

    holds_wrong_fields = True
    recorder = ServiceRecorder()

    def note_read(self, connection: Connection, product: str, source: str, marks: Mapping[datetime, str]) -> None:
        feeds.mark_seen(connection, product, source, marks)

    def forecasters(self, context: Context) -> Forecasters:
        product = context.product
        with context.store.database.read() as connection:
            network = serving_network(connection, product.name, product.settings.method)
            is_new = network and network.kind not in products.read_product_state(connection, product.name).expert_list
        if network and is_new:
            with context.publishing() as connection:
                products.enlist(connection, product.name, [network.kind])
        return _ServiceForecasters(context, network)

    def conclude(self, context: Context, batch: Batch) -> Conclusion:
        scores = scores_by_run(batch)
        if not batch.revisions:
            return Conclusion([], scores)
        revisions, rank_sums = add_dependence(context, batch.revisions)
        return Conclusion(revisions, scores, {"rank_sums": rank_sums})

    def on_damage(self, context: Context, error: DamagedObjectError) -> None:
        log.error("%s", error, extra={"product": context.product.name})

    def end_window(self, context: Context, horizon: datetime) -> None:
        """Nothing is forgotten here. That is left to `prune` and its retention."""


@dataclass(frozen=True)
class _ServiceForecasters:
    context: Context
    network: Registered | None

    def learners(self, product_state: ProductState) -> Sequence[Learner]:
        product = self.context.product
        experts = product_state.expert_list
        slot = self._network_slot(experts)
        record = record_of(self.network)
        setups = {
            variable: product.setup(variable, experts, slot, self.context.device, product_state.variables, record)
            for variable in product.settings.variables
        }
        return [Learner(product.settings.method, setups)]

    def _network_slot(self, experts: Sequence[str]) -> str | None:
        """A network that has been retired keeps its place in the expert list, and is absent from the runs."""
        if self.network:
            return self.network.kind
        return next((name for name in reversed(experts) if name in get_args(Kind)), None)

    def infer(self, issues: Sequence[Issue]) -> Iterable[Inference]:
        context = self.context
        if self.network is None:
            return [without_network(context.product, None)] * len(issues)
        run_network = partial(infer_active, context.store.arrays, context.product, context.device, self.network)
        return context.executor.map(run_network, issues)
