"""The interface that every blending method shares.

A method works on one stream (one lead of one daily cycle) and on any run of cells. The first axis of
every array is the cell, and no cell's result depends on the others except through `Method.pool`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

Arrays = dict[str, np.ndarray]

BODY_LEVELS = (np.arange(100) + 0.5) / 100
LEVELS = np.concatenate([[0.001, 0.0025, 0.01], BODY_LEVELS, [0.99, 0.9975, 0.999]])
LEVELS.sort()
"""The levels of an issued table of quantiles."""


@dataclass(frozen=True)
class Setup:
    """What a method knows of its product."""

    experts: tuple[str, ...]
    """Only ever grows, and at its end: an expert that was removed stays, as an absent one."""
    network: str | None = None
    """The expert whose members are a network's output, if there is one."""
    rate: float | None = None
    """η before `rate_scale`. None leaves it to the method."""
    rate_scale: float = 1.0
    """Kelvins in one unit of temperature, and 1 for other variables."""
    half_life: float | None = None
    """Of the losses, in rounds. None leaves it to the method."""
    interval_days: float = 1.0
    """The length of a round."""
    lower_bound: float | None = None
    samples: int = 1000
    device: str | None = None
    """A PyTorch device, or None for Numba."""


@dataclass(frozen=True)
class Case:
    """What the experts said of one valid time."""

    members: tuple[np.ndarray, ...]
    """For each expert, float32 `(cell, member)`, each row rising with its NaNs last.

    An expert is absent from a cell whose row is all NaN, and from the case if it has no members.
    """
    valid_day: float
    """Days since 1970."""

    @property
    def cells(self) -> int:
        return len(self.members[0])

    @property
    def present(self) -> np.ndarray:
        """Boolean `(cell, expert)`."""
        return np.stack([~np.isnan(members[:, :1]).all(axis=1) for members in self.members], axis=1)


@dataclass(frozen=True)
class Issued:
    """A forecast. Its quantiles are NaN, and its weights 0, in a cell that no expert covers."""

    quantiles: np.ndarray
    """Float32 `(cell, level)` at `LEVELS`."""
    weights: np.ndarray
    """Float32 `(cell, component)`: each row sums to 1, and an absent component has 0."""
    memo: Arrays = field(default_factory=dict)
    """All else that learning needs of what this forecast was made of. Stored with it, so keep it small."""


class Method(ABC):
    """Blends experts and learns from observations. All that it learns is in the state it is handed."""

    version: ClassVar[int] = 1
    """Rises when the meaning of the state changes."""

    def __init__(self, setup: Setup) -> None:
        self.setup = setup

    @property
    def components(self) -> tuple[str, ...]:
        """The names of what is mixed. The experts come last, so that this too grows only at its end."""
        return self.setup.experts

    @abstractmethod
    def start(self, cells: int) -> Arrays:
        """The state before any observation."""

    @abstractmethod
    def widen(self, state: Arrays) -> Arrays:
        """Carry along a state that was learned when `setup.experts` was shorter."""

    def pool(self, state: Arrays) -> Arrays:
        """Float64 sums over the cells. Those of all tiles are added up and handed to `issue`."""
        return {}

    @abstractmethod
    def issue(self, state: Arrays, case: Case, pooled: Arrays) -> Issued:
        """The forecast for a case. Leaves the state as it is."""

    @abstractmethod
    def learn(self, state: Arrays, case: Case, issued: Issued, observation: np.ndarray) -> np.ndarray | None:
        """Update the state in place, and return a mask of the observations that look wild, if any can.

        Cells whose observation is NaN are left alone. Cases may come late and out of order, and one case
        may come again for cells that had no observation before. `issued` may date from before the
        state was widened; the case then has no members for the newer experts.
        """

    @abstractmethod
    def correct(self, state: Arrays, case: Case, issued: Issued, old: np.ndarray, new: np.ndarray) -> None:
        """Replace, in place, observations that were learned as `old`. Other cells are NaN in both."""


def sort_members(values: np.ndarray) -> np.ndarray:
    """From `(member, cell)` to the layout of `Case.members`."""
    members = np.array(values.T, dtype=np.float32, order="C")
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
