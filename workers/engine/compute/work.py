"""What a tile is asked to do, and what it answers. Both hold addresses and sums, never a field."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, NamedTuple

from adaweather.store.addresses import Address, Leads
from adaweather.store.arrays import ArrayStore
from adaweather.store.groups import NewGroup
from adaweather.store.runs import Revision
from adaweather.store.states import StateKey
from adaweather.store.zarr_format import Layout
from models.learner import Learner
from models.method import Arrays, Predictors
from workers.engine.compute.scoring import ScoreSums
from workers.engine.observer import Observer


class GroupKey(NamedTuple):
    folder: Literal["issued", "scored", "state"]
    variable: str
    cycle: int | None = None


class IssueStep(NamedTuple):
    revisions: dict[str, Revision]
    """By variable."""
    leads: dict[str, Leads]
    """Those that are new in each."""


class Verification(NamedTuple):
    """Some leads of a revision, whose truth has come or changed."""

    revision: Revision
    leads: Leads
    scored_before: Address


class LearnStep(NamedTuple):
    """Score some rounds and learn from them, in one call of the method. No lead comes twice."""

    key: StateKey
    parts: tuple[Verification, ...]

    @property
    def learns(self) -> bool:
        """A refreshed revision is only scored."""
        return not self.parts[0].revision.refreshed


@dataclass(frozen=True)
class Work:
    """What the tiles of a batch have in common."""

    arrays: ArrayStore
    learners: Sequence[Learner]
    observer: Observer | None
    experts: tuple[str, ...]
    leads: Leads
    states: dict[StateKey, Address]
    truth: dict[str, Address]
    """By variable, with hours since 1970 for leads."""
    steps: Sequence[IssueStep | LearnStep]
    groups: dict[GroupKey, NewGroup]
    pooled: dict[StateKey, list[Arrays]]
    """For each learner, over all tiles. Empty where one tile is the whole domain."""
    to_pool: Sequence[StateKey]
    """The states whose statistics the next batch needs."""


@dataclass
class TileResult:
    layouts: dict[GroupKey, dict[str, Layout]] = field(default_factory=dict)
    pooled: dict[StateKey, list[Arrays]] = field(default_factory=dict)
    sums: dict[str, ScoreSums] = field(default_factory=dict)
    """By variable, with the rounds in the order of the steps."""
    observed: Any = None


def learner_prefix(number: int) -> str:
    """What the names of a learner's arrays begin with. The service has only the first."""
    return f"{number}." if number else ""


def predictor_attributes(learners: Sequence[Learner], variable: str) -> dict[str, Predictors]:
    """The attributes by which a group of states or forecasts names each learner's predictors."""
    return {
        learner_prefix(number) + "predictors": learner.methods[variable].predictors
        for number, learner in enumerate(learners)
    }


def stored_predictors(attributes: Mapping[str, Any], number: int) -> Predictors | None:
    """The predictors of one learner in a group. The groups of formats 1 and 2 name none."""
    return attributes.get(learner_prefix(number) + "predictors")


def learner_arrays(arrays: Arrays, number: int) -> Arrays:
    """Those of one learner, under their own names."""
    own = learner_prefix(number).removesuffix(".")
    return {name.rpartition(".")[2]: values for name, values in arrays.items() if name.rpartition(".")[0] == own}
