"""Which predictors a product's two regressions have, and what their coefficients are expected to be.

A prior is a Gaussian. Its mean is the coefficient of a new product, and its deviation says how far the data may move
it. No fit of these figures is recorded, so they count as guesses. States and forecasts are stored with the names of
their predictors, so an entry can be added, removed, moved or retuned without harm to a store.
"""

from typing import NamedTuple

from models.adaptive.predictors import departure_names
from models.adaptive.ridge import Prior
from models.adaptive.sharing.leads import OFFSETS
from models.adaptive.sharing.variables import cross_variable_names
from models.method import Setup

SMALL_PRODUCT = 2000
"""In cells times variables. A larger product keeps only the predictors that a row has on its own, because the state
grows with the square of their number."""

# The predictors that a row has on its own, by family. A direction has those of a symmetric variable.
SHIFT = {
    "sine of the season": Prior(0, 0.12),
    "cosine of the season": Prior(0, 0.12),
    "drift of the bias": Prior(0.5, 0.35),
    "latest error": Prior(0.15, 0.14),
    "latest error, if the weather holds": Prior(0.1, 0.18),
    "latest error of the domain": Prior(0, 0.28),
    "anomaly": Prior(0, 0.11),
    "size of the anomaly": Prior(0, 0.2),
    "latest anomaly": Prior(0, 0.09),
    "spread": Prior(0, 0.65),
    "disagreement": Prior(0, 0.5),
}
STRETCH = {
    "constant": Prior(0.01, 0.05),
    "spread": Prior(0.32, 0.2),
    "disagreement": Prior(0.1, 0.09),
    "recent errors": Prior(0.23, 0.13),
    "change of weather": Prior(0.02, 0.07),
    "missing experts": Prior(0.1, 0.1),
    "shortness of the record": Prior(0.1, 0.1),
}

MAGNITUDE_SHIFT = {
    "sine of the season": Prior(0, 0.12),
    "cosine of the season": Prior(0, 0.12),
    "drift of the bias": Prior(0.6, 0.3),
    "latest error": Prior(0.05, 0.1),
    "latest error, if the weather holds": Prior(0.1, 0.18),
    "latest error of the domain": Prior(0, 0.28),
    "anomaly": Prior(0, 0.11),
    "size of the anomaly": Prior(0, 0.2),
    "latest anomaly": Prior(0, 0.09),
    "dryness": Prior(-1, 0.6),
    "spread": Prior(0, 0.65),
    "disagreement": Prior(0, 0.5),
    "amount": Prior(0, 0.2),
}
MAGNITUDE_STRETCH = STRETCH | {"amount": Prior(0, 0.2)}

AMOUNT_SHIFT = {
    "constant": Prior(-0.5, 0.4),
    "amount": Prior(0.1, 0.25),
    "curvature": Prior(1.1, 0.4),
    "lopsidedness": Prior(0.3, 0.35),
    "uncorrected bias": Prior(0, 0.5),
    "spread": Prior(-0.1, 0.25),
}
"""Errors of rain hardly last from one day to the next. Models drizzle, and their extremes seldom come true."""
AMOUNT_STRETCH = {
    "constant": Prior(0, 0.15),
    "spread": Prior(0.45, 0.2),
    "disagreement": Prior(0.05, 0.07),
    "amount": Prior(-0.15, 0.2),
    "missing experts": Prior(0.1, 0.1),
}

DEPARTURE_DEVIATION, AMOUNT_DEPARTURE_DEVIATION = 1.8, 0.6
"""In equal shares. The coefficient of an expert's departure is a change of its weight, and so is smaller among many."""

# The predictors that a small product takes from the rest of the run.
FRESH_SHIFT = {
    "freshest error, for 2 h": Prior(0.3, 0.2),
    "freshest error, for 8 h": Prior(0.35, 0.2),
    "errors of the last hours": Prior(0.1, 0.15),
    "errors of the last day": Prior(0.1, 0.2),
    "change since the last run": Prior(0, 0.3),
}
LEAD_SHIFT = {f"anomaly {hours:+} h away": Prior(0.05 if abs(hours) < 4 else 0, 0.15) for hours in OFFSETS}
NEIGHBOUR_SHIFT = {
    "neighbours' latest error": Prior(0.05, 0.1),
    "neighbours' recent error": Prior(0.0, 0.1),
}
RUN_STRETCH = {
    "freshness, for 2 h": Prior(-0.5, 0.3),
    "freshness, for 8 h": Prior(-0.3, 0.2),
    "error sizes of the last hours": Prior(0.1, 0.1),
    "error sizes of the last day": Prior(0.1, 0.12),
    "change within hours": Prior(0, 0.06),
    "sine of the season": Prior(0, 0.07),
    "cosine of the season": Prior(0, 0.07),
}
CROSS_VARIABLE_SHIFT, CROSS_VARIABLE_STRETCH = Prior(0, 0.2), Prior(0, 0.06)
AMOUNT_CAUTION = 0.3
"""An amount expects only this share of the effects that the rest of the run has on other variables."""


class Priors(NamedTuple):
    """The priors of each regression, by predictor."""

    shift: dict[str, Prior]
    stretch: dict[str, Prior]


_BY_FAMILY = {
    "symmetric": Priors(SHIFT, STRETCH),
    "direction": Priors(SHIFT, STRETCH),
    "magnitude": Priors(MAGNITUDE_SHIFT, MAGNITUDE_STRETCH),
    "amount": Priors(AMOUNT_SHIFT, AMOUNT_STRETCH),
}


def is_small(setup: Setup) -> bool:
    return setup.cells * len(setup.variables) <= SMALL_PRODUCT


def choose_priors(setup: Setup) -> Priors:
    of_run = _run_priors(setup) if is_small(setup) else Priors({}, {})
    of_row = _BY_FAMILY[setup.declaration.family]
    return Priors(of_run.shift | of_row.shift | _departure_priors(setup), of_run.stretch | of_row.stretch)


def _run_priors(setup: Setup) -> Priors:
    others = cross_variable_names(setup)
    shift = FRESH_SHIFT | LEAD_SHIFT
    if setup.cells > 1:
        shift |= NEIGHBOUR_SHIFT
    shift |= dict.fromkeys(others, CROSS_VARIABLE_SHIFT)
    stretch = RUN_STRETCH | dict.fromkeys(others, CROSS_VARIABLE_STRETCH)
    if setup.declaration.family != "amount":
        return Priors(shift, stretch)
    return Priors(
        {name: Prior(AMOUNT_CAUTION * prior.mean, AMOUNT_CAUTION * prior.deviation) for name, prior in shift.items()},
        {name: Prior(AMOUNT_CAUTION * prior.mean, prior.deviation) for name, prior in stretch.items()},
    )


def _departure_priors(setup: Setup) -> dict[str, Prior]:
    voters = sum(expert != setup.network for expert in setup.experts)
    deviation = AMOUNT_DEPARTURE_DEVIATION if setup.declaration.family == "amount" else DEPARTURE_DEVIATION
    return dict.fromkeys(departure_names(setup.experts), Prior(0, deviation / max(voters, 2)))
