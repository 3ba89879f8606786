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

_MOST_LEFT_OUT = 2


def leave_out_entrants(product: Product, methods: Sequence[str]) -> list[Entrant]:
    """The product's method, or the first that needs no network: with all experts, without each and each pair."""
    experts = tuple(product.settings.experts)
    if len(experts) < 2:
        raise InputError("--leave-out needs at least two experts. Run the backtest without it.")
    fitting = [name for name in methods if name != HINDSIGHT and has_its_network(name, ())]
    method = product.settings.method if product.settings.method in fitting else next(iter(fitting), "vtmos")
    entrants = [Entrant(f"{method} with all", make_learner(product, method, experts), ranked=False)]
    for size in range(1, min(_MOST_LEFT_OUT, len(experts) - 1) + 1):
        for left_out in combinations(experts, size):
            learner = make_learner(product, method, tuple(name for name in experts if name not in left_out))
            entrants.append(Entrant(f"{method} without {' and '.join(left_out)}", learner, ranked=False))
    return entrants


def leave_out(results: Results) -> pd.DataFrame:
    """What each of those entrants loses, on the cases where it has an expert left."""
    names = results.scope.entrants
    paired = results.sums.paired
    cases = results.total.cases
    whole, *variants = (row for row, name in enumerate(names) if name not in results.methods)
    by_run = results.sums.by_run.sum(axis=1, keepdims=True)
    losses = -intervals(results, by_run, np.array([whole]), results.scored_leads[-1:])[:, 0]
    # A loss is minus a gain, so the ends of its interval change places.
    high, low = np.where(cases == results.total.compared_cases, losses, np.nan)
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
