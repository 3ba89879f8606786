"""The interface that every blending method shares.

A method works on one variable of one daily cycle, and on any run of cells. The first axis of every array is the
row, lead by lead: row = lead * cells + cell. Rows learn alone. They share only when a forecast is issued, and a cell
sees those of other tiles only through `Method.pool`.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from models.declaration import Declaration
from models.record import Record

Arrays = dict[str, np.ndarray]

Predictors = Mapping[str, Sequence[str]]
"""For each table of a state or a memo whose columns have names, those names in order. It is stored as JSON."""

BODY_LEVELS = (np.arange(100) + 0.5) / 100
LEVELS = np.concatenate([[0.001, 0.0025, 0.01], BODY_LEVELS, [0.99, 0.9975, 0.999]])
LEVELS.sort()
"""The levels of an issued table of quantiles."""
SLACK = 1e-6
THRESHOLDS = LEVELS - SLACK
"""A step that ends on a level reaches it, whichever way its sum was rounded."""
_BLOCK_CELLS = 1000
"""How many cells are transposed at once. Rows that lie a power of two apart would fight for the same cache lines."""


class Conversion(NamedTuple):
    """Takes a value to another unit, as `value * factor + offset`."""

    factor: float
    offset: float


@dataclass(frozen=True)
class Setup:
    """What a method knows of its product."""

    experts: tuple[str, ...]
    """The expert list. It only ever grows, and at its end: an expert that was removed stays, as an absent one."""
    declaration: Declaration
    """The variable that the method blends."""
    other_declarations: tuple[Declaration, ...] = ()
    """The product's other variables. One that was removed may have none."""
    variables: tuple[str, ...] = ()
    """The names of all the product's variables, by default the declared ones. It grows as `experts` does."""
    conversions: Mapping[str, Conversion] = field(default_factory=dict, hash=False)
    """From the unit of a variable that `at_most` or `at_least` names to this one's, where the two differ."""
    network: str | None = None
    """The expert whose members are a network's output, if there is one."""
    record: Record | None = None
    """What that network scored before it joined."""
    rate: float | None = None
    """η before the declaration's `rate_scale`. None leaves it to the method."""
    half_life: float | None = None
    """The half-life of the losses, in rounds. None leaves it to the method."""
    interval_days: float = 1.0
    """The length of a round."""
    samples: int = 1000
    """How many mixtures `vtmos-sampled` draws."""
    device: str | None = None
    """A PyTorch device, or None for Numba."""
    leads: tuple[int, ...] = (24,)
    """In hours, rising."""
    cells: int = 1
    """How many the whole domain has."""

    def __post_init__(self) -> None:
        if not self.variables:
            names = (self.variable, *(other.name for other in self.other_declarations))
            object.__setattr__(self, "variables", names)

    @property
    def variable(self) -> str:
        return self.declaration.name

    @property
    def circle(self) -> float | None:
        """The full turn of a direction, and None for any other variable."""
        return self.declaration.circle

    def half_life_days(self, default_rounds: float) -> float:
        """The half-life of the losses, given the method's own default."""
        rounds = default_rounds if self.half_life is None else self.half_life
        return rounds * self.interval_days


class Cells(NamedTuple):
    """The cells of a tile. Each array is `(cell,)`."""

    first: int
    """The place of the tile's first cell in the domain."""
    latitude: np.ndarray
    longitude: np.ndarray
    elevation: np.ndarray
    """In metres, and NaN where it is unknown."""


class Origin(NamedTuple):
    """What wrote a stored state."""

    version: int
    experts: tuple[str, ...]
    variables: tuple[str, ...]
    cells: int | None = None
    """How many the domain had, if that is known. Stations come and go."""
    predictors: Predictors | None = None
    """The `Method.predictors` that wrote it. None in a state of format 1 or 2, which did not name them."""


@dataclass(frozen=True)
class Case:
    """What the experts said of some rows."""

    members: tuple[np.ndarray, ...]
    """For each expert, float32 `(row, member)`, each row rising with its NaNs last.

    An expert is absent from a row that is all NaN, and from the case if it has no members.
    """
    valid_day: np.ndarray
    """Float64 `(row,)`: days since 1970."""
    heading: np.ndarray | None = None
    """For a direction, `(row,)` in radians: the members are angles from this. Other variables have none."""

    @property
    def rows(self) -> int:
        return len(self.valid_day)

    @cached_property
    def present(self) -> np.ndarray:
        """Boolean `(row, expert)`."""
        firsts = np.full((self.rows, len(self.members)), np.nan, np.float32, order="F")
        for expert, members in enumerate(self.members):
            if members.shape[1]:
                firsts[:, expert] = members[:, 0]
        return ~np.isnan(firsts)

    @cached_property
    def distances(self) -> np.ndarray:
        """E|X_i - X_j| as `(row, expert, expert)`, worked out once for all who learn from this case or score it."""
        from models.distances import mean_distances  # The API reads this module, and starts without Numba.

        return mean_distances(self.members)


