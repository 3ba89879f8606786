"""All that a backtest found, as tables, and how they are saved."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

import pandas as pd

from adaweather.domain import Grid
from adaweather.tables import csv_text
from workers.evaluation import ranking, tables
from workers.evaluation.results import Results
from workers.evaluation.tile import MOST_FLAGS, Flag
from workers.product import Product


@dataclass(frozen=True)
class Findings:
    product: Product
    tables: dict[str, pd.DataFrame]
    """By the name of their CSV file. One that would be empty is left out."""
    runs: Sequence[datetime]
    """All that were issued, scored or not."""
    truth_delay: timedelta
    verified: int
    """Scored cases with an observation and any expert, the common ones among them."""
    networks: dict[str, datetime]
    """Until when each kind was trained."""
    warnings: Sequence[str] = ()
    """What had to be refused, and whatever else casts doubt on the results."""
    notes: Sequence[str] = ()

    @property
    def scores(self) -> pd.DataFrame:
        return self.tables["scores"]

    @property
    def summary(self) -> pd.DataFrame:
        """As `scores`, over all leads."""
        return self.tables["summary"]

    def save(self, folder: Path) -> None:
        for name, table in self.tables.items():
            texts = {column: table[column].map(csv_text) for column in table.select_dtypes(["object", "string"])}
            marked = table.assign(**texts, **({"simulated": True} if self.product.settings.simulated else {}))
            marked.to_csv(folder / f"{name}.csv", index=False, float_format="%.7g", date_format="%Y-%m-%dT%H:%M:%SZ")


def main_tables(results: Results) -> dict[str, pd.DataFrame]:
    return {
        "scores": ranking.scores_by_lead(results),
        "summary": ranking.summary(results),
        "own_cases": tables.part_timers(results),
        "runs": tables.runs(results),
        "cells": tables.cells(results),
        "places": tables.places(results),
        "buckets": tables.buckets(results),
        "pit": tables.pit(results),
        "reliability": tables.reliability(results),
        "brier": tables.brier(results),
    }


def station_tables(results: Results) -> dict[str, pd.DataFrame]:
    if not results.by_lead:
        return {}
    return {
        "station_scores": ranking.scores_by_lead(results),
        "station_summary": ranking.summary(results),
        "station_cells": tables.cells(results),
    }


def flagged(product: Product, flags: dict[Flag, float]) -> pd.DataFrame:
    """The first observations that a method took for wild."""
    domain = product.domain
    return pd.DataFrame(
        {"valid_time": time}
        | ({} if isinstance(domain, Grid) else {"station": domain.ids[cell]})
        | {"latitude": domain.latitude[cell], "longitude": domain.longitude[cell], "observation": value}
        for (time, cell), value in sorted(flags.items())[:MOST_FLAGS]
    )
