"""Fine-tuning on what a service has stored. Each result is published as it comes, so a kill loses one at most."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, field
from datetime import datetime

from sqlalchemy import Connection

from adaweather.config.operations import RetentionSettings
from adaweather.errors import InputError
from adaweather.progress import Report, ignore
from adaweather.store import Store, registry, runs
from adaweather.store.registry import Registered, TrialResult
from adaweather.times import format_duration, format_time
from workers.networks.fine_tuning.trial import judge
from workers.networks.history import TooFewRunsError
from workers.networks.network import Network, load_network
from workers.networks.service import serving_network, store_network, stored_sources
from workers.product import Product


class _OverruledError(Exception):
    """The networks were changed by another hand meanwhile."""


@dataclass
class FineTuner:
    store: Store
    product: Product
    retention: RetentionSettings
    device: str | None
    publishing: Callable[[], AbstractContextManager[Connection]]
    _active: Registered = field(init=False)
    _known: list[Registered] = field(init=False)
    """The registry as this step last saw or left it."""

    def step(self, report: Report = ignore, *, at_once: bool = False) -> Iterator[str]:
        """Judges the candidates whose trial is over, and makes a new one when due or `at_once`. Says what it did."""
        name, settings = self.product.name, self.product.settings
        with self.store.database.read() as connection:
            active, span = serving_network(connection, name, settings.method), runs.run_span(connection, name)
            self._known = registry.list_networks(connection, name)
        if not active or not span:
            yield f"{name} has no runs or uses no network, so there is nothing to fine-tune."
            return
        self._check_retention()
        self._active, newest = active, span[1]
        trained_until = max(each.train_until for each in self._known if each.trial or each == active)
        try:
            for candidate in [each for each in self._known if each.trial == "open"]:
                yield from self._judge(candidate, newest, report)
            if trained_until < newest and (at_once or settings.fine_tuning.is_due(trained_until, newest)):
                yield self._make(newest, report)
        except TooFewRunsError as error:
            yield f"Made no candidate. {error}"
        except _OverruledError:
            yield "Stopped, since the networks were changed meanwhile."

    def _judge(self, candidate: Registered, until: datetime, report: Report) -> Iterator[str]:
        sources, rival = stored_sources(self.store, self.product), self._active
        if verdict := judge(self._load(candidate), self._load(rival), sources, until, report):
            with self._unless_overruled() as connection:
                registry.record_verdict(connection, candidate, verdict)
            self._active = candidate if verdict.has_won else rival
            yield _describe(verdict, candidate, rival)

    def _make(self, until: datetime, report: Report) -> str:
        active = self._load(self._active)  # first, since it explains a missing PyTorch
        from workers.networks.fine_tuning.candidate import make_candidate

        content = make_candidate(active, stored_sources(self.store, self.product), until, report)
        add = store_network(self.store, self.product, content, "The candidate", trial="open")
        with self._unless_overruled() as connection:
            candidate = add(connection)
            registry.drop_past_candidates(connection, self.product.name, self.product.settings.fine_tuning.keep)
        return f"Network {candidate.number} is on trial in the runs after {format_time(until)}."

    def _load(self, network: Registered) -> Network:
        return load_network(registry.read_weights(self.store.objects, network), self.product, self.device)

    @contextmanager
    def _unless_overruled(self) -> Iterator[Connection]:
        with self.publishing() as connection:
            if registry.list_networks(connection, self.product.name) != self._known:
                raise _OverruledError
            yield connection
            self._known = registry.list_networks(connection, self.product.name)

    def _check_retention(self) -> None:
        """Otherwise candidates would learn from less than was asked for, and might wait for their trial for ever."""
        window, retention = self.product.settings.fine_tuning.window, self.retention
        if any(age is not None and age < window for age in (retention.members, retention.runs, retention.history)):
            raise InputError(
                f"Fine-tuning reads {format_duration(window)} of members, which `retention` does not keep. "
                "Keep them longer, or shorten fine_tuning.window."
            )


def _describe(verdict: TrialResult, candidate: Registered, rival: Registered) -> str:
    outcome = "takes over from" if verdict.has_won else "did not clearly beat"
    scores = f"CRPS {verdict.crps:#.4g} against {verdict.active_crps:#.4g} {rival.details['variable']['units']}"
    return f"Network {candidate.number} {outcome} network {rival.number}: {scores} on {verdict.runs} later runs."
