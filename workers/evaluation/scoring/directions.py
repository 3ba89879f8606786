"""What scoring takes for a variable on a circle, whose full turn is `circle`."""

from collections.abc import Sequence

import numpy as np

from models.crps import ensemble_crps, median


def turn_table(quantiles: np.ndarray, observation: np.ndarray, circle: float) -> np.ndarray:
    """Moved by whole turns, so that its median lies within half a turn of the observation."""
    return quantiles + _turns(observation - median(quantiles), circle)[:, None]


def turn_members(members: np.ndarray, observation: np.ndarray, circle: float) -> np.ndarray:
    """In rising order about their mean direction, which lies within half a turn of the observation."""
    centre = np.angle(np.nansum(np.exp(members * (2j * np.pi / circle)), axis=1)) * (circle / (2 * np.pi))
    centre += _turns(observation - centre, circle)
    return np.sort(members + _turns(centre[:, None] - members, circle))


def score_directions(members: Sequence[np.ndarray], observation: np.ndarray, circle: float) -> tuple[np.ndarray, ...]:
    """The fair CRPS and C, with the rows last. Two experts' entry follows from the CRPS of their members together."""
    plain, fair = np.swapaxes([ensemble_crps(each, observation, circle) for each in members], 0, 1)
    counts = np.array([np.isfinite(each).sum(axis=1) for each in members])
    gram = []
    for one, other in np.transpose(np.tril_indices(len(members))).tolist():
        both = ensemble_crps(np.sort(np.hstack([members[one], members[other]])), observation, circle)[0]
        cross = both * (counts[one] + counts[other]) ** 2 - (plain * counts**2)[[one, other]].sum(axis=0)
        gram.append(cross / (2 * np.maximum(counts[one] * counts[other], 1)))
    return fair, np.nan_to_num(gram)


def _turns(angle: np.ndarray, circle: float) -> np.ndarray:
    return circle * np.nan_to_num(np.round(angle / circle))
