"""What a network scored beside its experts on runs that it was not trained on: a prior for the online blend."""

from dataclasses import dataclass

import numpy as np

HALF_LIFE = 60.0
"""A round guess, in rounds. A record bridges the time until a cell has its own, and must not outlast an upgrade."""


@dataclass(frozen=True)
class Record:
    experts: tuple[str, ...]
    gram: tuple[tuple[float, ...], ...]
    """The C for which pᵀCp is the mean CRPS of a mixture p of the experts and, last, the network."""
    rounds: float
    """How many rounds of one cell it is worth at first."""
    day: float
    """It fades from this day on, counted since 1970."""

    def __post_init__(self) -> None:
        size = len(self.experts) + 1
        if np.shape(self.gram) != (size, size) or not np.isfinite(self.gram).all() or not 0 <= self.rounds < np.inf:
            raise ValueError("the record needs a finite score for each pair of its experts.")

    def worth(self, valid_day: np.ndarray, interval_days: float) -> np.ndarray:
        """How many rounds it is still worth on these days."""
        age = np.maximum(valid_day - self.day, 0)
        return self.rounds * np.exp2(-age / (HALF_LIFE * interval_days))

    def one_round(self, components: tuple[str, ...], network: str) -> tuple[np.ndarray, np.ndarray]:
        """An a and a D that give each mixture its mean loss. A new expert gets the record of equal weights."""
        rows = dict(zip((*self.experts, network), np.eye(len(self.gram)), strict=True))
        equal = np.mean([rows[name] for name in self.experts], axis=0)
        stand_ins = np.array([rows.get(name, equal) for name in components])
        gram = stand_ins @ np.array(self.gram) @ stand_ins.T
        # C_ij = (a_i + a_j - D_ij) / 2 leaves the diagonal of D free. With 0 there, a is the diagonal of C.
        scores = gram.diagonal()
        return scores, scores[:, None] + scores - 2 * gram
