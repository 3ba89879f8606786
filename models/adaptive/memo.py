"""What a forecast was made of, as far as learning needs it."""

from dataclasses import dataclass
from itertools import islice

import numpy as np

from models.adaptive.blend import Mixture
from models.adaptive.history import Weather
from models.adaptive.predictors import SHIFT_PRIORS, WIDTH_PRIORS
from models.adaptive.scale import Scale
from models.method import Arrays
from models.space import Space


@dataclass(frozen=True)
class Memo:
    """Arrays are `(cell, 1)` unless said otherwise. Those of `Consensus` have the same meaning here."""

    weather: Weather
    scale: Scale
    usual_width: np.ndarray
    shift: np.ndarray
    """The predicted error of the consensus."""
    stretch: np.ndarray
    """The predicted width, over the usual one."""
    skew: np.ndarray
    shift_predictors: np.ndarray
    """`(cell, predictor)`, ending with each expert's departure."""
    width_predictors: np.ndarray
    corrections: np.ndarray
    """`(cell, expert)`."""
    rounds: np.ndarray
    """`(cell, component)`: how many each component's bias rested on."""

    @property
    def centres(self) -> np.ndarray:
        """`(cell, component)`: the regression, then each expert at its departure from that."""
        departures = self.shift_predictors[:, -self.corrections.shape[1] :]
        return self.weather.centre + self.shift + np.hstack([np.zeros_like(self.shift), departures])

    def mixture(self, space: Space, weights: np.ndarray) -> Mixture:
        return Mixture(space, self.centres, weights, self.usual_width * self.stretch, self.skew)

    def pack(self) -> Arrays:
        """As one float32 array, which is one object for each tile of the store."""
        scalars = self.usual_width, self.shift, self.stretch, self.skew
        tables = self.shift_predictors, self.width_predictors, self.corrections, self.rounds
        return {"parts": np.hstack([*self.weather, *self.scale, *scalars, *tables], dtype=np.float32)}

    @classmethod
    def unpack(cls, packed: Arrays, experts: int) -> "Memo":
        """`experts` is their number when the forecast was issued."""
        columns = iter(packed["parts"].T.astype(np.float64))

        def take(count: int) -> np.ndarray:
            return np.column_stack(list(islice(columns, count)))

        return cls(
            Weather(*(take(1) for _ in Weather._fields)),
            Scale(*(take(1) for _ in Scale._fields)),
            usual_width=take(1),
            shift=take(1),
            stretch=take(1),
            skew=take(1),
            shift_predictors=take(len(SHIFT_PRIORS) + experts),
            width_predictors=take(len(WIDTH_PRIORS)),
            corrections=take(experts),
            rounds=take(1 + experts),
        )
