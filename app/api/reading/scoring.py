"""Turns the stored sums of scores into means."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, Literal

import numpy as np

from adaweather.errors import InputError
from adaweather.score_sums import (
    BlendSums,
    ExpertSums,
    LeadSums,
    add_score_sums,
    blend_sums,
    empty_score_sums,
    expert_sums,
)
from adaweather.store import history, ledger, scores, states
from adaweather.store.addresses import EXPIRED, Address
from adaweather.store.objects import MissingObjectError
from app.api.reading.blocks import by_slice, chunk_cells, in_order
from app.api.reading.runs import Span
from app.api.reading.views import Value, VariableView

Area = Literal["cell", "patch", "domain"]

MAX_READS = 3000
"""Away from a place, a span is added up from the arrays, with one read for each run and arrival of its truth."""
_STATE_ATTEMPTS = 5
_SUMS_ARRAY = "tally"
"""The stored name of the score sums."""
_ALL_HISTORY = Span(None, None)


def local_sums(variable: VariableView, cell: int, span: Span, *, patch: bool, refreshes: bool) -> LeadSums:
    """The score sums of a cell, or of the patch around it, from the cheapest source that has them.

    The learned states hold every cell's sums over all history. The database holds each run's sums, but only of the
    places. Any other span is added up from the rounds' arrays.
    """
    product = variable.product
    cells = product.domain.patch(cell) if patch else np.array([cell])
    if span == _ALL_HISTORY and not refreshes:

        def add_up_states() -> LeadSums:
            return _from_states(variable, lambda addresses: _add_up(variable, addresses, cells))

        return product.remember(("score sums", variable.name, cell, patch), add_up_states)
    if any(place.cell == cell for place in product.description.places):
        return _from_database(variable, cell, span, patch=patch, refreshes=refreshes)
    if refreshes:
        raise InputError("Refreshes are scored at places and over the domain. Name a place, or choose area=domain.")
    return _add_up(variable, _scored_rounds(variable, span), cells)


def domain_sums(variable: VariableView, span: Span, *, refreshes: bool = False) -> LeadSums:
    return _from_database(variable, scores.DOMAIN, span, refreshes=refreshes)


def _from_database(variable: VariableView, cell: int, span: Span, **options: bool) -> LeadSums:
    by_lead = variable.product.recall(scores.read_score_sums, variable.name, cell, *span, **options)
    if not by_lead:
        return LeadSums(np.zeros(0, int), empty_score_sums(0))
    return LeadSums(np.array(list(by_lead), int), np.stack(list(by_lead.values())))


def _from_states(variable: VariableView, read: Callable[[list[Address]], Value]) -> Value:
    """Calls `read` with the address of each cycle's learned state.

    A state is deleted as soon as it is replaced, which can happen during the read. It is then looked up afresh.
    """
    product = variable.product

    def of_variable(addresses: dict[states.StateKey, Address]) -> list[Address]:
        return [address for key, address in addresses.items() if key.variable == variable.name]

    addresses = product.recall(states.read_states)
    for _ in range(_STATE_ATTEMPTS - 1):
        with suppress(MissingObjectError):
            return read(of_variable(addresses))
        addresses = product.read(states.read_states)
    return read(of_variable(addresses))


def _scored_rounds(variable: VariableView, span: Span) -> list[Address]:
    """The addresses of the score sums of the span's runs. A span that is too long, or has expired, is refused."""
    addresses = variable.product.read(ledger.scored_addresses, variable.name, *span, MAX_READS + 1)
    if sum(len(address.segments) for address in addresses) > MAX_READS:
        raise InputError(
            f"Away from a place, a span is added up from the stored rounds, in at most {MAX_READS:,} reads. "
            "Shorten it, or leave out `from` and `to` for all history."
        )
    kept_from = variable.product.recall(history.kept_from)
    is_forgotten = kept_from and (span.since is None or span.since < kept_from)
    if is_forgotten or any(EXPIRED in address.paths for address in addresses):
        raise InputError(
            "The scores of single cells in that span have expired. "
            "Choose a later span or a place, or leave out `from` and `to` for all history."
        )
    return addresses


