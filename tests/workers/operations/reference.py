"""What a product of stations should hold, summed afresh from the forecasts and observations that still count."""

from collections import defaultdict

import numpy as np
import scoringrules

from models.method import LEVELS
from tests.workers.engine.weather import EXPERTS

LEADS = (24, 48)
_FINE_LEVELS = np.arange(0.5, 20_000) / 20_000


class Reference:
    def __init__(self):
        self.members = defaultdict(dict)
        """By day, expert and station, `(lead, member)`."""
        self.truth = {}
        """By day and station."""
        self.issued = set()

    def keep_stations(self, names):
        self.truth = {key: each for key, each in self.truth.items() if key[1] in names}
        for run in self.members.values():
            run |= {expert: {name: own[name] for name in own.keys() & names} for expert, own in run.items()}

    def rows(self, day, stations):
        """A run's members of each expert as `(lead * station, member)`, and its observations. What is absent is NaN."""
        members = []
        for expert, (*_, size) in EXPERTS.items():
            absent = np.full((len(LEADS), size), np.nan)
            by_station = [self.members[day].get(expert, {}).get(name, absent) for name in stations]
            members.append(np.sort(np.stack(by_station, axis=1).reshape(-1, size).astype("f4")))
        observed = [self.truth.get((day + lead // 24, name), np.nan) for lead in LEADS for name in stations]
        return members, np.array(observed, "f4")

    def sums(self, station, lead, served):
        """`served(day)` gives the quantiles and the weights that were issued there."""
        total = defaultdict(float)
        for day in self.issued:
            run, observed = self.members[day], self.truth.get((day + lead // 24, station))
            members = {name: own[station][LEADS.index(lead)] for name, own in run.items() if station in own}
            if members and observed is not None:
                quantiles, weights = served(day)
                added = _scores(members, quantiles, observed) | _losses(members, weights, observed)
                for name, value in added.items():
                    total[name] += value
        return total


def _scores(members, quantiles, observed):
    """Under the names of the measures of score sums."""
    misses = observed - np.interp(_FINE_LEVELS, LEVELS, quantiles)
    crps = 2 * np.mean(misses * (_FINE_LEVELS - (misses < 0)))
    scores = {"cases": 1, "crps": crps}
    for name, own in members.items():
        plain = scoringrules.crps_ensemble(observed, own, estimator="nrg")
        fair = scoringrules.crps_ensemble(observed, own, estimator="fair") if len(own) > 1 else plain
        scores |= {f"{name}/cases": 1, f"{name}/crps": plain, f"{name}/fair_crps": fair, f"{name}/blend_crps": crps}
    return scores


def _losses(members, weights, observed):
    """E|X - y| and E|X - X'| of the blend and of each expert. An absent one is taken to have said the blend."""
    present = [name in members for name in EXPERTS]
    own = [members[name] for name in EXPERTS if name in members]
    blend, alone = weights[present] / weights[present].sum(), iter(np.eye(len(own)))
    mixtures = np.array([blend, *(next(alone) if is_present else blend for is_present in present)])
    errors = [abs(each - observed).mean() for each in own]
    distances = [[abs(one[:, None] - other).mean() for other in own] for one in own]
    between = mixtures @ distances @ mixtures.T
    return {"errors": mixtures @ errors, "distances": between[np.tril_indices(len(mixtures))]}
