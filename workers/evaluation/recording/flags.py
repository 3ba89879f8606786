"""The observations that some method took for wild, as rows of valid hour, cell and value."""

import numpy as np
import pandas as pd

from adaweather.domain import Domain, Grid
from workers.evaluation.scoring.cases import RoundRows

MOST_FLAGS = 1000


def find_flags(rounds: RoundRows, observation: np.ndarray, outliers: np.ndarray) -> np.ndarray:
    which, cells = np.divmod(np.flatnonzero(outliers), len(rounds.cells))
    return np.column_stack([(rounds.init_hours + rounds.leads)[which], rounds.cells[cells], observation[outliers]])


def first_flags(parts: list[np.ndarray]) -> np.ndarray:
    return np.unique(np.concatenate([np.empty((0, 3)), *parts]), axis=0)[:MOST_FLAGS]


def flag_table(domain: Domain, parts: list[np.ndarray]) -> pd.DataFrame:
    hours, places, values = first_flags(parts).T
    cells = places.astype(int)
    return pd.DataFrame(
        {"valid_time": pd.to_datetime(hours.astype(int), unit="h", utc=True)}
        | ({} if isinstance(domain, Grid) else {"station": np.array(domain.ids)[cells]})
        | {"latitude": domain.latitude[cells], "longitude": domain.longitude[cells], "observation": values}
    )
