"""The weights of each method over time, averaged over a run's cells and leads."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from models.method import Arrays, Issued, Method


def sum_weights(method: Method, issued: Issued, network_weights: Arrays) -> np.ndarray:
    """Sums over all rows: each component's weight, and then what each raw expert gets through the network."""
    component_sums = issued.weights.sum(axis=0, dtype=np.float64)
    network = method.setup.network
    if network is None:
        return component_sums
    through_network = np.zeros(len(method.setup.experts) - 1)
    if network in network_weights:
        through_network += issued.weights[:, method.components.index(network)] @ network_weights[network]
    return np.concatenate([component_sums, through_network])


def weight_table(name: str, method: Method, sums: np.ndarray, runs: Sequence[datetime]) -> pd.DataFrame:
    """From each run's `sum_weights`. The column `resolved_weight` hands the network's weight on to the raw experts."""
    components = list(method.components)
    # The weights of a row that has a forecast add up to 1, so their sum counts such rows.
    row_counts = sums[:, : len(components)].sum(axis=1)
    has_forecast = row_counts > 0
    means = sums[has_forecast] / row_counts[has_forecast, None]
    weights, through_network = np.split(means, [len(components)], axis=1)

    resolved = weights.copy()
    if method.setup.network:
        raw_experts = method.setup.experts[:-1]
        resolved[:, components.index(method.setup.network)] = 0
        resolved[:, [components.index(expert) for expert in raw_experts]] += through_network
    index = pd.MultiIndex.from_product(
        [[name], pd.DatetimeIndex(runs)[has_forecast], components], names=["method", "init_time", "component"]
    )
    return pd.DataFrame({"weight": weights.ravel(), "resolved_weight": resolved.ravel()}, index).reset_index()
