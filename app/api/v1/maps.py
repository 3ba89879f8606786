"""What a map can show, as one number for each cell."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from pydantic import model_validator

from adaweather.errors import InputError, NotFoundError, suggest
from adaweather.words import with_units
from app.api.reading import distribution, scoring
from app.api.reading.blocks import Reduce
from app.api.reading.runs import IssuedRun
from app.api.reading.views import VariableView
from app.api.web.parameters import Level, Parameters, Range, Text, Threshold

Kind = Literal["quantile", "mean", "spread", "probability", "weight", "leader", "crps", "skill"]

# The kinds that each parameter suits. Alone, it implies the first.
_SUITS: dict[str, tuple[Kind, ...]] = {
    "quantile": ("quantile",),
    "threshold": ("probability",),
    "between": ("probability",),
    "expert": ("weight", "crps", "skill"),
}


class Subject(Parameters):
    kind: Kind | None = None
    """`spread` is the 90% less the 10% quantile, and `leader` the component with the most weight. `crps` and `skill`
    (1 - blend / expert) span all history at this lead, whichever run is named."""
    quantile: Level | None = None
    """The level."""
    threshold: Threshold | None = None
    """Map the chance of more than this."""
    between: Range | None = None
    """Map the chance of more than the first value and at most the second; of a direction, clockwise."""
    expert: Text | None = None
    """Whose `weight` or `crps`, or against whom the `skill`: by default the raw expert that is hardest to beat."""

    @model_validator(mode="after")
    def _settle_kind(self) -> "Subject":
        named = [name for name in _SUITS if getattr(self, name) is not None]
        if len(named) > 1:
            raise ValueError(f"A map shows one thing. Give only one of {' and '.join(named)}.")
        if not named:
            self.kind = self.kind or "quantile"
            return self
        kinds = _SUITS[named[0]]
        self.kind = self.kind or kinds[0]
        if self.kind not in kinds:
            raise ValueError(f"{named[0]} goes with kind={' or '.join(kinds)}, not {self.kind}.")
        return self


class Map(NamedTuple):
    kind: Kind
    label: str
    units: str
    values: np.ndarray
    categories: tuple[str, ...] = ()


@dataclass(frozen=True)
class Mapper:
    """Draws a map. Each kind has a method of its name, with an underscore in front."""

    variable: VariableView
    run: IssuedRun
    lead: int
    cells: np.ndarray
    units: str
    subject: Subject

    def draw(self) -> Map:
        return getattr(self, f"_{self.subject.kind}")()

    def _quantile(self) -> Map:
        level = self.subject.quantile or 0.5
        values = self.variable.express(self._summary(level)[:, 1], self.units)
        return Map("quantile", "median" if level == 0.5 else f"{level:g} quantile", self.units, values)

    def _mean(self) -> Map:
        return Map("mean", "mean", self.units, self.variable.express(self._summary()[:, 0], self.units))

    def _spread(self) -> Map:
        _, low, high = self._summary(0.1, 0.9).T
        spread = (high - low) * self.variable.scale(self.units)
        return Map("spread", "width of the central 80% interval", self.units, spread)

    def _probability(self) -> Map:
        threshold = self.subject.threshold
        between = self.subject.between
        if between is not None:
            label = with_units(f"chance of {between[0]:g} to {between[1]:g}", self.units)
            ends = self.variable.to_own_range(between, self.units)
            return Map("probability", label, "1", self._chance(distribution.chance_between, *ends).round(6))
        if threshold is None:
            raise InputError("A map of probability needs a threshold, or a range as between=20,25.")
        label = with_units(f"chance of more than {threshold:g}", self.units)
        below = self._chance(distribution.cdf, self.variable.to_own_units(threshold, self.units))
        return Map("probability", label, "1", (1 - below).round(6))

    def _weight(self) -> Map:
        name = self._named(self.run.components)
        if name is None:
            raise InputError(f"Say whose weight with expert=. {suggest('', self.run.components)}")
        column = self.run.components.index(name)
        return Map("weight", f"weight of {name}", "1", self._from_weights(lambda weights: weights[..., column]))

    def _leader(self) -> Map:
        def sole_leader(weights: np.ndarray) -> np.ndarray:
            tied = (weights == weights.max(axis=-1, keepdims=True)).sum(axis=-1) > 1
            return np.where(tied, np.nan, weights.argmax(axis=-1))

        leaders = self._from_weights(sole_leader)
        return Map("leader", "component with the most weight", "1", leaders, self.run.components)

    def _crps(self) -> Map:
        expert = self._named(self.variable.product.expert_list)
        crps = scoring.crps_map(self.variable, self.lead, self.cells, expert)
        label = f"empirical-CDF CRPS of {expert}" if expert else "CRPS of the served distribution"
        return Map("crps", label, self.units, crps * self.variable.scale(self.units))

    def _skill(self) -> Map:
        expert = self._named(self.variable.product.expert_list)
        skill = scoring.skill_map(self.variable, self.lead, self.cells, expert)
        return Map("skill", f"CRPS skill over {expert or 'the best raw expert'}", "1", skill)

    def _summary(self, *levels: float) -> np.ndarray:
        return self.run.summarise((self.lead,), self.cells, levels)[0]

    def _chance(self, chance: Callable[..., np.ndarray], *limits: float) -> np.ndarray:
        return self._read("quantiles", lambda table: chance(table, self.run.levels, *limits, self.run.circle))

    def _from_weights(self, choose: Reduce) -> np.ndarray:
        """What `choose` makes of each cell's weights, or NaN where nothing was mixed."""
        return self._read("weights", lambda weights: np.where(weights.any(axis=-1), choose(weights), np.nan))

    def _read(self, name: str, reduce: Reduce) -> np.ndarray:
        return self.run.read(name, (self.lead,), self.cells, reduce)[0]

    def _named(self, known: Sequence[str]) -> str | None:
        """The expert that was asked for, if any. It must be one of those known."""
        name = self.subject.expert
        if name is not None and name not in known:
            raise NotFoundError(f"There is no expert {name!r}. {suggest(name, known)}")
        return name
