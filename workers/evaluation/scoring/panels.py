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
    cases: np.ndarray

    @classmethod
    def of(cls, cases: Cases) -> "Patterns":
        stream, present = cases.stream, cases.present
        changes = (stream[1:] != stream[:-1]) | (present[1:] != present[:-1]).any(axis=1)
        firsts = np.flatnonzero(np.append(True, changes))
        return cls.join([cls(stream[firsts], present[firsts], np.diff(firsts, append=len(stream)))])

    @classmethod
    def join(cls, parts: Iterable["Patterns"]) -> "Patterns":
        stream, present, cases = map(np.concatenate, zip(*parts, strict=True))
        keys = np.column_stack([stream[:, None].view(np.uint8), np.packbits(present, axis=1)])
        _, firsts, places = np.unique(keys.view(f"V{keys.shape[1]}").ravel(), return_index=True, return_inverse=True)
        return cls(stream[firsts], present[firsts], np.bincount(places, cases))


def choose_panels(patterns: Patterns, streams: int) -> np.ndarray:
    """Boolean `(stream, expert)`.

    All that ever appear, unless that would lose over half of the cases, or all of some expert's. Then the rarest
    are excused, one by one.
    """
    stream, present, cases = patterns
    counts, total = sum_by(stream, streams, present * cases[:, None]), np.bincount(stream, cases, streams)
    panels = counts > 0
    for rarest in np.argsort(counts, kind="stable").T[:-1]:
        kept = cases * has_panel(present, panels[stream])
        spares_all = ((sum_by(stream, streams, present * kept[:, None]) > 0) == (counts > 0)).all(axis=1)
        too_strict = np.flatnonzero(~spares_all | (2 * np.bincount(stream, kept, streams) < total))
        panels[too_strict, rarest[too_strict]] = False
    return panels


def has_panel(present: np.ndarray, panels: np.ndarray) -> np.ndarray:
    return (present | ~panels).all(axis=1)
