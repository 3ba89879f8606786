"""Which predictors a product's two regressions have, and what their coefficients are expected to be."""

from typing import NamedTuple

from models.adaptive.ridge import Prior
from models.adaptive.scale import is_rain
from models.adaptive.sharing.leads import OFFSETS
from models.method import Setup
from models.space import Space

SMALL_PRODUCT = 2000
"""Cells times variables. A larger product keeps only the predictors that a row has on its own."""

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
    "dryness": Prior(-1, 0.6),
    "spread": Prior(0, 0.65),
    "disagreement": Prior(0, 0.5),
}
WIDTH = {
    "constant": Prior(0.01, 0.05),
    "spread": Prior(0.32, 0.2),
    "disagreement": Prior(0.1, 0.09),
    "recent errors": Prior(0.23, 0.13),
    "change of weather": Prior(0.02, 0.07),
    "missing experts": Prior(0.1, 0.1),
    "youth": Prior(0.1, 0.1),
}
"""These two, in this order and with the experts after the first, are also all that version 2 had."""

WIND_SHIFT = SHIFT | {"drift of the bias": Prior(0.6, 0.3), "latest error": Prior(0.05, 0.1), "amount": Prior(0, 0.2)}
RAIN_SHIFT = {
    "constant": Prior(-0.5, 0.4),
    "amount": Prior(0.1, 0.25),
    "curvature": Prior(1.1, 0.4),
    "lopsidedness": Prior(0.3, 0.35),
    "bias left": Prior(0, 0.5),
    "spread": Prior(-0.1, 0.25),
}
"""Errors of rain hardly last from one day to the next. Models drizzle, and their extremes seldom come true."""
RAIN_WIDTH = {
    "constant": Prior(0, 0.15),
    "spread": Prior(0.45, 0.2),
    "disagreement": Prior(0.05, 0.07),
    "amount": Prior(-0.15, 0.2),
    "missing experts": Prior(0.1, 0.1),
}

FRESH_SHIFT = {
    "freshest error, for 2 h": Prior(0.3, 0.2),
    "freshest error, for 8 h": Prior(0.35, 0.2),
    "errors of the last hours": Prior(0.1, 0.15),
    "errors of the last day": Prior(0.1, 0.2),
    "change since the last run": Prior(0, 0.3),
}
RUN_SHIFT = {f"anomaly {hours:+} h away": Prior(0.05 if abs(hours) < 4 else 0, 0.15) for hours in OFFSETS}
RUN_WIDTH = {
    "freshness, for 2 h": Prior(-0.5, 0.3),
    "freshness, for 8 h": Prior(-0.3, 0.2),
    "misses of the last hours": Prior(0.1, 0.1),
    "misses of the last day": Prior(0.1, 0.12),
    "change within hours": Prior(0, 0.06),
    "sine of the season": Prior(0, 0.07),
    "cosine of the season": Prior(0, 0.07),
}
NEIGHBOUR_SHIFT = {
    "neighbours' latest error": Prior(0.05, 0.1),
    "neighbours' recent error": Prior(0.0, 0.1),
}
LEVEL_SHIFT, LEVEL_WIDTH, RAIN_CAUTION = 0.2, 0.06, 0.3
"""The deviations for another variable's level, and the share of what the whole run adds that rain is given."""


class Priors(NamedTuple):
    """By predictor."""

    shift: dict[str, Prior]
    width: dict[str, Prior]


def is_small(setup: Setup) -> bool:
    return setup.cells * len(setup.variables) <= SMALL_PRODUCT


def informants(setup: Setup) -> list[str]:
    """The levels that a variable sees: those of the others, and the sine and cosine of any direction."""
    names = []
    directions = {each.name for each in (setup.declaration, *setup.other_declarations) if each.circle}
    for variable in setup.variables if is_small(setup) else ():
        if variable in directions:
            names += [f"sine of {variable}", f"cosine of {variable}"]
        elif variable != setup.variable:
            names.append(variable)
    return names


def choose_priors(setup: Setup) -> Priors:
    """Each expert's departure comes last. Its coefficient is a change of weight, and so smaller among many."""
    rain = is_rain(setup)
    shift, width = (RAIN_SHIFT, RAIN_WIDTH) if rain else (WIND_SHIFT, WIDTH | {"amount": Prior(0, 0.2)})
    if Space.of(setup.declaration).floor is None:
        shift, width = {name: prior for name, prior in SHIFT.items() if name != "dryness"}, WIDTH
    if is_small(setup):
        levels, caution = informants(setup), RAIN_CAUTION if rain else 1
        run = FRESH_SHIFT | RUN_SHIFT | (NEIGHBOUR_SHIFT if setup.cells > 1 else {})
        run |= dict.fromkeys(levels, Prior(0, LEVEL_SHIFT))
        shift = {name: Prior(caution * mean, caution * deviation) for name, (mean, deviation) in run.items()} | shift
        run = RUN_WIDTH | dict.fromkeys(levels, Prior(0, LEVEL_WIDTH))
        width = {name: Prior(caution * mean, deviation) for name, (mean, deviation) in run.items()} | width
    voters = len(setup.experts) - (setup.network in setup.experts)
    departure = Prior(0, (0.6 if rain else 1.8) / max(voters, 2))
    shift = shift | dict.fromkeys(departure_names(setup), departure)
    return Priors(shift, dict(width))


def released_priors(setup: Setup) -> Priors:
    """The predictors of version 2."""
    return Priors(SHIFT | dict.fromkeys(departure_names(setup), Prior(0, 1)), WIDTH)


def departure_names(setup: Setup) -> list[str]:
    return [f"departure of {expert}" for expert in setup.experts]
