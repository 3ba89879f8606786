"""Runs a method by hand on what the reference holds: with no planner, tile, ledger, correction or withdrawal.

The state of `adaptive` is no plain sum of members and observations, since each round is judged by the forecast that was
issued for it. But it is a sum of rounds. So whatever has happened, it must equal a new state that learns each round
that still counts exactly once.
"""

import numpy as np
import pandas as pd

from models.learner import Learner
from models.method import Cells, Issued, make_case
from tests.services import PRODUCT
from tests.workers.engine.weather import EXPERTS
from tests.workers.operations.reference import LEADS
from workers.sources import load_product

VARIABLE = "temperature"
_FIRST_DAY = pd.Timestamp("2024-01-01").timestamp() / 86400


class ByHand:
    """A state here has the rows of a method: lead by lead, and within a lead station by station."""

    def __init__(self, bench, reference, stations):
        self.bench, self.reference, self.stations = bench, reference, stations
        self.product = load_product(PRODUCT, bench.settings.products[PRODUCT])
        self.learner = Learner(self.product.settings.method, {VARIABLE: self.product.setup(VARIABLE, tuple(EXPERTS))})

    def start(self):
        return self.learner.methods[VARIABLE].start(len(LEADS) * len(self.stations))

    def as_state(self, stored):
        """From the stored arrays by lead. A lead or a station that has learned nothing yet is as at the start."""
        state = self.start()
        for lead, arrays in stored.items():
            started = np.flatnonzero(~arrays.get("unstarted", np.zeros(len(self.stations), bool)))
            for name, values in state.items():
                values[LEADS.index(lead) * len(self.stations) + started] = arrays[name][started]
        return state

    def relearn(self, revisions, clock):
        """Learn each day's revision once. Rounds fade by their age at `clock`, which no withdrawal sets back."""
        state = self.start() | {"clock": clock.copy()}
        for day, revision in sorted(revisions.items()):
            case, observed = self._case(day)
            self.learner.learn(VARIABLE, state, case, self._issued(revision), observed)
        return state

    def issue(self, state, day, as_of):
        domain = self.product.domain
        elevation = np.full(domain.size, np.nan) if domain.elevation is None else domain.elevation
        cells = Cells(0, domain.latitude, domain.longitude, elevation)
        case, _ = self._case(day)
        return self.learner.issue({VARIABLE: state}, {VARIABLE: case}, {}, cells, as_of.timestamp() / 86400)[VARIABLE]

    def _case(self, day):
        members, observed = self.reference.rows(day, self.stations)
        valid_day = np.repeat(_FIRST_DAY + day + np.array(LEADS) / 24, len(self.stations))
        return make_case(members, valid_day), observed

    def _issued(self, revision):
        layouts, attributes = self.bench.store.arrays.group(revision.address.segments[0].path)

        def read(name):
            return np.concatenate(self.bench.array(revision, name))

        memo = {name.removeprefix("memo_"): read(name) for name in layouts if name.startswith("memo_")}
        return Issued(read("quantiles"), read("weights"), memo, attributes["predictors"])
