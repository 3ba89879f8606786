"""The forecasts of `hindsight`. Its weights are known only at the end, so they take a second replay."""

from collections import defaultdict
from collections.abc import Sequence
from datetime import datetime
from functools import partial

import numpy as np

from adaweather.times import to_hours
from adaweather.variable import Variable
from models.circle import Bearing
from models.method import Arrays, Case, Issued
from models.mixtures import issue_mixture
from workers.evaluation.recording.quantile_file import for_file
from workers.evaluation.recording.recorder import Instructions, TileRecord
from workers.evaluation.scoring.cases import stand_ins
from workers.evaluation.scoring.scope import HINDSIGHT
from workers.evaluation.scoring.spool import Spool, get_arrays


class HindsightRecorder:
    """Mixes the members of one tile. `surveys` has each `TileCases.survey_key`, by variable and first cell."""

    def __init__(self, instructions: Instructions, surveys: dict[tuple[str, int], str], cells: slice) -> None:
        self._instructions = instructions
        self._cells = cells
        self._best_mixtures: Arrays = {}
        for variable in instructions.scopes:
            if key := surveys.get((variable, cells.start)):
                self._best_mixtures[variable], _ = get_arrays(instructions.objects, key)
        self._spools = defaultdict[str, Spool](partial(Spool, instructions.objects))

    def issued(
        self, variable: str, init_time: datetime, case: Case, issued: Sequence[Issued], network_weights: Arrays
    ) -> None:
        scope = self._instructions.scopes.get(variable)
        if scope is None:
            return
        hour = to_hours(init_time)
        if variable in self._best_mixtures:
            streams = scope.stream(np.array(hour), scope.leads)
            best = self._best_mixtures[variable][streams].reshape(case.present.shape)
        else:
            # A tile without any scored case has no survey, and gets equal weights.
            best = np.ones(case.present.shape)
        # The weight of an absent expert goes to those that stand in for it.
        weights = np.einsum("ri,rij->rj", best, stand_ins(case.present))
        self._spools[variable].add(for_file(hour, _mix(case, weights, scope.variable)))

    def verified(self, *_: object, **__: object) -> None:
        """The first replay has scored everything."""

    def close(self) -> TileRecord:
        quantiles = {(variable, HINDSIGHT): spool.flush() for variable, spool in self._spools.items()}
        return TileRecord(self._cells, cases={}, station_cases={}, quantiles=quantiles, weights={}, flags={})


def _mix(case: Case, weights: np.ndarray, variable: Variable) -> np.ndarray:
    if variable.circle:
        bearing = Bearing(case, variable.circle)
        return bearing.serve(issue_mixture(bearing.case, weights)).quantiles
    return np.clip(issue_mixture(case, weights).quantiles, variable.minimum, variable.maximum)
