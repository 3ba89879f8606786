"""What a plan consists of: issues, which forecast from a learned state, and updates, which change one."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import NamedTuple

import numpy as np

from adaweather.store.addresses import Address, Leads
from adaweather.store.inputs import Input
from adaweather.store.ledger import RunKey, RunRounds
from adaweather.store.products import ProductState
from adaweather.store.runs import Contribution, Revision
from adaweather.store.states import StateKey


class RevisionKey(NamedTuple):
    variable: str
    init_time: datetime
    number: int

    @classmethod
    def of(cls, revision: Revision) -> "RevisionKey":
        return cls(revision.variable, revision.init_time, revision.number)


@dataclass(frozen=True)
class Issue:
    """A new revision of a run."""

    init_time: datetime
    number: int
    as_of: datetime
    """The revision may see only the truth that was known by this time."""
    inputs: dict[str, dict[str, Contribution]]
    """The forecasts that it blends, by variable and expert."""
    expected: dict[str, dict[str, Leads]]
    """The leads that each expert was counted on for, by variable and expert."""
    leads: dict[str, Leads]
    """The leads that are computed, by variable."""
    scored: dict[RunKey, Leads]
    """The rounds that it will be scored on."""
    arrivals: Sequence[Input] = ()
    """The pending forecasts that it deals with."""
    provisional: bool = False
    """Whether its scoring is deferred, since history is often handed over one expert after another."""
    refreshes: dict[str, Revision] = field(default_factory=dict)
    """If it is a refresh, the revision whose earlier leads it keeps, by variable."""

    @property
    def notes(self) -> tuple[str, ...]:
        """What its readers are told."""
        if self.provisional:
            return ("Taken in after its time, before all of its experts were there.",)
        return ()

    @property
    def time(self) -> datetime:
        return self.as_of

    @property
    def state_keys(self) -> list[StateKey]:
        """The learned states that it reads."""
        return [StateKey(variable, self.init_time.hour) for variable in self.leads]

    @property
    def lead_count(self) -> int:
        return sum(len(leads) for leads in self.leads.values())


class Rounds(NamedTuple):
    """Some leads of a run that score the same revision."""

    run: RunKey
    revision: int
    leads: Leads
    truth: np.ndarray
    """For each lead, the version of its observations."""

    @property
    def revision_key(self) -> RevisionKey:
        return RevisionKey(self.run.variable, self.run.init_time, self.revision)


@dataclass(frozen=True)
class Update:
    """Rounds with truth that they have not been learned from. No lead comes twice, so a method takes them at once."""

    key: StateKey
    parts: list[Rounds]
    known_at: datetime
    """When the last of that truth became known."""

    @property
    def learns(self) -> bool:
        """The rounds of a refresh are only scored. They never share an update with a run's own rounds."""
        return not self.parts[0].run.refresh

    @property
    def time(self) -> datetime:
        return self.known_at

    @property
    def lead_count(self) -> int:
        return sum(len(part.leads) for part in self.parts)


Event = Issue | Update


@dataclass
class Decisions:
    """What becomes of the runs that have pending forecasts."""

    issues: list[Issue] = field(default_factory=list)
    unused: list[Input] = field(default_factory=list)
    """The pending forecasts that no revision will be made for."""
    too_late: list[datetime] = field(default_factory=list)
    """The init times of the runs that stay as they were issued."""
    waiting: dict[datetime, list[str]] = field(default_factory=dict)
    """For each run that waits, the experts that it lacks."""
    rounds: dict[RunKey, RunRounds] = field(default_factory=dict)
    """The rounds of all these runs, as they are stored."""


@dataclass
class Plan:
    """The events that are due, with all that is needed of the database to carry them out."""

    product_state: ProductState
    decisions: Decisions
    rounds: dict[RunKey, RunRounds]
    """The rounds of every run that an event touches, as they are stored."""
    settled: dict[RunKey, int]
    """The runs that will have nothing left to learn, each with the mark of the news that this plan has seen."""
    events: list[Event] = field(default_factory=list)
    revisions: dict[RevisionKey, Revision] = field(default_factory=dict)
    """The published revisions that are to be scored."""
    truth: dict[str, Address] = field(default_factory=dict)
    """Where each variable's observations lie. The leads of these addresses are hours since 1970."""
    deferred: int = 0
    """How many rounds have their truth, and wait because their revision is provisional."""

    @property
    def has_work(self) -> bool:
        return bool(self.events or self.settled or self.decisions.unused)
