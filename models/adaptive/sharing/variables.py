"""Cross-variable predictors: what each variable's forecast tells the others, such as that a clear night will be cold.

A variable tells its consensus, scaled so that it changes by about 1 from day to day. That needs no truth. The variable
that listens takes off the running mean of what it has been told, and regresses its own error on the rest.
"""

import numpy as np

from models.adaptive.consensus import Consensus
from models.adaptive.track_record import CROSS_VARIABLE
from models.declaration import Declaration
from models.method import Arrays, Case, Setup
from models.space import POWER

MAGNITUDE_CHANGE = 0.7
"""A magnitude's usual change in the modelled space, in likely errors to the `POWER`. A guess, made for wind."""
LARGEST_ANOMALY = 3.0
"""In usual changes. A guess."""


def cross_variable_names(setup: Setup) -> list[str]:
    """What a variable listens to: each other variable, and every direction.

    A direction listens to itself too, since it is modelled as an angle from the experts' mean, and its bias may
    depend on where the wind comes from. A variable that was removed keeps its name here, and tells nothing.
    """
    declarations = (setup.declaration, *setup.other_declarations)
    directions = {declaration.name for declaration in declarations if declaration.family == "direction"}
    names = []
    for variable in setup.variables:
        if variable in directions:
            names += _direction_names(variable)
        elif variable != setup.variable:
            names.append(_name(variable))
    return names


def cross_variable_scales(setup: Setup) -> dict[str, str]:
    """Describes the scale on which each variable tells its forecast. A direction and a silent variable have none."""
    scales = {}
    for declaration in setup.other_declarations:
        if declaration.family == "symmetric" and declaration.usual_change:
            scales[_name(declaration.name)] = f"per {declaration.usual_change:g}"
        elif declaration.family in ("magnitude", "amount") and declaration.likely_error:
            scale = f"{declaration.family} over {declaration.minimum:g}, per {declaration.likely_error:g}"
            scales[_name(declaration.name)] = scale
    return scales


def tell_others(declaration: Declaration, case: Case, consensus: Consensus, covered: np.ndarray) -> Arrays:
    """What a variable tells, by name. Each array is `(row, 1)`, has no unit, and is NaN where there is no forecast."""
    told = {}
    if case.heading is not None:
        sine, cosine = _direction_names(declaration.name)
        told[sine] = np.sin(case.heading)[:, None]
        told[cosine] = np.cos(case.heading)[:, None]
    else:
        scaled = _scaled_forecast(declaration, consensus)
        if scaled is not None:
            told[_name(declaration.name)] = scaled
    return {name: np.where(covered, values, np.nan) for name, values in told.items()}


def cross_variable_anomalies(state: Arrays, heard: np.ndarray) -> np.ndarray:
    """What was `heard` of the other variables, less its running mean. It is 0 where nothing was heard."""
    (past,) = CROSS_VARIABLE.read(state)
    anomalies = heard - past.mean(prior=heard, weight=1)
    return np.where(np.isnan(anomalies), 0, anomalies.clip(-LARGEST_ANOMALY, LARGEST_ANOMALY))


def _name(variable: str) -> str:
    """The prefix keeps a variable called `spread` apart from the predictor of that name."""
    return f"forecast of {variable}"


def _direction_names(variable: str) -> list[str]:
    return [f"sine of {_name(variable)}", f"cosine of {_name(variable)}"]


def _scaled_forecast(declaration: Declaration, consensus: Consensus) -> np.ndarray | None:
    """The forecast in usual changes, or None if the declaration gives no scale for it."""
    if declaration.family == "symmetric":
        if declaration.usual_change is None:
            return None
        return consensus.summary.centre / declaration.usual_change
    if declaration.likely_error is None:
        return None
    unit = declaration.likely_error**POWER
    if declaration.family == "magnitude":
        return np.maximum(consensus.summary.centre, 0) / (MAGNITUDE_CHANGE * unit)
    # If the variance is the mean, as `Growth` has it, then twice the root has a variance of about 1.
    return 2 * np.sqrt(consensus.growth.amount / unit)
