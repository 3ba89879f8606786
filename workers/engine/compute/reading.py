"""Reads what a tile needs beside its state: the experts' members, the forecasts to learn from, and their truth."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from adaweather.store.addresses import Leads
from adaweather.store.forecast_arrays import read_members, read_quantiles
from adaweather.store.runs import Revision
from models.method import Arrays, Case, Issued, Predictors, make_case
from workers.engine.compute.learner_names import learner_arrays, plain_name, stored_name, stored_predictors
from workers.engine.compute.rows import by_lead, flatten, join_leads, positions
from workers.engine.compute.tiles import Tile
from workers.engine.compute.work import LearnStep, Verification, Work
from workers.engine.plan.events import RevisionKey

MEMO = "memo_"
"""The stored name of each array of a method's memo begins with this."""


def forecast_arrays(issued: Sequence[Issued], cells: int) -> Arrays:
    """Each learner's forecast as `(lead, cell, ...)`, under the names that are stored."""
    arrays = {}
    for number, forecast in enumerate(issued):
        named = {"quantiles": forecast.quantiles, "weights": forecast.weights}
        named |= {MEMO + name: values for name, values in forecast.memo.items()}
        for name, values in named.items():
            arrays[stored_name(number, name)] = by_lead(values, cells)
    return arrays


def case_of(members: Arrays, experts: Sequence[str], valid_hours: np.ndarray, cells: int) -> Case:
    """`members` are by expert, as `(lead, cell, member)`. An expert that they lack is absent from the case."""
    rows = [flatten(members[expert]) if expert in members else None for expert in experts]
    return make_case(rows, np.repeat(valid_hours / 24, cells))


class PastForecast(NamedTuple):
    """Some leads of what was issued, with what it was made of. All arrays are `(lead, cell, ...)`."""

    arrays: Arrays
    """They are named as by `forecast_arrays`."""
    members: Arrays
    """By expert."""
    predictors: list[Predictors | None]
    """For each learner, the predictors that its memo was written with."""

    @property
    def kind(self) -> object:
        """Only forecasts of one kind can be joined. The kind changes when an expert or a predictor comes or goes."""
        return self.predictors, {name: values.shape[2:] for name, values in self.arrays.items()}

    @classmethod
    def join(cls, alike: Sequence["PastForecast"]) -> "PastForecast":
        lengths = [len(forecast.arrays["quantiles"]) for forecast in alike]
        arrays = join_leads([forecast.arrays for forecast in alike], lengths)
        members = join_leads([forecast.members for forecast in alike], lengths)
        return cls(arrays, members, alike[0].predictors)

    def issued(self) -> list[Issued]:
        """What each learner issued, as its method sees it."""
        issued = []
        for number, predictors in enumerate(self.predictors):
            arrays = {name: flatten(values) for name, values in learner_arrays(self.arrays, number).items()}
            memo = {name.removeprefix(MEMO): values for name, values in arrays.items() if name.startswith(MEMO)}
            issued.append(Issued(arrays["quantiles"], arrays["weights"], memo, predictors))
        return issued


class TileReader:
    def __init__(self, work: Work, tile: Tile) -> None:
        self._work = work
        self._tile = tile
        self._leads = np.array(work.leads)
        self._truth = {
            variable: (np.array(address.leads), work.arrays.read(address, "observation", tile.cells))
            for variable, address in work.truth.items()
            if address
        }
        """By variable, the hours since 1970 that have observations, and those as `(hour, cell)`."""
        parts = (part for step in work.steps if isinstance(step, LearnStep) for part in step.parts)
        self._reads_left = Counter(RevisionKey.of(part.revision) for part in parts)
        self._unpublished: dict[RevisionKey, PastForecast] = {}

    def members(self, revision: Revision, leads: Leads) -> Arrays:
        """By expert, as `(lead, cell, member)`. An expert that has none of these leads is left out."""
        members = {}
        for expert, contribution in revision.inputs.items():
            address = contribution.address.only(leads)
            if address:
                members[expert] = read_members(self._work.arrays, address, self._tile.cells, leads)
        return members

    def remember(self, revision: Revision, arrays: Arrays, members: Arrays) -> None:
        """Keeps a new forecast for as long as this task has steps that learn from it.

        Its group cannot be read until the whole batch has been written.
        """
        key = RevisionKey.of(revision)
        if key in self._reads_left:
            predictors: list[Predictors | None] = [
                learner.methods[revision.variable].predictors for learner in self._work.learners
            ]
            self._unpublished[key] = PastForecast(arrays, members, predictors)

    def forecast(self, part: Verification) -> PastForecast:
        """Must be called just once for each part of each step."""
        key = RevisionKey.of(part.revision)
        if key not in self._unpublished:
            return self._read_forecast(part.revision, part.leads)
        whole = self._unpublished[key]
        self._reads_left[key] -= 1
        if not self._reads_left[key]:
            del self._unpublished[key]
        rows = positions(part.leads, self._leads)
        return PastForecast(
            arrays={name: values[rows] for name, values in whole.arrays.items()},
            members={expert: values[rows] for expert, values in whole.members.items()},
            predictors=whole.predictors,
        )

    def _read_forecast(self, revision: Revision, leads: Leads) -> PastForecast:
        store = self._work.arrays
        address = revision.address.only(leads)
        layouts, attributes = store.group(address.segments[0].path)
        # The first learner's quantiles may be stored packed, which `read_quantiles` undoes.
        arrays = {"quantiles": read_quantiles(store, address, self._tile.cells)}
        for name in layouts:
            if name not in arrays and plain_name(name).startswith((MEMO, "weights", "quantiles")):
                arrays[name] = store.read(address, name, self._tile.cells)
        predictors = [stored_predictors(attributes, number) for number in range(len(self._work.learners))]
        return PastForecast(arrays, self.members(revision, leads), predictors)

    def observations(self, variable: str, valid_hours: np.ndarray, parts: Sequence[Verification]) -> np.ndarray:
        """By row. They are NaN where the truth or the revision was withdrawn, which takes back what was learned."""
        if variable not in self._truth:
            return np.full(len(valid_hours) * self._tile.size, np.nan, np.float32)
        observed_hours, truth = self._truth[variable]
        nearest = observed_hours.searchsorted(valid_hours).clip(max=len(observed_hours) - 1)
        is_unobserved = observed_hours[nearest] != valid_hours
        is_withdrawn = np.repeat([part.revision.withdrawn for part in parts], [len(part.leads) for part in parts])
        observation = truth[nearest]
        observation[is_unobserved | is_withdrawn] = np.nan
        return flatten(observation)

    def learned_observations(self, parts: Sequence[Verification]) -> np.ndarray | None:
        """By row, the observations that these rounds have learned already. Returns None if all the rounds are new."""
        if not any(part.scored_before for part in parts):
            return None
        pieces = []
        for part in parts:
            if part.scored_before:
                pieces.append(self._work.arrays.read(part.scored_before, "observation", self._tile.cells, part.leads))
            else:
                pieces.append(np.full((len(part.leads), self._tile.size), np.nan))
        return flatten(np.concatenate(pieces, dtype=np.float32))
