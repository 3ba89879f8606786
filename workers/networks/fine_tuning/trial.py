"""Runs a candidate beside the active network, on runs that neither has seen."""

from collections.abc import Mapping
from datetime import datetime, timedelta

import numpy as np

from adaweather.progress import Report
from adaweather.store.registry import TrialResult
from models.crps import ensemble_crps
from workers.networks.history import RoundKey, TooFewRunsError, TrainingHistory, Verified
from workers.networks.network import Network
from workers.networks.validation import is_clear_gain, number_periods
from workers.product import Product
from workers.sources.source import Source


def finished_trial(
    product: Product, sources: Mapping[str, Source], variable: str, trained_until: datetime, until: datetime
) -> TrainingHistory | None:
    """The runs after `trained_until`, as the run at `until` knew them, or None while too few have all their truth.

    A candidate is judged only once, since a second look would give luck a second chance.
    """
    first_unseen = trained_until + timedelta(seconds=1)
    try:
        history = TrainingHistory(product, sources, variable, until, first_unseen, known_at=until)
    except TooFewRunsError:
        return None
    if len(history.finished_runs) < product.settings.fine_tuning.trial_runs:
        return None
    return history


def judge(candidate: Network, active: Network, trial: TrainingHistory, report: Report) -> TrialResult | None:
    """Compares the two where both have a forecast. Returns None if too few of the runs have such cells."""
    sums: dict[RoundKey, tuple[float, float, int]] = {}
    for case in trial.stream():
        crps = np.stack([_crps(candidate, case), _crps(active, case)])
        shared = ~np.isnan(crps).any(axis=0)
        if shared.any():
            candidate_sum, active_sum = crps[:, shared].sum(axis=1)
            sums[case.key] = candidate_sum, active_sum, shared.sum()
        report(trial.runs.index(case.key.init_time), len(trial.runs))

    period_of_run = number_periods(list(sums))
    if len(period_of_run) < active.product.settings.fine_tuning.trial_runs:
        return None
    periods = [period_of_run[key.init_time] for key in sums]
    candidate_crps, active_crps, cells = (np.bincount(periods, column) for column in np.transpose([*sums.values()]))
    has_won = is_clear_gain((active_crps - candidate_crps) / cells) and candidate_crps.sum() < active_crps.sum()
    return TrialResult(
        has_won=bool(has_won),
        runs=len(period_of_run),
        crps=float(candidate_crps.sum() / cells.sum()),
        active_crps=float(active_crps.sum() / cells.sum()),
    )


def _crps(network: Network, case: Verified) -> np.ndarray:
    """Each cell's CRPS of the members that the network would have given to the blend."""
    one_lead = {
        variable: {expert: members[None] for expert, members in by_expert.items()}
        for variable, by_expert in case.members.items()
    }
    prediction = network.predict(one_lead, case.key.init_time, np.array([case.key.lead_hours]))
    plain_crps, _ = ensemble_crps(prediction.members[0], case.truth)
    return plain_crps