def _add_up(variable: VariableView, addresses: list[Address], cells: np.ndarray) -> LeadSums:
    return LeadSums.sum(
        LeadSums(np.array(address.leads), part.sum(axis=1, dtype=float))
        for address in addresses
        if address
        for part in _read_sums(variable, address, cells)
    )


def _read_sums(variable: VariableView, address: Address, cells: np.ndarray) -> Iterator[np.ndarray]:
    """Yields `(lead, cell, measure)` for some of the rising cells at a time. What an older row lacks counts nothing."""
    arrays = variable.product.arrays
    for part, offsets in by_slice(cells, chunk_cells(arrays, address, _SUMS_ARRAY)):
        sums = arrays.read(address, _SUMS_ARRAY, part)[:, offsets]
        yield np.where(np.isnan(sums), 0, sums)


def score_rows(variable: VariableView, by_lead: LeadSums, units: str) -> Iterator[dict[str, Any]]:
    """Yields the mean scores at each lead that has cases: the blend's, and then each expert's."""
    product = variable.product
    scale = variable.scale(units)
    # Lists are used from here on, since NumPy is slow with single numbers.
    blend = np.transpose(blend_sums(by_lead.sums)).tolist()
    experts = {
        name: np.transpose(sums).tolist() for name, sums in expert_sums(by_lead.sums, product.expert_list).items()
    }
    for index, lead in enumerate(by_lead.leads.tolist()):
        of_blend = BlendSums(*blend[index])
        cases = round(float(of_blend.cases))
        if cases:
            yield {
                "method": product.description.method,
                "kind": "blend",
                "lead_hours": lead,
                "cases": cases,
                "crps": scale * of_blend.crps / cases,
                "coverage_80": of_blend.inside_80 / cases,
                "coverage_98": of_blend.inside_98 / cases,
            }
        for name, rows in experts.items():
            of_expert = ExpertSums(*rows[index])
            cases = round(float(of_expert.cases))
            if cases:
                yield {
                    "method": name,
                    "kind": "expert",
                    "lead_hours": lead,
                    "cases": cases,
                    "crps": scale * of_expert.crps / cases,
                    "fair_crps": scale * of_expert.fair_crps / cases,
                    "blend_crps": scale * of_expert.blend_crps / cases,
                }


def crps_map(variable: VariableView, lead: int, cells: np.ndarray, expert: str | None) -> np.ndarray:
    """Each cell's mean CRPS over all history, of an expert or else of the blend."""
    by_cell = _sums_by_cell(variable, lead, cells)
    sums = expert_sums(by_cell, variable.product.expert_list).get(expert) if expert else blend_sums(by_cell)
    if sums is None:
        return np.full(len(cells), np.nan)
    return _ratio(sums.crps, sums.cases, sums.cases)


def skill_map(variable: VariableView, lead: int, cells: np.ndarray, expert: str | None) -> np.ndarray:
    """1 - blend / expert in CRPS, on their common cases. By default each cell takes its hardest raw expert to beat."""
    rivals = [expert] if expert else variable.product.description.experts
    lowest_skill = np.full(len(cells), np.nan)
    for name, sums in expert_sums(_sums_by_cell(variable, lead, cells), variable.product.expert_list).items():
        if name in rivals:
            lowest_skill = np.fmin(lowest_skill, 1 - _ratio(sums.blend_crps, sums.crps, sums.cases))
    return lowest_skill


def _sums_by_cell(variable: VariableView, lead: int, cells: np.ndarray) -> np.ndarray:
    """`(cell, measure)`, over all history and all cycles."""

    def read(addresses: list[Address]) -> np.ndarray:
        by_cycle = [empty_score_sums(len(cells))]
        for address in addresses:
            row = address.only([lead])
            if row:
                by_cycle.append(in_order(list(_read_sums(variable, row, cells)), cells)[0])
        return add_score_sums(by_cycle)

    return _from_states(variable, read)


def _ratio(top: np.ndarray, bottom: np.ndarray, cases: np.ndarray) -> np.ndarray:
    """The quotient, or NaN without a case. Cases are floats, from which corrections may have been subtracted."""
    return np.divide(top, bottom, out=np.full(top.shape, np.nan), where=(cases > 0.5) & (bottom > 0))
