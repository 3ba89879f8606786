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
    """Rows and columns."""
    experts: int
    leads: int
    lower_bound: float | None = None
    upper_bound: float | None = None
    covariates: int = 0
    """How many of the product's other variables are inputs."""
    per_lead: bool = False
    plain: bool = False
    """Only the paper's inputs and heads."""
    seasonal: bool = False
    """Whether the season is an input."""
