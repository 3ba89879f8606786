"""A calibrated forecast before it is mixed: all that defines its components, and all that learning needs of it."""

from dataclasses import dataclass

import numpy as np

from models.adaptive.blend import Components
from models.adaptive.columns import stack, weigh
from models.adaptive.consensus import maturity
from models.adaptive.growth import Growth
from models.adaptive.track_record import ExpertSummary
from models.method import Setup
from models.space import Space

MOST_SCATTER, MOST_AMOUNT_SCATTER = 0.6, 0.15
"""In error scales, how far the components may lie from the regression on average. Guesses."""


@dataclass(frozen=True)
class Calibration:
    """Arrays are `(row, 1)` unless said otherwise. Those that `Consensus` has too mean the same here."""

    summary: ExpertSummary
    growth: Growth
    usual_error_scale: np.ndarray
    shift: np.ndarray
    """The predicted error of the consensus, as the observation less the consensus."""
    stretch: np.ndarray
    """The predicted error scale, over the usual one."""
    skew: np.ndarray
    nowcast: np.ndarray
    """The part of the shift that is due to the freshest observations."""
    shift_predictors: np.ndarray
    stretch_predictors: np.ndarray
    """Each is `(row, predictor)`, in the order of its regression."""
    departures: np.ndarray
    corrections: np.ndarray
    """Each is `(row, expert)`."""
    rounds: np.ndarray
    """`(row, component)`: how many rounds each component's bias rested on."""
    cross_variable: np.ndarray
    """`(row, predictor)`: what the other variables told, before its running mean was taken off."""

    def offsets(self, setup: Setup) -> np.ndarray:
        """How far each component lies from the regression, as `(row, component)`. The first is the regression's 0.

        An expert shares the consensus's predicted error. A network has made its own prediction of that error, and
        lacks only what the freshest observations say.
        """
        offsets = stack([np.zeros_like(self.shift), self.departures])
        if setup.network in setup.experts:
            network = [1 + setup.experts.index(setup.network)]
            offsets[:, network] -= maturity(self.rounds[:, network]) * (self.shift - self.nowcast)
        return offsets

    def components(self, setup: Setup, weights: np.ndarray) -> Components:
        """The distributions that are mixed.

        Models may differ by far more than the blend errs, and their mixture would then be too wide. So the offsets
        shrink smoothly, by a factor that leaves a small scatter as it is and brings a large one to the most allowed.
        """
        error_scale = self.usual_error_scale * self.stretch
        offsets = self.offsets(setup)
        most_scatter = MOST_AMOUNT_SCATTER if setup.declaration.family == "amount" else MOST_SCATTER
        relative_variance = weigh(offsets**2, weights) / (most_scatter * error_scale) ** 2
        centres = self.summary.centre + self.shift + offsets / np.sqrt(1 + relative_variance)
        return Components(Space.of(setup.declaration), centres, weights, error_scale, self.skew)