def make_case(members: list[np.ndarray | None], valid_day: np.ndarray) -> Case:
    """A case from each expert's sorted members, with None for an absent one."""
    absent = np.empty((len(valid_day), 0), np.float32)
    return Case(tuple(absent if expert is None else expert for expert in members), np.asarray(valid_day, np.float64))


@dataclass(frozen=True)
class Issued:
    """A forecast. Its quantiles are NaN, and its weights 0, in a row that no expert covers."""

    quantiles: np.ndarray
    """Float32 `(row, level)` at `LEVELS`."""
    weights: np.ndarray
    """Float32 `(row, component)`: each row sums to 1, and an absent component has 0."""
    memo: Arrays = field(default_factory=dict)
    """All else that learning needs of what this forecast was made of. Each array has the rows first."""
    predictors: Predictors | None = None
    """The `Method.predictors` that wrote the memo. None in a forecast of format 1 or 2, which did not name them."""


class Method(ABC):
    """Blends experts and learns from observations. All that it learns is in the state it is handed."""

    version: ClassVar[int] = 1
    """Rises when the meaning of the state changes."""
    pools: bool = False
    """Whether `issue` needs anything of the other tiles."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @property
    def components(self) -> tuple[str, ...]:
        """The names of what is mixed. The experts come last, so that this too grows only at its end."""
        return self.setup.experts

    @property
    def predictors(self) -> dict[str, list[str]]:
        """The names of the columns of its state and its memos, which the engine stores beside both."""
        return {}

    @abstractmethod
    def start(self, rows: int) -> Arrays:
        """The state before any observation."""

    @abstractmethod
    def carry(self, state: Arrays, origin: Origin) -> Arrays:
        """Take over a state that was learned with fewer experts, other predictors, or by an older version."""

    def pool(self, state: Arrays, cells: Cells) -> Arrays:
        """A tile's part of what `issue` needs of the whole domain. The state has all of `setup.leads`."""
        return {}

    def join(self, parts: list[Arrays]) -> Arrays:
        """What is handed to `issue`, from the parts of all tiles in order."""
        return add_pooled(parts)

    @abstractmethod
    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        """The forecast for a case that has all of `setup.leads`. Leaves the state as it is."""

    @classmethod
    def issue_together(
        cls, parts: Mapping[str, tuple[Self, Arrays, Case, Arrays]], cells: Cells, as_of_day: float
    ) -> dict[str, Issued]:
        """The forecasts of several variables, from each one's method and its arguments to `issue`."""
        return {
            variable: method.issue(state, case, pooled) for variable, (method, state, case, pooled) in parts.items()
        }

    @abstractmethod
    def learn(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> np.ndarray | None:
        """Update the state in place, and return a mask of the observations that are outliers, if it finds any.

        The rows are any of a state's leads, whole and each at most once, and may come from different runs. Those
        whose observation is NaN are left alone. Cases may come late and out of order, and one may come again for
        rows that had no observation before. `issued` may date from before the state was carried; the case then
        has no members for the newer experts.
        """

    @abstractmethod
    def correct(self, state: Arrays, case: Case, issued: Issued, old: np.ndarray, new: np.ndarray) -> np.ndarray | None:
        """Replace observations that were learned as `old`, and answer as `learn` does. Other rows are NaN in both."""

    def forget(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> None:
        """Take back, in place, what `learn` added for these observations. This suits a state of sums and a clock."""
        # Learning the round from nothing, but with the same clock, gives what it counts for today.
        alone = self.start(case.rows)
        if "clock" in state:
            alone["clock"] = state["clock"].copy()
        self.learn(alone, case, issued, observation)
        for name in state.keys() - {"clock"}:
            state[name] -= alone[name]


def sort_members(values: np.ndarray) -> np.ndarray:
    """From `(member, cell)` to the layout of `Case.members`."""
    members = np.empty(values.shape[::-1], np.float32)
    for start in range(0, len(members), _BLOCK_CELLS):
        members[start : start + _BLOCK_CELLS] = values[:, start : start + _BLOCK_CELLS].copy().T
    members.sort(axis=1)
    return members


def add_pooled(parts: list[Arrays]) -> Arrays:
    """The pooled statistics of a domain, from those of its tiles in order."""
    return {name: np.sum([part[name] for part in parts], axis=0) for name in parts[0]}


def widen_with_zeros(state: Arrays, fresh: Arrays) -> Arrays:
    """Copy a state into the leading corner of a wider one that has learned nothing."""
    for name, array in fresh.items():
        array[tuple(slice(size) for size in state[name].shape)] = state[name]
    return fresh
