"""The engine's mode in a backtest: it runs several methods side by side, and leaves the scoring to an observer."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import partial
from typing import Any

from sqlalchemy import Connection

from adaweather.store.arrays import ArrayStore
from adaweather.store.objects import DamagedObjectError
from adaweather.store.products import ProductState
from models.learner import Learner
from workers.engine.compute.batch import Batch
from workers.engine.compute.inference import Inference, store_prediction
from workers.engine.compute.work import Recorder
from workers.engine.context import Conclusion, Context, Forecasters
from workers.engine.plan.events import Issue
from workers.evaluation.replays.observer import ObservingRecorder, TileObserver
from workers.evaluation.replays.scratch import forget_scored
from workers.networks import Network


class BacktestMode:
    """`workers.engine.context.Mode` says what the engine asks of it."""

    # A backtest can choose these two only once the replay has listed its sources.
    open_tile: Callable[[slice], TileObserver]
    """Makes the observer of some cells. It travels with the tasks, and so must be picklable."""
    take: Callable[[Any], None]
    """Is handed the result of each tile's observer, batch by batch and tile by tile."""

    holds_wrong_fields = False

    def __init__(self, learners: Sequence[Learner], networks: Sequence[Network]) -> None:
        self._learners = learners
        self._networks = list(networks)

    def add_networks(self, successors: Iterable[Network]) -> None:
        """Each takes the place of the earlier networks of its kind, in the runs after those that it was judged on."""
        self._networks += successors

    def note_read(self, connection: Connection, product: str, source: str, marks: Mapping[datetime, str]) -> None:
        """A backtest lists its sources once, so it need not remember what it has read."""

    def forecasters(self, context: Context) -> Forecasters:
        return _Entrants(context, self._learners, self._networks)

    @property
    def recorder(self) -> Recorder:
        return ObservingRecorder(self.open_tile)

    def conclude(self, context: Context, batch: Batch) -> Conclusion:
        for observed in batch.recorded:
            self.take(observed)
        return Conclusion(batch.revisions)

    def on_damage(self, context: Context, error: DamagedObjectError) -> None:
        """To go on would be to drop cases without a word."""
        raise error

    def end_window(self, context: Context, horizon: datetime) -> None:
        forget_scored(context, horizon)


@dataclass(frozen=True)
class _Entrants:
    context: Context
    methods: Sequence[Learner]
    networks: Sequence[Network]

    def learners(self, product_state: ProductState) -> Sequence[Learner]:
        return self.methods

    def infer(self, issues: Sequence[Issue]) -> Iterable[Inference]:
        if not self.networks:
            return [Inference()] * len(issues)
        chosen = [self._newest_of_each_kind(issue) for issue in issues]
        return self.context.executor.map(partial(_run_networks, self.context.store.arrays), chosen, issues)

    def _newest_of_each_kind(self, issue: Issue) -> list[Network]:
        """A network is absent from the runs that it may have been trained or judged on."""
        newest = {}
        for network in self.networks:
            has_not_seen_it = issue.init_time > (network.judged_until or network.train_until)
            if has_not_seen_it and network.variable in issue.inputs:
                newest[network.kind] = network
        return list(newest.values())


def _run_networks(arrays: ArrayStore, networks: Sequence[Network], issue: Issue) -> Inference:
    return Inference({(each.variable, each.kind): store_prediction(arrays, each, issue) for each in networks})
