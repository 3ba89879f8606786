"""From the stored sums of scores to means."""

from collections.abc import Iterator
from typing import Any, Literal

import numpy as np

from adaweather.domain import TILE_CELLS
from adaweather.errors import InputError
from adaweather.store import ledger, overview, states
from adaweather.store.schema import EXPIRED
from adaweather.tally import add_tallies, blend_sums, empty_tally, expert_sums
from app.api.edition import Edition
from app.api.issued import by_tile, over_tiles
from app.api.parameters import Span

Area = Literal["cell", "patch", "domain"]
Tallies = dict[int, np.ndarray]
"""By lead."""

MAX_ROUNDS = 3000
"""Away from a place, the scores of a span are added up round by round from the arrays."""


def local_tallies(edition: Edition, cell: int, span: Span, *, patch: bool) -> Tallies:
    cells = edition.domain.patch(cell) if patch else np.array([cell])
    if span == (None, None):
        return _over_all_history(edition, cells)
    if any(place.cell == cell for place in edition.description.places):
        return edition.recall(ledger.place_tallies, cell, *span, patch=patch)
    return _round_by_round(edition, cells, span)


def domain_tallies(edition: Edition, span: Span) -> Tallies:
    if span == (None, None):
        return _over_all_history(edition, np.arange(edition.domain.size))
    return edition.recall(ledger.domain_tallies, *span)


def _over_all_history(edition: Edition, cells: np.ndarray) -> Tallies:
    """From running sums, so its cost does not grow with the history."""
    parts: dict[int, list[np.ndarray]] = {}
    for tile, offsets in by_tile(cells):
        for lead, tally in edition.recall(states.tile_tallies, tile).items():
            parts.setdefault(lead, []).append(tally[offsets].sum(axis=0))
    return {lead: add_tallies(sums) for lead, sums in parts.items()}


def _round_by_round(edition: Edition, cells: np.ndarray, span: Span) -> Tallies:
    rows = edition.read(overview.scored_rows, *span, MAX_ROUNDS + 1)
    if len(rows) > MAX_ROUNDS:
        raise InputError(
            f"Away from a place, a span may hold {MAX_ROUNDS:,} rounds (runs times leads). "
            "Shorten it, or leave out `from` and `to` for all history."
        )
    if any(str(address) == EXPIRED for _, address in rows):
        raise InputError(
            "The scores of single cells in that span have expired. "
            "Choose a later span or a place, or leave out `from` and `to` for all history."
        )
    parts: dict[int, list[np.ndarray]] = {}
    for tile, offsets in by_tile(cells):
        for lead, address in rows:
            tally = edition.arrays.read_tile(address, "tally", tile)
            parts.setdefault(lead, []).append(tally[offsets].sum(axis=0, dtype=float))
    return {lead: add_tallies(sums) for lead, sums in parts.items()}


def score_rows(edition: Edition, tallies: Tallies, units: str) -> Iterator[dict[str, Any]]:
    """For each lead that has cases, the blend and then each expert."""
    scale = edition.convert(1.0, units, difference=True)
    for lead, tally in sorted(tallies.items()):
        blend = blend_sums(tally)
        if cases := round(float(blend.cases)):
            row = {"method": edition.description.method, "kind": "blend", "lead_hours": lead, "cases": cases}
            coverage = {"coverage_80": float(blend.inside_80) / cases, "coverage_98": float(blend.inside_98) / cases}
            yield row | {"crps": scale * float(blend.crps) / cases} | coverage
        for name, sums in expert_sums(tally, edition.roster).items():
            if cases := round(float(sums.cases)):
                row = {"method": name, "kind": "expert", "lead_hours": lead, "cases": cases}
                yield row | {key: scale * float(getattr(sums, key)) / cases for key in sums._fields[1:]}


def crps_map(edition: Edition, lead: int, cells: np.ndarray, expert: str | None) -> np.ndarray:
    """Each cell's mean CRPS over all history, of an expert or else the blend."""

    def mean(tally: np.ndarray) -> np.ndarray:
        sums = expert_sums(tally, edition.roster).get(expert) if expert else blend_sums(tally)
        return np.full(len(tally), np.nan) if sums is None else _ratio(sums.crps, sums.cases, sums.cases)

    return over_tiles(cells, lambda tile, offsets: mean(_tile_tally(edition, lead, tile)[offsets]))


def skill_map(edition: Edition, lead: int, cells: np.ndarray, expert: str | None) -> np.ndarray:
    """1 - blend / expert on their common cases; with no expert named, against each cell's hardest raw one to beat."""
    names = [expert] if expert else edition.description.experts

    def skill(tally: np.ndarray) -> np.ndarray:
        rivals = [sums for name, sums in expert_sums(tally, edition.roster).items() if name in names]
        skills = [1 - _ratio(sums.blend_crps, sums.crps, sums.cases) for sums in rivals]
        return np.fmin.reduce([np.full(len(tally), np.nan), *skills])

    return over_tiles(cells, lambda tile, offsets: skill(_tile_tally(edition, lead, tile)[offsets]))


def _tile_tally(edition: Edition, lead: int, tile: int) -> np.ndarray:
    return edition.recall(states.tile_tallies, tile, lead).get(lead, empty_tally(TILE_CELLS))


def _ratio(top: np.ndarray, bottom: np.ndarray, cases: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=(cases > 0.5) & (bottom > 0))
