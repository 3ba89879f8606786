"""The names that are stored beside each state and each forecast, and say what their columns hold.

Experts have no names here. They only ever join at the end, so their columns keep their places.
"""

from typing import NamedTuple

from models.declaration import Declaration
from models.method import Predictors


class ColumnNames(NamedTuple):
    """The fields are the keys of `Method.predictors`. They and the names in them are a stored format."""

    space: list[str]
    """One name, that of the space in which the values were modelled. Nothing carries over from another space."""
    shift: list[str]
    stretch: list[str]
    """The predictors of the two regressions, in their sums and in a memo."""
    levels: list[str]
    """The cross-variable predictors, in their running means and in a memo."""
    numbers: list[str]
    """The single numbers with which a memo begins."""

    @classmethod
    def read(cls, predictors: Predictors) -> "ColumnNames":
        return cls(*(list(predictors[table]) for table in cls._fields))


def space_name(declaration: Declaration) -> str:
    """Bounds alone do not change the space, so a symmetric variable can be given bounds and keep its state."""
    if declaration.family == "direction":
        return "angle"
    if declaration.family == "symmetric":
        return "value"
    return f"power of the excess over {declaration.minimum:g}"
