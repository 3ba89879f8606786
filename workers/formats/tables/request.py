"""What is asked of a table, and what comes of it."""

from dataclasses import dataclass, field

import pandas as pd

from adaweather.config.tables import TableOptions
from adaweather.variable import Variable

OBSERVED = ""
"""In place of an expert's name."""


@dataclass(frozen=True)
class Request:
    options: TableOptions
    variable: Variable
    column: str | None = None
    units: str | None = None
    notes: list[str] = field(default_factory=list)


@dataclass
class Readings:
    rows: pd.DataFrame
    """One value each: line, station, time, value and expert, and for forecasts init_time and member."""
    stations: pd.DataFrame
    """By id, with any of station_name, station_alias, latitude, longitude and elevation."""
    units: str
    column: str
    holds: str = "values"
    format: str = "table"
    """Any other is a network's own, which may report one time twice."""
