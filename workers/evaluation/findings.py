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
"""By the name of their CSV file. One that would be empty is left out."""


@dataclass(frozen=True)
class Findings:
    product: Product
    """With the truth's delay that was used."""
    by_variable: dict[str, Tables]
    """A variable without truth has no scores."""
    runs: Sequence[datetime]
    """All that were issued, scored or not."""
    networks: dict[str, datetime]
    """Until when each kind was trained."""
    warnings: Sequence[str] = ()
    """What had to be refused, and whatever else casts doubt on the results."""
    notes: Sequence[str] = ()

    @cached_property
    def tables(self) -> Tables:
        """Of all variables, which the column `variable` tells apart. It leads only where there are several."""
        parts = defaultdict(list)
        for variable, tables in self.by_variable.items():
            for name, table in tables.items():
                parts[name].append(part := table.copy())
                part.insert(0 if len(self.product.settings.variables) > 1 else part.shape[1], "variable", variable)
        return {name: pd.concat(each, ignore_index=True) for name, each in parts.items()}

    @property
    def scores(self) -> pd.DataFrame:
        return self.tables["scores"]

    @property
    def summary(self) -> pd.DataFrame:
        """As `scores`, over all leads."""
        return self.tables["summary"]

    def save(self, folder: Path) -> None:
        for name, table in self.tables.items():
            texts = {
                column: _as_text(table[column]) for column in table.select_dtypes(["object", "string", "datetimetz"])
            }
            marked = table.assign(**texts, **({"simulated": True} if self.product.settings.simulated else {}))
            marked.to_csv(folder / f"{name}.csv", index=False, float_format="%.7g")


def _as_text(column: pd.Series) -> pd.Series:
    """Each value is written only once, for most come many times."""
    return column.map(
        {each: format_time(each) if isinstance(each, datetime) else csv_text(each) for each in column.dropna().unique()}
    )
