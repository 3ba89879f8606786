"""What a network scored beside its experts on runs that it was not trained on: a prior for the online blend."""

from dataclasses import dataclass

import numpy as np

HALF_LIFE = 60.0
"""In rounds. The record only bridges the time until a cell has its own, and must not outlast a model's upgrade."""


@dataclass(frozen=True)
class Record:
    experts: tuple[str, ...]
    gram: tuple[tuple[float, ...], ...]
    """The C for which pᵀCp is the mean CRPS of a mixture p of the experts and, last, the network."""
    rounds: float
    """How many rounds of one cell it is worth at first."""
    day: float
    """From when it fades, in days since 1970."""

    def __post_init__(self) -> None:
        size = len(self.experts) + 1
        if np.shape(self.gram) != (size, size) or not np.isfinite(self.gram).all() or not 0 <= self.rounds < np.inf:
            raise ValueError("the record needs a finite score for each pair of its experts.")

    def worth(self, valid_day: np.ndarray, interval_days: float) -> np.ndarray:
        """In rounds."""
        return self.rounds * np.exp2(np.minimum(self.day - valid_day, 0) / (HALF_LIFE * interval_days))

    def one_round(self, components: tuple[str, ...], network: str) -> tuple[np.ndarray, np.ndarray]:
        """An a and a D that give each mixture its mean loss. A new expert gets the record of equal weights."""
        rows = dict(zip((*self.experts, network), np.eye(len(self.gram)), strict=True))
        equal = np.mean([rows[name] for name in self.experts], axis=0)
        stand_ins = np.array([rows.get(name, equal) for name in components])
        gram = stand_ins @ np.array(self.gram) @ stand_ins.T
        scores = gram.diagonal()
        return scores, scores[:, None] + scores - 2 * gram
