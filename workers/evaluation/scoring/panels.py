"""Which cases are compared on: in each stream, those that have all the experts of its panel."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from workers.evaluation.scoring.cases import Cases
from workers.evaluation.scoring.sums import sum_by


class Patterns(NamedTuple):
    """How many cases each stream has with each set of experts."""

    stream: np.ndarray
    present: np.ndarray
    """Boolean `(pattern, expert)`."""
    cases: np.ndarray

    @classmethod
    def of(cls, cases: Cases) -> "Patterns":
        # Neighbouring cases mostly have the same pattern, so each stretch of them is counted at once.
        stream, present = cases.stream, cases.present
        changes = (stream[1:] != stream[:-1]) | (present[1:] != present[:-1]).any(axis=1)
        starts = np.flatnonzero(np.append(True, changes))
        lengths = np.diff(starts, append=len(stream))
        return cls.join([cls(stream[starts], present[starts], lengths)])

    @classmethod
    def join(cls, parts: Iterable["Patterns"]) -> "Patterns":
        """Adds up the cases of equal patterns."""
        stream, present, cases = map(np.concatenate, zip(*parts, strict=True))
        # A pattern's key is its bytes as one value, which sorts much faster than a row of values does.
        key_bytes = np.column_stack([stream[:, None].view(np.uint8), np.packbits(present, axis=1)])
        keys = key_bytes.view(f"V{key_bytes.shape[1]}").ravel()
        _, firsts, pattern_numbers = np.unique(keys, return_index=True, return_inverse=True)
        return cls(stream[firsts], present[firsts], np.bincount(pattern_numbers, cases))


def choose_panels(patterns: Patterns, streams: int) -> np.ndarray:
    """The experts that a case of each stream must have to be compared on, as boolean `(stream, expert)`.

    A panel has all experts that ever appear in the stream, unless that would lose over half of its cases, or all of
    some expert's. Then the rarest are excused, one by one. The most frequent expert always stays.
    """
    stream, present, cases = patterns
    stream_cases = np.bincount(stream, cases, streams)
    expert_cases = sum_by(stream, streams, present * cases[:, None])
    appears = expert_cases > 0
    panels = appears.copy()
    by_rarity = np.argsort(expert_cases, kind="stable")
    for rarest in by_rarity.T[:-1]:
        kept = cases * has_panel(present, panels[stream])
        still_appears = sum_by(stream, streams, present * kept[:, None]) > 0
        loses_an_expert = (still_appears != appears).any(axis=1)
        loses_most = 2 * np.bincount(stream, kept, streams) < stream_cases
        too_strict = np.flatnonzero(loses_an_expert | loses_most)
        panels[too_strict, rarest[too_strict]] = False
    return panels


def has_panel(present: np.ndarray, panels: np.ndarray) -> np.ndarray:
    """Whether each row has all the experts of its panel. Both arrays are boolean `(row, expert)`."""
    return (present | ~panels).all(axis=1)
