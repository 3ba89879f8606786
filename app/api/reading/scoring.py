"""From the stored sums of scores to means."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Literal

import numpy as np

from adaweather.errors import InputError
from adaweather.score_sums import ExpertSums, LeadSums, add_score_sums, blend_sums, empty_score_sums, expert_sums
from adaweather.store import history, ledger, scores, states
from adaweather.store.addresses import EXPIRED, Address
from adaweather.store.objects import MissingObjectError
from app.api.reading.blocks import by_slice, chunk_cells, in_order
from app.api.reading.runs import Span
from app.api.reading.views import Value, VariableView

Area = Literal["cell", "patch", "domain"]

MAX_READS = 3000
"""Away from a place, a span is added up from the arrays: one read for each run and arrival of its truth."""
_STATE_ATTEMPTS = 5


def local_tallies(variable: VariableView, cell: int, span: Span, *, patch: bool, refreshes: bool) -> LeadSums:
    product = variable.product
    cells = product.domain.patch(cell) if patch else np.array([cell])
    if span == (None, None) and not refreshes:
        key = "tallies", variable.name, cell, patch
        return product.remember(key, lambda: _from_states(variable, lambda found: _add_up(variable, found, cells)))
    if any(place.cell == cell for place in product.description.places):
        return _recorded(variable, cell, span, patch=patch, refreshes=refreshes)
    if refreshes:
        raise InputError("Refreshes are scored at places and over the domain. Name a place, or choose area=domain.")
    return _add_up(variable, _scored_rows(variable, span), cells)


def domain_tallies(variable: VariableView, span: Span, *, refreshes: bool = False) -> LeadSums:
    return _recorded(variable, scores.DOMAIN, span, refreshes=refreshes)


def _recorded(variable: VariableView, cell: int, span: Span, **options: bool) -> LeadSums:
    by_lead = variable.product.recall(scores.read_score_sums, variable.name, cell, *span, **options)
    return LeadSums(np.array([*by_lead], int), np.stack([*by_lead.values()]) if by_lead else empty_score_sums(0))


def _from_states(variable: VariableView, read: Callable[[list[Address]], Value]) -> Value:
    """Each cycle's state has running sums over all history. A state is deleted as soon as it is replaced."""

    def attempt(look_up: Callable[..., dict[states.StateKey, Address]]) -> Value:
        return read([each for key, each in look_up(states.read_states).items() if key.variable == variable.name])

    for number in range(_STATE_ATTEMPTS - 1):
        with suppress(MissingObjectError):
            return attempt(variable.product.read if number else variable.product.recall)
    return attempt(variable.product.read)


def _scored_rows(variable: VariableView, span: Span) -> list[Address]:
    found = variable.product.read(ledger.scored_addresses, variable.name, *span, MAX_READS + 1)
    if sum(len(address.segments) for address in found) > MAX_READS:
        raise InputError(
            f"Away from a place, a span is added up from the stored rounds, in at most {MAX_READS:,} reads. "
            "Shorten it, or leave out `from` and `to` for all history."
        )
    kept_from = variable.product.recall(history.kept_from)
    is_forgotten = kept_from and (span.since is None or span.since < kept_from)
    if is_forgotten or any(EXPIRED in address.paths for address in found):
        raise InputError(
            "The scores of single cells in that span have expired. "
            "Choose a later span or a place, or leave out `from` and `to` for all history."
        )
    return found


def _add_up(variable: VariableView, addresses: list[Address], cells: np.ndarray) -> LeadSums:
    return LeadSums.sum(
        LeadSums(np.array(address.leads), part.sum(axis=1, dtype=float))
        for address in filter(None, addresses)
        for part in _read_tallies(variable, address, cells)
    )


def _read_tallies(variable: VariableView, address: Address, cells: np.ndarray) -> Iterator[np.ndarray]:
    """`(lead, cell, measure)`, for some of the rising cells at a time. What an older row lacks counts nothing."""
    arrays = variable.product.arrays
    for part, offsets in by_slice(cells, chunk_cells(arrays, address, "tally")):
        tallies = arrays.read(address, "tally", part)[:, offsets]
        yield np.where(np.isnan(tallies), 0, tallies)


def score_rows(variable: VariableView, tallies: LeadSums, units: str) -> Iterator[dict[str, Any]]:
    """For each lead that has cases, the blend and then each expert."""
    scale, product = variable.scale(units), variable.product
    blend = np.transpose(blend_sums(tallies.sums)).tolist()
    experts = {
        name: np.transpose(sums).tolist() for name, sums in expert_sums(tallies.sums, product.expert_list).items()
    }
    for index, lead in enumerate(tallies.leads.tolist()):
        count, crps, inside_80, inside_98, _ = blend[index]
        if cases := round(count):
            row = {"method": product.description.method, "kind": "blend", "lead_hours": lead, "cases": cases}
            coverage = {"coverage_80": inside_80 / cases, "coverage_98": inside_98 / cases}
            yield row | {"crps": scale * crps / cases} | coverage
        for name, by_lead in experts.items():
            count, *sums = by_lead[index]
            if cases := round(count):
                row = {"method": name, "kind": "expert", "lead_hours": lead, "cases": cases}
                yield row | {key: scale * each / cases for key, each in zip(ExpertSums._fields[1:], sums, strict=True)}


def crps_map(variable: VariableView, lead: int, cells: np.ndarray, expert: str | None) -> np.ndarray:
    """Each cell's mean CRPS over all history, of an expert or else the blend."""
    tally = _tally_map(variable, lead, cells)
    sums = expert_sums(tally, variable.product.expert_list).get(expert) if expert else blend_sums(tally)
    return np.full(len(tally), np.nan) if sums is None else _ratio(sums.crps, sums.cases, sums.cases)


def skill_map(variable: VariableView, lead: int, cells: np.ndarray, expert: str | None) -> np.ndarray:
    """1 - blend / expert on their common cases; with no expert named, against each cell's hardest raw one to beat."""
    names, tally = [expert] if expert else variable.product.description.experts, _tally_map(variable, lead, cells)
    rivals = [sums for name, sums in expert_sums(tally, variable.product.expert_list).items() if name in names]
    skills = [1 - _ratio(sums.blend_crps, sums.crps, sums.cases) for sums in rivals]
    return np.fmin.reduce([np.full(len(tally), np.nan), *skills])


def _tally_map(variable: VariableView, lead: int, cells: np.ndarray) -> np.ndarray:
    def read(addresses: list[Address]) -> np.ndarray:
        rows = filter(None, (address.only([lead]) for address in addresses))
        by_cycle = (in_order([*_read_tallies(variable, row, cells)], cells)[0] for row in rows)
        return add_score_sums([empty_score_sums(len(cells)), *by_cycle])

    return _from_states(variable, read)


def _ratio(top: np.ndarray, bottom: np.ndarray, cases: np.ndarray) -> np.ndarray:
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=(cases > 0.5) & (bottom > 0))
