"""What a blend loses without each expert, and without each pair."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from adaweather.errors import InputError
from workers.evaluation.entrants import Entrant, has_its_network, make_learner
from workers.evaluation.scoring.results import Results
from workers.evaluation.scoring.scope import HINDSIGHT
from workers.evaluation.tables.bootstrap import gain
from workers.evaluation.tables.ranking import intervals
from workers.product import Product


def leave_out_entrants(product: Product, methods: Sequence[str]) -> list[Entrant]:
    """The product's method, or the first that needs no network: with all experts, without each and each pair."""
    experts = tuple(product.settings.experts)
    if len(experts) < 2:
        raise InputError("--leave-out needs at least two experts. Run the backtest without it.")
    methods = sorted(methods, key=lambda name: name != product.settings.method)
    name = next((name for name in methods if name != HINDSIGHT and has_its_network(name, ())), "vtmos")
    return [
        Entrant(
            f"{name} without {' and '.join(left)}" if left else f"{name} with all",
            make_learner(product, name, tuple(each for each in experts if each not in left)),
            ranked=False,
        )
        for size in range(min(3, len(experts)))
        for left in combinations(experts, size)
    ]


def leave_out(results: Results) -> pd.DataFrame:
    """What each of those entrants loses, on the cases where it has an expert left."""
    names, paired, cases = results.scope.entrants, results.sums.paired, results.total.cases
    whole, *variants = (row for row, name in enumerate(names) if name not in results.methods)
    by_run = results.sums.by_run.sum(axis=1, keepdims=True)
    losses = -intervals(results, by_run, np.array([whole]), results.scored_leads[-1:])[:, 0]
    high, low = np.where(cases == cases[-1], losses, np.nan)
    table = pd.DataFrame(
        {
            "method": names[whole].removesuffix(" with all"),
            "without": names[row].partition(" without ")[2],
            "cases": int(cases[row]),
            "crps": paired[row, row] / cases[row],
            "loss_percent": -float(gain(paired[row, row], paired[row, whole])),
            "loss_low": low[row],
            "loss_high": high[row],
        }
        for row in variants
        if cases[row]
    )
    return table.sort_values("loss_percent", ascending=False)
