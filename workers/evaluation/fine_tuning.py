"""Fine-tuning as a service would have done it. A network depends on no blend, so all can be made before the replay."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from typing import NamedTuple

import pandas as pd

from adaweather.progress import Report, ignore
from adaweather.store.registry import TrialResult
from workers.networks import Network, load_network
from workers.networks.card import Card
from workers.networks.fine_tuning.contest import Contest, TrialEnded
from workers.networks.history import TooFewRunsError
from workers.sources import open_source


class Trial(NamedTuple):
    card: Card
    """The candidate's."""
    judged_until: datetime
    result: TrialResult
    winner: Network | None
    """The candidate, if it took over. One that lost is not kept in memory."""


class _ContestInMemory(Contest[Network]):
    def load(self, entry: Network) -> Network:
        return entry

    def keep(self, content: bytes) -> Network:
        return load_network(content, self.product, self.active.device)

    def record(self, candidate: Network, result: TrialResult) -> None:
        """`play_trials` hands the results on, so there is nothing to keep."""


def play_trials(network: Network, runs: Sequence[datetime], report: Report) -> Iterator[Trial]:
    """Takes a step after each run but the last, after which no winner could serve."""
    product = network.product
    sources = {name: open_source(product, name) for name in product.settings.sources}
    for source in sources.values():
        source.replaying = True
    contest = _ContestInMemory(product, sources, network.variable, network, [], network.train_until)
    for done, run in enumerate(runs[:-1], 1):
        with suppress(TooFewRunsError):
            for event in contest.step(run, ignore):
                if isinstance(event, TrialEnded):
                    winner = replace(event.candidate, judged_until=run) if event.result.has_won else None
                    yield Trial(event.candidate.card, run, event.result, winner)
        report(done, len(runs) - 1)


def trial_table(trials: Sequence[Trial], variable: str) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "network": trial.card.kind,
            "trained_until": trial.card.train_until,
            "judged_until": trial.judged_until,
            **trial.result._asdict(),
        }
        for trial in trials
        if trial.card.variable.name == variable
    )
