"""Lets several learners share one group: the names of the second's arrays begin with "1.", and so on.

The first learner's names have no prefix. A lasting store has only that one.
"""

from collections.abc import Mapping, Sequence
from typing import Any

from models.learner import Learner
from models.method import Arrays, Predictors

_PREDICTORS = "predictors"


def stored_name(learner: int, name: str) -> str:
    return f"{learner}.{name}" if learner else name


def plain_name(stored: str) -> str:
    return stored.rpartition(".")[2]


def learner_arrays(arrays: Arrays, learner: int) -> Arrays:
    """Picks out the arrays of one learner, under their plain names."""
    wanted = str(learner) if learner else ""
    picked = {}
    for stored, values in arrays.items():
        prefix, _, name = stored.rpartition(".")
        if prefix == wanted:
            picked[name] = values
    return picked


def predictor_attributes(learners: Sequence[Learner], variable: str) -> dict[str, Predictors]:
    """The attributes by which a group of states or forecasts names each learner's predictors."""
    return {
        stored_name(number, _PREDICTORS): learner.methods[variable].predictors
        for number, learner in enumerate(learners)
    }


def stored_predictors(attributes: Mapping[str, Any], learner: int) -> Predictors | None:
    """The predictors of one learner in a group. The groups of formats 1 and 2 name none."""
    return attributes.get(stored_name(learner, _PREDICTORS))
