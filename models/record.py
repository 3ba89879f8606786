"""What a network scored beside its experts on runs that it was not trained on: a prior for the online blend."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Record:
    experts: tuple[str, ...]
    gram: tuple[tuple[float, ...], ...]
    """The C for which pᵀCp is the mean CRPS of a mixture p of the experts and, last, the network."""
    rounds: float
    """How many rounds of one cell it is worth."""

    def __post_init__(self) -> None:
        size = len(self.experts) + 1
        if np.shape(self.gram) != (size, size) or not np.isfinite(self.gram).all() or not 0 <= self.rounds < np.inf:
            raise ValueError("the record needs a finite score for each pair of its experts.")

    def totals(self, components: tuple[str, ...], network: str, most_rounds: float) -> tuple[np.ndarray, np.ndarray]:
        """An a and a D that give each mixture its loss. An expert without a record gets that of equal weights."""
        rows = dict(zip((*self.experts, network), np.eye(len(self.gram)), strict=True))
        equal = np.mean([rows[name] for name in self.experts], axis=0)
        stand_ins = np.array([rows.get(name, equal) for name in components])
        gram = min(self.rounds, most_rounds) * stand_ins @ np.array(self.gram) @ stand_ins.T
        scores = gram.diagonal()
        return scores, scores[:, None] + scores - 2 * gram
