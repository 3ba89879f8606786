"""Fine-tuning on what a service has stored. Each result is published as it comes, so a kill loses one at most."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass

from sqlalchemy import Connection

from adaweather.config.operations import RetentionSettings
from adaweather.errors import InputError
from adaweather.progress import Report, ignore
from adaweather.store import Store, registry, runs
from adaweather.store.registry import Registered, TrialResult
from adaweather.times import format_duration, format_time
from adaweather.words import with_units
from workers.networks.fine_tuning.contest import Contest, TrialBegan, TrialEnded
from workers.networks.history import TooFewRunsError
from workers.networks.network import Network, load_network
from workers.networks.service import check_network, serving_network, store_network, stored_sources, variable_of
from workers.product import Product


class _OverruledError(Exception):
    """Someone else has changed the networks during the step."""


@dataclass(frozen=True)
class FineTuner:
    store: Store
    product: Product
    retention: RetentionSettings
    device: str | None
    publishing: Callable[[], AbstractContextManager[Connection]]

    def step(self, report: Report = ignore, *, at_once: bool = False) -> Iterator[str]:
        """Takes one step of the `Contest` at the newest run, and says in sentences what it did."""
        name = self.product.name
        with self.store.database.read() as connection:
            active = serving_network(connection, name, self.product.settings.method)
            run_span = runs.run_span(connection, name)
            registered = registry.list_networks(connection, name)
        if not active or not run_span:
            yield f"{name} has no runs or uses no network, so there is nothing to fine-tune."
            return
        self._check_retention()
        if variable_of(active) not in self.product.settings.variables:
            # This explains the misfit.
            check_network(self.store, self.product, active)

        _, newest_run = run_span
        try:
            for event in _StoredContest(self, active, registered).step(newest_run, report, at_once=at_once):
                yield _describe(event)
        except TooFewRunsError as error:
            yield f"Made no candidate. {error}"
        except _OverruledError:
            yield "Stopped, since the networks were changed meanwhile."

    def _check_retention(self) -> None:
        """With too few runs kept, candidates would learn from less than was asked for, and might never be judged."""
        window = self.product.settings.fine_tuning.window
        ages = self.retention.members, self.retention.runs, self.retention.history
        if any(age is not None and age < window for age in ages):
            raise InputError(
                f"Fine-tuning reads {format_duration(window)} of members, which `retention` does not keep. "
                "Keep them longer, or shorten fine_tuning.window."
            )


class _StoredContest(Contest[Registered]):
    """Keeps its networks in the store's registry."""

    def __init__(self, tuner: FineTuner, active: Registered, registered: list[Registered]) -> None:
        candidates = [network for network in registered if network.trial]
        super().__init__(
            product=tuner.product,
            sources=stored_sources(tuner.store, tuner.product),
            variable=variable_of(active),
            active=active,
            on_trial=[network for network in candidates if network.trial == "open"],
            trained_until=max(network.train_until for network in (active, *candidates)),
        )
        self._tuner = tuner
        self._registered = registered
        """The registry as this step last saw or left it."""

    def load(self, entry: Registered) -> Network:
        return load_network(registry.read_weights(self._tuner.store.objects, entry), self.product, self._tuner.device)

    def keep(self, content: bytes) -> Registered:
        register = store_network(self._tuner.store, self.product, content, "The candidate", trial="open")
        with self._unless_overruled() as connection:
            candidate = register(connection)
            registry.drop_past_candidates(connection, self.product.name, self.product.settings.fine_tuning.keep)
        return candidate

    def record(self, candidate: Registered, result: TrialResult) -> None:
        with self._unless_overruled() as connection:
            registry.record_trial_result(connection, candidate, result)

    @contextmanager
    def _unless_overruled(self) -> Iterator[Connection]:
        """A transaction that refuses to undo what an operator did while the step was at work."""
        with self._tuner.publishing() as connection:
            if registry.list_networks(connection, self.product.name) != self._registered:
                raise _OverruledError
            yield connection
            self._registered = registry.list_networks(connection, self.product.name)


def _describe(event: TrialBegan[Registered] | TrialEnded[Registered]) -> str:
    candidate = event.candidate
    if isinstance(event, TrialBegan):
        return f"Network {candidate.number} is on trial in the runs after {format_time(candidate.train_until)}."
    rival, result = event.rival, event.result
    outcome = "takes over from" if result.has_won else "did not clearly beat"
    scores = with_units(
        f"CRPS {result.crps:#.4g} against {result.active_crps:#.4g}", rival.details["variable"]["units"]
    )
    return f"Network {candidate.number} {outcome} network {rival.number}: {scores} on {result.runs} later runs."
