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

_SAMPLE_TIMES, _SAMPLE_CELLS = 100, 2000


class Timeline(NamedTuple):
    runs: list[datetime]
    truth: Source
    truth_times: list[datetime]
    """The valid times that have observations and that some run forecasts."""

    @classmethod
    def of(cls, replay: Replay) -> "Timeline":
        product, offers = replay.context.product, replay.offers
        offered = {time for name in product.settings.experts for time in offers[name].fingerprints}
        if not (runs := sorted(filter(product.settings.has_run_at, offered))):
            cure = f"{product.name!r} has no runs to test on. Check its experts' paths."
            raise InputError(" ".join([cure, *dict.fromkeys(replay.problems)]))
        times = forecast_times(offers[TRUTH].fingerprints, [*map(to_hours, runs)], product.settings.leads)
        return cls(runs, offers[TRUTH].source, times)


def forecast_times(times: Iterable[datetime], run_hours: ArrayLike, leads: ArrayLike) -> list[datetime]:
    """Those of the times that these runs forecast, in order."""
    wanted = set(np.unique(3600 * np.add.outer(run_hours, leads)).tolist())
    return sorted(time for time in times if time.timestamp() in wanted)


def read_truth(source: Source, times: Sequence[datetime], cells: np.ndarray) -> Arrays:
    """`(time, cell)` of any variable at these rising times, with NaN for what is missing."""
    hours, shape = np.array([*map(to_hours, times)]), (len(times), len(cells))
    found: Arrays = defaultdict(lambda: np.full(shape, np.nan, np.float32))
    for fields in source.read(times) if times else ():
        _, places, own = np.intersect1d(hours, to_hours(fields.time) + fields.leads, True, return_indices=True)
        found[fields.variable][places] = fields.values[:, 0, cells][own]
    return found


def choose_thresholds(
    timeline: Timeline, first_run: int, cells: int, variables: dict[str, Variable]
) -> dict[str, tuple[float, ...]]:
    """For the Brier score, from a sample of the truth."""
    times = [time for time in timeline.truth_times if time >= timeline.runs[first_run]]
    sample = read_truth(
        timeline.truth, [times[at] for at in _draw(len(times), _SAMPLE_TIMES)], _draw(cells, _SAMPLE_CELLS)
    )
    return {name: _round_deciles(sample[name].astype(float), variable) for name, variable in variables.items()}


def _round_deciles(values: np.ndarray, variable: Variable) -> tuple[float, ...]:
    """Near the first and the ninth. With a lower bound, the median and the ninth of what lies above it."""
    bound = variable.minimum
    values = values[values > (-np.inf if bound is None else bound)]
    if variable.circle or not len(values):
        return ()
    low, high = np.quantile(values, [0.1 if bound is None else 0.5, 0.9])
    digits = -math.floor(math.log10((high - low) / 4)) if high > low else 1
    if variable.is_temperature:
        digits = max(digits, 0)
    return tuple(sorted({round(float(low), digits), round(float(high), digits)} - {variable.maximum}))


def _draw(total: int, wanted: int) -> np.ndarray:
    """At random, since a fixed stride could meet only one hour of the day, or one meridian."""
    return np.sort(np.random.default_rng(0).permutation(total)[:wanted])
