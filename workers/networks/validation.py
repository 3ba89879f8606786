"""Which runs a network is trained on and which judge it, and whether it has clearly won."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

import numpy as np
from scipy.special import stdtrit

from adaweather.errors import InputError
from adaweather.times import format_time, valid_time
from workers.networks.history import RoundKey

LEAST_PERIODS = 3
"""Fewer cannot tell a gain from luck."""
_MOST_PERIODS = 10
"""Neighbouring runs share their weather, so a gain is judged by longer periods where there are any."""
_CONFIDENCE = 0.95
FEW_RUNS = 100
"""With fewer, the last fifth would mislead, so each run validates in turn."""
_FOLDS = 4
_VALIDATION_SHARE = 0.2


@dataclass(frozen=True)
class Split:
    validation: frozenset[datetime] = frozenset()
    """The init times of the validation runs."""
    hidden: frozenset[datetime] = frozenset()
    """Valid times whose truth training must not see."""

    def trains_on(self, key: RoundKey) -> bool:
        return key.init_time not in self.validation and valid_time(*key) not in self.hidden


def split_runs(runs: Sequence[datetime], leads: Sequence[int], validate_from: datetime | None) -> list[Split]:
    """A split for each network to train. The first network is the result, and any others only stand in for it."""
    if validate_from is None and len(runs) < FEW_RUNS:
        folds = _stretches(runs, _FOLDS)
        seen = [frozenset(valid_time(run, lead) for run in fold for lead in leads) for fold in folds]
        return [Split(), *(Split(frozenset(fold), times) for fold, times in zip(folds, seen, strict=True))]
    first = validate_from or runs[-round(_VALIDATION_SHARE * len(runs))]
    if not runs[0] < first <= runs[-1]:
        raise InputError(
            "Training and validation each need a run with truth. "
            f"Put --validate-from after {format_time(runs[0])} and no later than {format_time(runs[-1])}."
        )
    return [Split(frozenset(run for run in runs if run >= first))]


def number_periods(keys: Sequence[RoundKey]) -> dict[datetime, int]:
    """The period of each run that has one of these validation cases."""
    periods = _stretches(sorted({key.init_time for key in keys}), _MOST_PERIODS)
    return {run: number for number, period in enumerate(periods) for run in period}


def is_clear_gain(gains: np.ndarray) -> bool:
    """A one-sided t-test on the gain in each period."""
    if len(gains) < LEAST_PERIODS:
        return False
    critical_value = stdtrit(len(gains) - 1, _CONFIDENCE)
    return bool(gains.mean() > critical_value * gains.std(ddof=1) / len(gains) ** 0.5)


def _stretches(runs: Sequence[datetime], most: int) -> list[Sequence[datetime]]:
    """Cuts the runs into at most this many unbroken stretches of nearly equal length."""
    count = min(most, len(runs))
    return [runs[len(runs) * part // count : len(runs) * (part + 1) // count] for part in range(count)]
