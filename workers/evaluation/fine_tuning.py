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
from workers.networks.fine_tuning.trial import judge
from workers.networks.history import TooFewRunsError
from workers.sources import open_source


class Trial(NamedTuple):
    card: Card
    judged_until: datetime
    verdict: TrialResult
    winner: Network | None


def play_trials(active: Network, runs: Sequence[datetime], report: Report) -> Iterator[Trial]:
    """A step follows each run, and sees only what that run could."""
    from workers.networks.fine_tuning.candidate import make_candidate

    sources = {name: open_source(active.product, name) for name in active.product.settings.sources}
    for source in sources.values():
        source.replaying = True
    settings, trained_until, waiting = active.product.settings.fine_tuning, active.train_until, list[Network]()
    for done, run in enumerate(runs[:-1]):
        for candidate in waiting.copy():
            if verdict := judge(candidate, active, sources, run, ignore):
                waiting.remove(candidate)
                active = replace(candidate, judged_until=run) if verdict.has_won else active
                yield Trial(candidate.card, run, verdict, active if verdict.has_won else None)
        if settings.is_due(trained_until, run):
            with suppress(TooFewRunsError):
                content = make_candidate(active, sources, run, ignore)
                waiting.append(load_network(content, active.product, active.device))
                trained_until = run
        report(done + 1, len(runs) - 1)


def trial_table(trials: Sequence[Trial], variable: str) -> pd.DataFrame:
    return pd.DataFrame(
        {"network": card.kind, "trained_until": card.train_until, "judged_until": until, **verdict._asdict()}
        for card, until, verdict, _ in trials
        if card.variable.name == variable
    )
