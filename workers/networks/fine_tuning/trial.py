"""Runs a candidate beside the active network, on runs that neither has seen."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np

from adaweather.progress import Report
from adaweather.store.registry import TrialResult
from models.crps import ensemble_crps
from workers.networks.history import TooFewRunsError, TrainingHistory, Verified
from workers.networks.network import Network
from workers.networks.validation import is_clear_gain, number_periods
from workers.sources.source import Source


def judge(
    candidate: Network, active: Network, sources: Mapping[str, Source], until: datetime, report: Report
) -> TrialResult | None:
    """By what the run at `until` could know. None while that is too little: a second look would let luck win."""
    settings = active.product.settings.fine_tuning
    first = max(candidate.train_until, active.train_until) + timedelta(seconds=1)
    try:
        history = TrainingHistory(active.product, sources, active.variable, until, first, known_at=until)
    except TooFewRunsError:
        return None
    if len(history.finished_runs) < settings.trial_runs:
        return None
    sums = {}
    for case in history.stream():
        crps = np.stack([_crps(candidate, case), _crps(active, case)])
        if (shared := ~np.isnan(crps).any(axis=0)).any():
            sums[case.key] = (*crps[:, shared].sum(axis=1), shared.sum())
        report(history.runs.index(case.key.init_time), len(history.runs))
    if len(periods := number_periods(list(sums))) < settings.trial_runs:
        return None
    numbers = [periods[key.init_time] for key in sums]
    own, others, cells = (np.bincount(numbers, column) for column in np.transpose([*sums.values()]))
    has_won = is_clear_gain((others - own) / cells) and own.sum() < others.sum()
    return TrialResult(bool(has_won), len(periods), float(own.sum() / cells.sum()), float(others.sum() / cells.sum()))


def _crps(network: Network, case: Verified) -> np.ndarray:
    """Of the members that it would have given to the blend."""
    members = {
        variable: {expert: each[None] for expert, each in given.items()} for variable, given in case.members.items()
    }
    prediction = network.predict(members, case.key.init_time, np.array([case.key.lead_hours]))
    return ensemble_crps(prediction.members[0], case.truth)[0]
