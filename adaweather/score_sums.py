"""Sums of scores. They add up over rounds and cells, and a corrected round is taken out again.

The last axis holds the blend's measures, then each expert's in the order of the roster.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numcodecs import blosc


class BlendSums(NamedTuple):
    cases: np.ndarray
    crps: np.ndarray
    inside_80: np.ndarray
    """Observations from the 10% to the 90% quantile."""
    inside_98: np.ndarray
    outliers: np.ndarray


class ExpertSums(NamedTuple):
    cases: np.ndarray
    crps: np.ndarray
    fair_crps: np.ndarray
    blend_crps: np.ndarray
    """The blend's on this expert's cases, so that the two can be compared."""


_BLEND, _EXPERT = len(BlendSums._fields), len(ExpertSums._fields)


def measure_names(expert_list: Sequence[str]) -> list[str]:
    """The labels of the last axis, as they are stored beside it. Outliers have always been labelled "wild"."""
    of_blend = ["wild" if measure == "outliers" else measure for measure in BlendSums._fields]
    return [*of_blend, *(f"{expert}/{measure}" for expert in expert_list for measure in ExpertSums._fields)]


def stack_score_sums(blend: BlendSums, experts: Iterable[ExpertSums]) -> np.ndarray:
    """Float32 `(cell, measure)`."""
    return np.stack([*blend, *(measure for sums in experts for measure in sums)], axis=-1, dtype=np.float32)


def empty_score_sums(*shape: int) -> np.ndarray:
    return np.zeros((*shape, _BLEND))


def add_score_sums(tallies: Iterable[np.ndarray]) -> np.ndarray:
    """Their float64 sum. Those from before an expert joined are narrower, and count nothing for it."""
    tallies = list(tallies) or [empty_score_sums()]
    total = np.zeros(max(tally.shape for tally in tallies))
    for tally in tallies:
        total[..., : tally.shape[-1]] += tally
    return total


def blend_sums(tally: np.ndarray) -> BlendSums:
    return BlendSums(*np.moveaxis(tally[..., :_BLEND], -1, 0))


def expert_sums(tally: np.ndarray, expert_list: Sequence[str]) -> dict[str, ExpertSums]:
    """For each expert that the tally has measures of."""
    measures = np.moveaxis(tally, -1, 0)
    starts = range(_BLEND, len(measures), _EXPERT)
    return {
        name: ExpertSums(*measures[start : start + _EXPERT]) for name, start in zip(expert_list, starts, strict=False)
    }


class LeadSums(NamedTuple):
    leads: np.ndarray
    """Rising."""
    sums: np.ndarray
    """`(lead, measure)`."""

    @classmethod
    def sum(cls, parts: Iterable["LeadSums"]) -> "LeadSums":
        parts = [cls(np.zeros(0, int), empty_score_sums(0)), *parts]
        leads = np.unique(np.concatenate([part.leads for part in parts]))
        total = np.zeros((len(leads), max(part.sums.shape[1] for part in parts)))
        for own, tallies in parts:
            total[leads.searchsorted(own), : tallies.shape[1]] += tallies
        return cls(leads, total)

    def over(self, old: "LeadSums") -> "LeadSums":
        """With those leads of `old` that this lacks."""
        kept = ~np.isin(old.leads, self.leads)
        return self.sum([self, LeadSums(old.leads[kept], old.sums[kept])])

    def pack(self) -> bytes:
        """As a database value: float64, through Blosc. First the number of leads, the leads, and then by measure."""
        values = np.concatenate([[len(self.leads)], self.leads, self.sums.T.ravel()], dtype="<f8")
        return blosc.compress(values, b"lz4", 5, blosc.SHUFFLE)

    @classmethod
    def unpack(cls, packed: bytes) -> "LeadSums":
        values = np.frombuffer(blosc.decompress(packed), "<f8")
        table = values[1:].reshape(-1, int(values[0]))
        return cls(table[0].astype(int), table[1:].T)
