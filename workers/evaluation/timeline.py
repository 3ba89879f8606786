"""The runs and the observations that a backtest has, and the thresholds that suit those observations."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence
from datetime import datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from adaweather.config.source import TRUTH
from adaweather.errors import InputError
from adaweather.times import to_hours
from adaweather.variable import Variable
from models.method import Arrays
from workers.engine.replay import Replay
from workers.sources.source import Source

_SAMPLE_TIMES = 100
_SAMPLE_CELLS = 2000
"""Thresholds are round numbers, so a sample of this size is enough to choose them."""


class Timeline(NamedTuple):
    runs: list[datetime]
    """The init times at which some expert has a run, in order."""
    truth: Source
    truth_times: list[datetime]
    """The valid times that have observations and that some run forecasts."""

    @classmethod
    def of(cls, replay: Replay) -> "Timeline":
        settings = replay.context.product.settings
        offered = {time for expert in settings.experts for time in replay.offers[expert].fingerprints}
        runs = sorted(filter(settings.has_run_at, offered))
        if not runs:
            cure = f"{replay.context.product.name!r} has no runs to test on. Check its experts' paths."
            raise InputError(" ".join([cure, *dict.fromkeys(replay.problems)]))
        truth = replay.offers[TRUTH]
        return cls(runs, truth.source, forecast_times(truth.fingerprints, hours_of(runs), settings.leads))


def hours_of(times: Iterable[datetime]) -> np.ndarray:
    """The times as hours since 1970."""
    return np.array([to_hours(time) for time in times])


def forecast_times(times: Iterable[datetime], run_hours: ArrayLike, leads: ArrayLike) -> list[datetime]:
    """Picks the times that some lead of these runs forecasts, and puts them in order."""
    valid_hours = np.unique(np.add.outer(run_hours, leads))
    valid_seconds = set((3600 * valid_hours).tolist())
    return sorted(time for time in times if time.timestamp() in valid_seconds)


def read_truth(source: Source, times: Sequence[datetime], cells: np.ndarray) -> Arrays:
    """Each variable's `(time, cell)` at these rising times. What is missing is NaN, even a whole variable."""
    truth: Arrays = defaultdict(lambda: np.full((len(times), len(cells)), np.nan, np.float32))
    if not times:
        return truth
    hours = hours_of(times)
    for fields in source.read(times):
        observed_hours = to_hours(fields.time) + fields.leads
        _, wanted, offered = np.intersect1d(hours, observed_hours, assume_unique=True, return_indices=True)
        truth[fields.variable][wanted] = fields.values[:, 0, cells][offered]
    return truth


def choose_thresholds(
    timeline: Timeline, first_run: int, cells: int, variables: dict[str, Variable]
) -> dict[str, tuple[float, ...]]:
    """Up to two thresholds for each variable's Brier score, from a sample of the scored period's truth."""
    times = [time for time in timeline.truth_times if time >= timeline.runs[first_run]]
    sampled_times = [times[index] for index in _draw(len(times), _SAMPLE_TIMES)]
    sample = read_truth(timeline.truth, sampled_times, _draw(cells, _SAMPLE_CELLS))
    return {name: _round_deciles(sample[name].ravel(), variable) for name, variable in variables.items()}


def _round_deciles(values: np.ndarray, variable: Variable) -> tuple[float, ...]:
    """Round numbers near the first and the ninth decile.

    Values pile up on a lower bound, as dry days do. With one, the median and the ninth decile of those above it count.
    """
    minimum = -math.inf if variable.minimum is None else variable.minimum
    maximum = math.inf if variable.maximum is None else variable.maximum
    above = values[values > np.float32(minimum)].astype(float)
    if variable.circle or not len(above):
        return ()
    low_level = 0.1 if variable.minimum is None else 0.5
    low, high = np.quantile(above, [low_level, 0.9]).tolist()

    # The last digit is worth at most a quarter of the distance between the two.
    precision = (high - low) / 4
    if variable.minimum is None and variable.likely_error:
        # Such values may lie far apart and still be well forecast, so 257 K must not become 260 K.
        precision = min(precision, variable.likely_error)
    digits = -math.floor(math.log10(precision)) if precision else 1
    # Adding zero turns -0.0 into 0.0.
    thresholds = {round(decile, digits) + 0.0 for decile in (low, high) if decile < np.float32(maximum)}
    # Every value exceeds a threshold below the minimum, and none exceeds the maximum.
    return tuple(sorted(threshold for threshold in thresholds if minimum <= threshold < maximum))


def _draw(total: int, wanted: int) -> np.ndarray:
    """Rising indices, drawn at random: a fixed stride could meet only one hour of the day, or one meridian."""
    return np.sort(np.random.default_rng(0).permutation(total)[:wanted])
