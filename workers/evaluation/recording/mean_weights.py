"""The weights of each method over time, averaged over a run's cells and leads."""

from collections.abc import Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from models.method import Arrays, Issued, Method


def sum_weights(method: Method, issued: Issued, network_weights: Arrays) -> np.ndarray:
    """Over all rows: each component's weight, then each raw expert's share of the network's."""
    own, network = issued.weights.sum(axis=0, dtype=np.float64), method.setup.network
    if network is None:
        return own
    through_network = np.zeros(len(method.setup.experts) - 1)
    if network in network_weights:
        through_network += issued.weights[:, method.components.index(network)] @ network_weights[network]
    return np.concatenate([own, through_network])


def weight_table(name: str, method: Method, sums: np.ndarray, runs: Sequence[datetime]) -> pd.DataFrame:
    """`resolved_weight` hands the network's weight on to the raw experts, as the network weighed them."""
    components, network = list(method.components), method.setup.network
    rows = sums[:, : len(components)].sum(axis=1)
    own, through_network = np.split(sums[rows > 0] / rows[rows > 0, None], [len(components)], axis=1)
    resolved = own.copy()
    if network:
        resolved[:, components.index(network)] = 0
        resolved[:, [components.index(expert) for expert in method.setup.experts[:-1]]] += through_network
    index = pd.MultiIndex.from_product(
        [[name], pd.DatetimeIndex(runs)[rows > 0], components], names=["method", "init_time", "component"]
    )
    return pd.DataFrame({"weight": own.ravel(), "resolved_weight": resolved.ravel()}, index).reset_index()
