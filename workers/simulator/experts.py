"""Five invented ensembles. Each is biased and too narrow, and each is the best somewhere or at some time."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from adaweather.domain import Grid
from workers.simulator.geography import Geography
from workers.simulator.noise import SmoothNoise
from workers.simulator.weather import STEP_HOURS, Moment

MEMBERS = {"small": (6, 12, 10, 8, 8), "paper": (16, 64, 48, 50, 50)}
_SHARED_VARIANCE = 0.4
_LEAD_PERSISTENCE = 0.7


@dataclass(frozen=True)
class Expert:
    name: str
    description: str
    at_home: Callable[[Geography, Moment], np.ndarray]
    """From 0 where and when it is at its worst to 1 at its best."""
    bias: float
    """Kelvin, over land."""
    daily_cycle: float
    """The share of the daily cycle that it adds or misses."""
    dispersion: float
    """Its spread over its error."""
    joins: float = 0.0
    """The share of the archive that passes before its first run."""
    upgrade: float = 0.0
    """What its bias gains halfway through."""
    new_bias: float = 0.0
    """What its bias gains, and below the factor on its errors and spread, once the experts change."""
    new_error: float = 1.0
    change_days: float = 1.0
    """How long that takes."""

    def change(self, days_since: np.ndarray | float) -> tuple[np.ndarray, np.ndarray]:
        """The gain in its bias and the factor on its errors, so long after the experts began to change."""
        share = np.clip((days_since + 1) / self.change_days, 0, 1)
        return share * self.new_bias, 1 + share * (self.new_error - 1)


EXPERTS = (
    Expert(
        "sim_heron",
        "best at sea and on the coasts",
        lambda land, _: expit(2 * (1.2 - land.inland)),
        bias=-0.5,
        daily_cycle=-0.12,
        dispersion=0.7,
        new_bias=0.5,
        new_error=0.6,
    ),
    Expert(
        "sim_ibex",
        "best in the mountains",
        lambda land, _: np.tanh(land.elevation / 1200),
        bias=0.3,
        daily_cycle=0.08,
        dispersion=0.75,
        new_bias=-1.2,
    ),
    Expert(
        "sim_koel",
        "best in the monsoon and the south",
        lambda land, air: np.maximum(air.monsoon, 0.8 * expit((17 - land.latitude) / 2)),
        bias=0.5,
        daily_cycle=-0.05,
        dispersion=0.6,
    ),
    Expert(
        "sim_myna",
        "best on the northern plains in winter; turns warm halfway through",
        lambda land, air: (0.4 + 0.6 * air.winter) * land.near([(72, 28), (78, 26.5), (88, 24)], 5),
        bias=-0.2,
        daily_cycle=0.04,
        dispersion=0.65,
        upgrade=1.3,
    ),
    Expert(
        "sim_otter",
        "good everywhere, more so in summer; joins after a quarter of the archive",
        lambda land, air: np.full_like(land.land, 0.7 - 0.25 * air.winter),
        bias=-0.3,
        daily_cycle=-0.04,
        dispersion=0.55,
        joins=0.25,
        new_bias=1.5,
        new_error=2.5,
        change_days=60,
    ),
)


class SimulatedExperts:
    """Makes the experts' runs from the weather that is to come."""

    def __init__(self, grid: Grid, geography: Geography, members: Sequence[int], seed: int) -> None:
        self._geography, self._members, self._seed = geography, members, seed
        self._noise = SmoothNoise(grid, 2.5)
        patterns = self._noise.field(self._noise.draw(np.random.default_rng([seed, 1]), len(EXPERTS)))
        mountains = np.tanh(geography.elevation / 2000)
        self._bias_patterns = patterns * (0.3 + 0.4 * mountains * geography.roughness)
        self._difficulty = 0.4 + 0.5 * geography.land + 0.5 * mountains

    def run(
        self, day: int, days: int, future: Sequence[Moment], changes: float
    ) -> Iterator[tuple[Expert, int, np.ndarray]]:
        """Each expert's `(member, latitude, longitude)` at each step of `future`, with the step's index.

        The experts change from the day `changes` on.
        """
        shared = self._noise.series(np.random.default_rng([self._seed, 2, day]), _LEAD_PERSISTENCE)
        shared_errors = [next(shared) for _ in future]
        for index, (expert, members) in enumerate(zip(EXPERTS, self._members, strict=True)):
            if day < int(expert.joins * days):
                continue
            shift, factor = expert.change(day - changes)
            own = self._noise.series(np.random.default_rng([self._seed, 3, day, index]), _LEAD_PERSISTENCE)
            scatter = self._noise.series(np.random.default_rng([self._seed, 4, day, index]), _LEAD_PERSISTENCE, members)
            for step, air in enumerate(future):
                error = _SHARED_VARIANCE**0.5 * shared_errors[step] + (1 - _SHARED_VARIANCE) ** 0.5 * next(own)
                values = self._noise.field(error + expert.dispersion * next(scatter))
                values *= (factor * self._error_size(expert, air, STEP_HOURS * (step + 1))).astype(np.float32)
                values += (air.temperature + self._bias(index, air, shift, upgraded=day >= days // 2)).astype(
                    np.float32
                )
                yield expert, step, values

    def _error_size(self, expert: Expert, air: Moment, lead_hours: int) -> np.ndarray:
        handicap = 1.45 - 0.75 * expert.at_home(self._geography, air)
        return self._difficulty * air.unrest * handicap * (0.65 + lead_hours / 110)

    def _bias(self, index: int, air: Moment, shift: np.ndarray, *, upgraded: bool) -> np.ndarray:
        expert = EXPERTS[index]
        offset = (expert.bias + upgraded * expert.upgrade + shift + self._bias_patterns[index]) * self._difficulty
        return offset + expert.daily_cycle * air.daily_cycle
