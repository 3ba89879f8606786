"""One step of fine-tuning: judge the candidates whose trial is over, and then make a new one if that is due.

The service and the backtest both take this step. They differ only in where they keep their networks.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import Generic, TypeVar

from adaweather.progress import Report
from adaweather.store.registry import Registered, TrialResult
from workers.networks.fine_tuning.trial import finished_trial, judge
from workers.networks.network import Network
from workers.product import Product
from workers.sources.source import Source

Entry = TypeVar("Entry", Registered, Network)
"""A network as it is kept: a row of the registry, or the loaded network itself."""


@dataclass(frozen=True)
class TrialBegan(Generic[Entry]):
    candidate: Entry


@dataclass(frozen=True)
class TrialEnded(Generic[Entry]):
    candidate: Entry
    rival: Entry
    """The network that was active until then."""
    result: TrialResult


@dataclass
class Contest(ABC, Generic[Entry]):
    """The active network of a product, and the candidates for its place."""

    product: Product
    sources: Mapping[str, Source]
    variable: str
    active: Entry
    on_trial: list[Entry]
    trained_until: datetime
    """The last run that the active network or any candidate was trained on."""

    def step(
        self, newest_run: datetime, report: Report, *, at_once: bool = False
    ) -> Iterator[TrialBegan[Entry] | TrialEnded[Entry]]:
        """Sees only what the newest run could know. `at_once` makes a candidate although none is due.

        Raises `TooFewRunsError` if there is too little to make a candidate from. The trials are judged before that.
        """
        for candidate in self.on_trial.copy():
            result = self._judge(candidate, newest_run, report)
            if result is None:
                continue
            self.record(candidate, result)
            self.on_trial.remove(candidate)
            rival = self.active
            if result.has_won:
                self.active = candidate
            yield TrialEnded(candidate, rival, result)

        is_due = at_once or self.product.settings.fine_tuning.is_due(self.trained_until, newest_run)
        if is_due and self.trained_until < newest_run:
            candidate = self.keep(self._make(newest_run, report))
            self.on_trial.append(candidate)
            self.trained_until = newest_run
            yield TrialBegan(candidate)

    @abstractmethod
    def load(self, entry: Entry) -> Network:
        """The network that an entry stands for."""

    @abstractmethod
    def keep(self, content: bytes) -> Entry:
        """Keeps the file of a new candidate."""

    @abstractmethod
    def record(self, candidate: Entry, result: TrialResult) -> None:
        """Keeps the result of a trial."""

    def _judge(self, candidate: Entry, newest_run: datetime, report: Report) -> TrialResult | None:
        """None while the trial goes on. Until it is over, neither network is loaded."""
        trained_until = max(candidate.train_until, self.active.train_until)
        trial = finished_trial(self.product, self.sources, self.variable, trained_until, newest_run)
        if trial is None:
            return None
        return judge(self.load(candidate), self.load(self.active), trial, report)

    def _make(self, newest_run: datetime, report: Report) -> bytes:
        # Loading explains a missing PyTorch, on which the import would merely fail.
        active = self.load(self.active)
        from workers.networks.fine_tuning.candidate import make_candidate

        return make_candidate(active, self.sources, newest_run, report)
