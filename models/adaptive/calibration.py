"""What a forecast was made of, as far as learning needs it, and its packing into the forecast's memo."""

from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import product

import numpy as np

from models.adaptive.blend import Components
from models.adaptive.columns import stack, weigh
from models.adaptive.consensus import maturity
from models.adaptive.priors import SMALL_PRODUCT, Priors, choose_priors, informants, released_priors
from models.adaptive.scale import Scale, is_rain
from models.adaptive.track_record import ExpertSummary
from models.method import Arrays, Setup
from models.space import Space

MOST_SCATTER, MOST_RAIN_SCATTER = 0.6, 0.15
"""In widths, of the components about the regression. Models may differ by far more than the blend errs."""
STEPS = 16
"""Predictors are stored in these parts of a width."""
_KEPT_BITS = np.uint32(0xFFFFC000)
"""Nine of the mantissa: the rest would only defeat compression."""


@dataclass(frozen=True)
class Recipe:
    """Arrays are `(row, 1)` unless said otherwise. Those of `Consensus` have the same meaning here."""

    summary: ExpertSummary
    scale: Scale
    usual_width: np.ndarray
    shift: np.ndarray
    """The predicted error of the consensus."""
    stretch: np.ndarray
    """The predicted width, over the usual one."""
    skew: np.ndarray
    nowcast: np.ndarray
    """The part of the shift that is due to the freshest observations."""
    shift_predictors: np.ndarray
    """`(row, predictor)`, ending with each expert's departure."""
    width_predictors: np.ndarray
    corrections: np.ndarray
    """`(row, expert)`."""
    rounds: np.ndarray
    """`(row, component)`: how many each component's bias rested on."""
    levels: np.ndarray
    """`(row, informant)`: of the other variables."""

    def departures(self, setup: Setup) -> np.ndarray:
        """`(row, component)`, from the regression: 0 for itself, then each expert's.

        An expert shares the consensus's predicted error. A network has made its own prediction of it, and lacks only
        what the freshest observations say.
        """
        departures = stack([np.zeros_like(self.shift), self.shift_predictors[:, -self.corrections.shape[1] :]])
        if setup.network in setup.experts:
            own = [1 + setup.experts.index(setup.network)]
            departures[:, own] -= maturity(self.rounds[:, own]) * (self.shift - self.nowcast)
        return departures

    def components(self, setup: Setup, weights: np.ndarray) -> Components:
        width, departures = self.usual_width * self.stretch, self.departures(setup)
        most_scatter = MOST_RAIN_SCATTER if is_rain(setup) else MOST_SCATTER
        scatter = weigh(departures**2, weights) / (most_scatter * width) ** 2
        centres = self.summary.centre + self.shift + departures / np.sqrt(1 + scatter)
        return Components(Space.of(setup.declaration), centres, weights, width, self.skew)

    def pack(self) -> Arrays:
        numbers = [*self.summary[1:], *self.scale, self.usual_width, self.shift, self.stretch, self.skew, self.nowcast]
        bits = np.ascontiguousarray(stack([*numbers, self.rounds]), np.float32).view(np.uint32)
        tables = [self.shift_predictors / self.usual_width, self.width_predictors, self.corrections / self.usual_width]
        rounded = (bits + (~_KEPT_BITS >> 1) & _KEPT_BITS).view(np.float32)
        return {
            "numbers": np.ascontiguousarray(np.hstack([rounded, self.summary.centre, self.levels], dtype=np.float32)),
            "steps": np.ascontiguousarray(np.rint(STEPS * stack(tables)).clip(-32000, 32000), np.int16),
        }

    @classmethod
    def unpack(cls, memo: Arrays, experts: int, setup: Setup) -> "Recipe":
        """With the predictors of `setup`. `experts` is their number when the forecast was issued."""
        if "parts" in memo:
            return cls._unpack_released(_columns(memo["parts"]), experts, setup)
        (rounded, exact), steps = np.hsplit(_columns(memo["numbers"]), [11 + experts]), _columns(memo["steps"]) / STEPS
        then = _priors_then(setup, experts, exact.shape[1] - 1, steps.shape[1])
        spread, disagreement, factor, relevance, amount, width, shift, stretch, skew, nowcast = rounded.T[:10, :, None]
        tables = width * steps[:, : len(then.shift)], steps[:, len(then.shift) : -experts], width * steps[:, -experts:]
        head = ExpertSummary(exact[:, :1], spread, disagreement), Scale(factor, relevance, amount)
        recipe = cls(*head, width, shift, stretch, skew, nowcast, *tables, rounded[:, 10:], exact[:, 1:])
        return recipe._carried(then, setup)

    @classmethod
    def _unpack_released(cls, parts: np.ndarray, experts: int, setup: Setup) -> "Recipe":
        """Version 2 kept one array."""
        then = released_priors(replace(setup, experts=setup.experts[:experts]))
        ends = np.cumsum([3, 3, 1, 1, 1, 1, len(then.shift), len(then.width), experts])
        summary, scale, width, shift, stretch, skew, of_shift, of_width, corrections, rounds = np.split(
            parts, ends, axis=1
        )
        head = ExpertSummary.of(summary), Scale(*scale.T[:, :, None]), width, shift, stretch, skew, 0 * shift
        return cls(*head, of_shift, of_width, corrections, rounds, parts[:, :0])._carried(then, setup)

    def _carried(self, then: Priors, setup: Setup) -> "Recipe":
        """With 0 for the predictors that are new, and no correction or round for the experts that are."""
        now = _priors(setup)
        if then is now:
            return self
        joined = ((0, 0), (0, len(setup.experts) - self.corrections.shape[1]))
        return replace(
            self,
            shift_predictors=_select(self.shift_predictors, list(then.shift), list(now.shift)),
            width_predictors=_select(self.width_predictors, list(then.width), list(now.width)),
            corrections=np.pad(self.corrections, joined),
            rounds=np.pad(self.rounds, joined),
            levels=self.levels[:, : len(informants(setup))],
        )


_priors = lru_cache(256)(choose_priors)


@lru_cache(256)
def _priors_then(setup: Setup, experts: int, levels: int, steps: int) -> Priors:
    """Those under which a memo with these numbers of columns was packed.

    Experts and variables only ever join. Of the cells it matters only whether they were one, few or many.
    """
    for cells, count in product((setup.cells, 1, 2, SMALL_PRODUCT + 1), range(len(setup.variables), 0, -1)):
        then = replace(setup, experts=setup.experts[:experts], variables=setup.variables[:count], cells=cells)
        priors = _priors(then)
        if (len(informants(then)), len(priors.shift) + len(priors.width) + experts) == (levels, steps):
            return priors
    raise ValueError(f"A stored forecast of {setup.variable} was made for another domain, and cannot be learned from.")


def _columns(array: np.ndarray) -> np.ndarray:
    return np.asfortranarray(array, np.float64)


def _select(table: np.ndarray, names: list[str], wanted: list[str]) -> np.ndarray:
    padded = np.pad(table, ((0, 0), (0, 1)))
    return padded[:, [names.index(name) if name in names else -1 for name in wanted]]
