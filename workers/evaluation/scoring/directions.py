"""What scoring takes for a variable on a circle, whose full turn is `circle`."""

from collections.abc import Sequence

import numpy as np

from models.crps import ensemble_crps, median


def turn_table(quantiles: np.ndarray, observation: np.ndarray, circle: float) -> np.ndarray:
    """Moves each table by whole turns, so that its median lies within half a turn of the observation."""
    return quantiles + _turns(observation - median(quantiles), circle)[:, None]


def turn_members(members: np.ndarray, observation: np.ndarray, circle: float) -> np.ndarray:
    """Sorts the members about their mean direction, which is put within half a turn of the observation."""
    centre = np.angle(np.nansum(np.exp(members * (2j * np.pi / circle)), axis=1)) * (circle / (2 * np.pi))
    centre += _turns(observation - centre, circle)
    return np.sort(members + _turns(centre[:, None] - members, circle))


def score_directions(
    members: Sequence[np.ndarray], observation: np.ndarray, circle: float
) -> tuple[np.ndarray, np.ndarray]:
    """The fair CRPS and the lower triangle of C, with the rows last.

    The m + n members of two experts together are a mixture, which scores (m² C_ii + 2mn C_ij + n² C_jj) / (m + n)².
    Their own scores are C_ii and C_jj, so C_ij follows.
    """
    plain, fair = np.swapaxes([ensemble_crps(ensemble, observation, circle) for ensemble in members], 0, 1)
    counts = np.array([np.isfinite(ensemble).sum(axis=1) for ensemble in members])
    squared_terms = plain * counts**2
    gram = []
    for one, other in np.transpose(np.tril_indices(len(members))).tolist():
        together, _ = ensemble_crps(np.sort(np.hstack([members[one], members[other]])), observation, circle)
        cross_term = together * (counts[one] + counts[other]) ** 2 - (squared_terms[one] + squared_terms[other])
        gram.append(cross_term / (2 * np.maximum(counts[one] * counts[other], 1)))
    return fair, np.nan_to_num(gram)


def _turns(angle: np.ndarray, circle: float) -> np.ndarray:
    """The whole number of turns that is nearest to each angle, as an angle. It is 0 for NaN."""
    return circle * np.nan_to_num(np.round(angle / circle))
