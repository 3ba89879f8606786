"""What it takes to build a network again."""

from dataclasses import dataclass
from typing import Literal

Kind = Literal["unet", "mowe"]
Size = Literal["paper", "small"]


@dataclass(frozen=True)
class Blueprint:
    kind: Kind
    size: Size
    shape: tuple[int, int]
    """The grid's numbers of rows and columns."""
    experts: int
    leads: int
    lower_bound: float | None = None
    upper_bound: float | None = None
    """Either may stand alone, at any value. The output's mass beyond a bound is moved onto it."""
    covariates: int = 0
    """How many of the product's other variables are inputs."""
    per_lead: bool = False
    """Whether each lead has a network of its own."""
    plain: bool = False
    """Whether it has only the paper's inputs and heads."""
    seasonal: bool = False
    """Whether the season is an input."""
