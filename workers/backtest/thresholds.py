"""The thresholds of the Brier score, where the user names none."""

import math

import numpy as np

from workers.backtest.feed import Feed
from workers.sources.source import TRUTH

_SAMPLE_VALUES = 200_000


def choose_thresholds(feed: Feed, first_run: int) -> tuple[float, ...]:
    """Round values near the first and ninth decile of a sample of the truth. For rain and wind: median and ninth."""
    times = [time for time in feed.truth_times if time >= feed.runs[first_run]]
    if not times:
        return ()
    wanted = min(max(_SAMPLE_VALUES // feed.product.domain.size, 12), 200)
    # Drawn at random, since a fixed stride could meet only one hour of the day.
    chosen = np.sort(np.random.default_rng(0).permutation(len(times))[:wanted])
    fields = [field.values[0] for field in feed.sources[TRUTH].read([times[index] for index in chosen])]
    values = np.concatenate([np.empty(0), *fields])
    bound = feed.product.settings.variable.lower_bound
    values = values[values > (-np.inf if bound is None else bound)]
    if not len(values):
        return ()
    low, high = np.quantile(values, [0.1 if bound is None else 0.5, 0.9])
    digits = -math.floor(math.log10((high - low) / 4)) if high > low else 1
    if feed.product.settings.variable.is_temperature:
        digits = max(digits, 0)
    return tuple(sorted({round(float(low), digits), round(float(high), digits)}))
