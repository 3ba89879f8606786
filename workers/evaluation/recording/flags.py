"""The observations that some method took for outliers. Each flag is a row of valid hour, cell and value."""

import numpy as np
import pandas as pd

from adaweather.domain import Domain, Grid
from workers.evaluation.scoring.cases import RoundRows

MOST_FLAGS = 1000


def find_flags(rounds: RoundRows, observation: np.ndarray, outliers: np.ndarray) -> np.ndarray:
    """The flags of the rows that the mask `outliers` picks."""
    round_indices, cell_indices = np.divmod(np.flatnonzero(outliers), len(rounds.cells))
    valid_hours = rounds.init_hours + rounds.leads
    return np.column_stack([valid_hours[round_indices], rounds.cells[cell_indices], observation[outliers]])


def first_flags(parts: list[np.ndarray]) -> np.ndarray:
    """The earliest flags of all parts. An observation that several leads flagged comes once."""
    no_flags = np.empty((0, 3))
    return np.unique(np.concatenate([no_flags, *parts]), axis=0)[:MOST_FLAGS]


def flag_table(domain: Domain, parts: list[np.ndarray]) -> pd.DataFrame:
    hours, cells, values = first_flags(parts).T
    cells = cells.astype(int)
    columns = {"valid_time": pd.to_datetime(hours.astype(int), unit="h", utc=True)}
    if not isinstance(domain, Grid):
        columns["station"] = np.array(domain.ids)[cells]
    columns |= {"latitude": domain.latitude[cells], "longitude": domain.longitude[cells], "observation": values}
    return pd.DataFrame(columns)
