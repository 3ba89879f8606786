"""The names that are stored beside each state and each forecast, and say what their columns hold.

Experts have no names here. They only ever join at the end, so their columns keep their places.
"""

from typing import NamedTuple

from models.declaration import Declaration
from models.method import Predictors

NO_SCALE = ""
"""The scale of a direction, and of a variable that tells nothing."""
USUAL_SCALE = "usual"
"""The scale of a usual variable in a store without names. It stands for the one that is declared now."""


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
    scales: list[str]
    """For each of `levels`, the scale on which it was told."""

    @classmethod
    def read(cls, predictors: Predictors) -> "ColumnNames":
        return cls(*(list(predictors[table]) for table in cls._fields))

    def levels_on_scales_of(self, today: "ColumnNames") -> list[str]:
        """`levels`, with a blank for each that is told on another scale today.

        A running mean on the old scale would make every day a large anomaly for months, so it has to start again.
        """
        scales_today = dict(zip(today.levels, today.scales, strict=True))
        levels = []
        for name, scale in zip(self.levels, self.scales, strict=True):
            is_comparable = scale == USUAL_SCALE or scales_today.get(name) in (scale, NO_SCALE)
            levels.append(name if is_comparable else "")
        return levels


def space_name(declaration: Declaration) -> str:
    """Bounds alone do not change the space, so a symmetric variable can be given bounds and keep its state."""
    if declaration.family == "direction":
        return "angle"
    if declaration.family == "symmetric":
        return "value"
    return f"power of the excess over {declaration.minimum:g}"
