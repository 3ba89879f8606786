"""Score sums: scores added up over cases. They add up further over rounds and cells, and a round can be taken out.

The last axis of an array of score sums holds the blend's measures, and then each expert's in the order of the product's
expert list. Sums from before an expert joined are therefore shorter than later ones, and are otherwise alike.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from numcodecs import blosc

SCORE_SUMS_ARRAY = "tally"
"""Stored groups hold the score sums under this name, which released stores have and so cannot change."""
_STORED_LABELS = {"outliers": "wild"}
"""For the same reason, these measures are stored under other labels than their names."""


class BlendSums(NamedTuple):
    cases: np.ndarray
    crps: np.ndarray
    inside_80: np.ndarray
    """This counts the observations from the 10% to the 90% quantile."""
    inside_98: np.ndarray
    outliers: np.ndarray


class ExpertSums(NamedTuple):
    cases: np.ndarray
    crps: np.ndarray
    fair_crps: np.ndarray
    blend_crps: np.ndarray
    """This is the blend's CRPS on the expert's cases, so that the two can be compared."""


_BLEND_MEASURES = len(BlendSums._fields)
_EXPERT_MEASURES = len(ExpertSums._fields)


def measure_names(expert_list: Sequence[str]) -> list[str]:
    """The labels of the last axis, as they are stored beside it."""
    of_blend = [_STORED_LABELS.get(measure, measure) for measure in BlendSums._fields]
    of_experts = [f"{expert}/{measure}" for expert in expert_list for measure in ExpertSums._fields]
    return of_blend + of_experts


def stack_score_sums(blend: BlendSums, experts: Iterable[ExpertSums]) -> np.ndarray:
    """Join the measures, each of which is by cell, into float32 `(cell, measure)`."""
    of_experts = [measure for expert in experts for measure in expert]
    return np.stack([*blend, *of_experts], axis=-1, dtype=np.float32)


def empty_score_sums(*shape: int) -> np.ndarray:
    """Sums of no case, which have only the blend's measures."""
    return np.zeros((*shape, _BLEND_MEASURES))


def add_score_sums(parts: Iterable[np.ndarray]) -> np.ndarray:
    """Add up in float64. A part from before an expert joined counts nothing for that expert."""
    parts = list(parts) or [empty_score_sums()]
    total = np.zeros(max(part.shape for part in parts))
    for part in parts:
        total[..., : part.shape[-1]] += part
    return total


def blend_sums(score_sums: np.ndarray) -> BlendSums:
    return BlendSums(*np.moveaxis(score_sums[..., :_BLEND_MEASURES], -1, 0))


def expert_sums(score_sums: np.ndarray, expert_list: Sequence[str]) -> dict[str, ExpertSums]:
    """The measures of each expert, less the experts that joined after these sums were made."""
    measures = np.moveaxis(score_sums, -1, 0)
    starts = range(_BLEND_MEASURES, len(measures), _EXPERT_MEASURES)
    return {
        expert: ExpertSums(*measures[start : start + _EXPERT_MEASURES])
        for expert, start in zip(expert_list, starts, strict=False)
    }


class LeadSums(NamedTuple):
    """Score sums as `(lead, measure)`, with their rising leads."""

    leads: np.ndarray
    sums: np.ndarray

    @classmethod
    def sum(cls, parts: Iterable["LeadSums"]) -> "LeadSums":
        """Add up lead by lead. The result has every lead that any part has."""
        nothing = cls(np.zeros(0, int), empty_score_sums(0))
        parts = [nothing, *parts]
        leads = np.unique(np.concatenate([part.leads for part in parts]))
        total = np.zeros((len(leads), max(part.sums.shape[1] for part in parts)))
        for part in parts:
            total[leads.searchsorted(part.leads), : part.sums.shape[1]] += part.sums
        return cls(leads, total)

    def over(self, old: "LeadSums") -> "LeadSums":
        """These sums, and those of `old` at the leads that these lack."""
        kept = ~np.isin(old.leads, self.leads)
        return self.sum([self, LeadSums(old.leads[kept], old.sums[kept])])

    def pack(self) -> bytes:
        """Encode for the database: the number of leads, the leads, then measure by measure, as compressed float64."""
        values = np.concatenate([[len(self.leads)], self.leads, self.sums.T.ravel()], dtype="<f8")
        return blosc.compress(values, b"lz4", 5, blosc.SHUFFLE)

    @classmethod
    def unpack(cls, packed: bytes) -> "LeadSums":
        values = np.frombuffer(blosc.decompress(packed), "<f8")
        lead_count = int(values[0])
        table = values[1:].reshape(-1, lead_count)
        return cls(leads=table[0].astype(int), sums=table[1:].T)
