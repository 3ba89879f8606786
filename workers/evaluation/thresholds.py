"""The thresholds of the Brier score, where the user names none."""

import math

import numpy as np

from adaweather.config.source import TRUTH
from workers.evaluation.crew import Crew
from workers.evaluation.feed import History

_SAMPLE_TIMES, _SAMPLE_CELLS = 100, 2000


def choose_thresholds(crew: Crew, history: History, first_run: int) -> tuple[float, ...]:
    """Round values near the first and ninth decile of a sample of the truth. For rain and wind: median and ninth."""
    times, variable = (
        [time for time in history.offered[TRUTH] if time >= history.runs[first_run]],
        history.product.settings.variable,
    )
    chosen = [times[index] for index in _draw(len(times), _SAMPLE_TIMES)]
    values = crew.observe(chosen, _draw(history.product.domain.size, _SAMPLE_CELLS)).astype(float)
    bound = variable.lower_bound
    values = values[values > (-np.inf if bound is None else bound)]
    if not len(values):
        return ()
    low, high = np.quantile(values, [0.1 if bound is None else 0.5, 0.9])
    digits = -math.floor(math.log10((high - low) / 4)) if high > low else 1
    if variable.is_temperature:
        digits = max(digits, 0)
    return tuple(sorted({round(float(low), digits), round(float(high), digits)}))


def _draw(total: int, wanted: int) -> np.ndarray:
    """At random, since a fixed stride could meet only one hour of the day, or one meridian."""
    return np.sort(np.random.default_rng(0).permutation(total)[:wanted])
