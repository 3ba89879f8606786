"""All that a backtest found, as tables, and how they are saved."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property
from pathlib import Path

import pandas as pd

from adaweather.tables import csv_text
from adaweather.times import format_time
from workers.product import Product

Tables = dict[str, pd.DataFrame]
"""Tables by the name of their CSV file. One that would be empty is left out."""


@dataclass(frozen=True)
class Findings:
    product: Product
    """It has the truth's delay that was used."""
    by_variable: dict[str, Tables]
    """A variable has no scores if it lacks truth or forecasts."""
    runs: Sequence[datetime]
    """The init times of all runs that were issued, scored or not."""
    networks: dict[str, datetime]
    """For each kind of network, the last run that it was trained on."""
    without_forecasts: Sequence[str] = ()
    """The variables that no expert forecasts in any scored run."""
    warnings: Sequence[str] = ()
    """What had to be refused, and whatever else casts doubt on the results."""
    notes: Sequence[str] = ()

    @cached_property
    def tables(self) -> Tables:
        """All variables' tables, joined. The column `variable` is the first if there are several, else the last."""
        has_several = len(self.product.settings.variables) > 1
        parts = defaultdict(list)
        for variable, tables in self.by_variable.items():
            for name, table in tables.items():
                part = table.copy()
                part.insert(0 if has_several else len(part.columns), "variable", variable)
                parts[name].append(part)
        return {name: pd.concat(tables, ignore_index=True) for name, tables in parts.items()}

    @property
    def scores(self) -> pd.DataFrame:
        """A row for each method and lead."""
        return self.tables["scores"]

    @property
    def summary(self) -> pd.DataFrame:
        """A row for each method, over all leads."""
        return self.tables["summary"]

    def save(self, folder: Path) -> None:
        for name, table in self.tables.items():
            text_columns = table.select_dtypes(["object", "string", "datetimetz"])
            written = table.assign(**{column: _as_text(table[column]) for column in text_columns})
            if self.product.settings.simulated:
                written["simulated"] = True
            written.to_csv(folder / f"{name}.csv", index=False, float_format="%.7g")


def _as_text(column: pd.Series) -> pd.Series:
    """Times and text as a CSV file has them. Each value is converted only once, since most come many times."""
    values = column.dropna().unique()
    texts = {value: format_time(value) if isinstance(value, datetime) else csv_text(value) for value in values}
    return column.map(texts)
