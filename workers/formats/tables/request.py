"""What is asked of a table, and what comes of it."""

from dataclasses import dataclass, field

import pandas as pd

from adaweather.config.reading import FileOptions
from adaweather.config.tables import TableOptions
from adaweather.variable import Statistic, Variable

OBSERVED = ""
"""In place of an expert's name."""


@dataclass(frozen=True)
class TableRequest:
    variable: Variable
    options: TableOptions
    read: FileOptions
    is_look: bool = False
    """True where no product asks, so that naming a column also names the variable."""
    siblings: tuple[Variable, ...] = ()
    """The product's other variables."""
    notes: list[str] = field(default_factory=list)

    @property
    def takes_any_unit(self) -> bool:
        """Whether a column is only looked at, and nothing is known of what it holds."""
        is_unknown = self.variable.standard_name is None and self.variable.units == "1"
        return self.is_look and is_unknown and self.read.variable is not None


@dataclass
class Readings:
    rows: pd.DataFrame
    """One value each: line, station, time, value, expert, member, holds and period, and for forecasts init_time."""
    stations: pd.DataFrame
    """By id, with any of name, alias, latitude, longitude and elevation."""
    units: str
    column: str
    subject: str
    """What the heading, the rows or the title say that it holds."""
    standard_name: str | None
    is_named: bool
    """False for a column such as "value", which does not say what it holds."""
    statistic: Statistic | None = None
    format: str = "table"
    """Any other is a network's own, which may report one time twice."""
