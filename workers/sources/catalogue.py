"""Which blocks hold which fields of a product, and the reading of those fields in batches."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from datetime import datetime
from functools import partial
from typing import NamedTuple

import numpy as np

from adaweather.errors import InputError
from adaweather.times import format_time
from workers.formats.block import HOUR, Block, Request, refusing_damage, to_seconds, to_time
from workers.formats.digests import digest
from workers.product import Product
from workers.sources import fitting
from workers.sources.members import Part, difference, join, labels, latest
from workers.sources.regridding import Regridder, weights_for
from workers.sources.source import Field, Source

_BATCH_VALUES, _RUN_VALUES = 4_000_000, 16_000_000
_MOST_MESSAGES = 50
_CHANGED = "It changed while it was read. Take it in again once it is fully written."


class Offer(NamedTuple):
    """The blocks of one file. `stamp` changes whenever they may have."""

    label: str
    stamp: str
    blocks: Sequence[Block]
    has_changed: Callable[[], bool] = lambda: False


class Slot(NamedTuple):
    offer: Offer
    block: Block
    position: int


class Recipe(NamedTuple):
    """The slots of one field. A total over a period is one since the start, less an earlier one."""

    time: int
    lead: int
    slots: list[Slot]
    less: list[Slot]


class Catalogue:
    """Later offers outrank earlier ones. What had to be refused is in `problems`, and caveats are in `notes`."""

    def __init__(self, product: Product, name: str, offers: Iterable[Offer], request: Request | None = None) -> None:
        self._product, self._request = product, request or Request.of(product, name)
        self._regridder = Regridder(product, self._request.options)
        self._fields: dict[int, dict[int, list[Slot]]] = defaultdict(lambda: defaultdict(list))
        self._totals: dict[int, dict[int, list[Slot]]] = defaultdict(lambda: defaultdict(list))
        self.problems: list[str] = []
        self.notes: list[str] = []
        unused = [offer for offer in offers if not self._add(offer)]
        self._fingerprints = {
            to_time(time): " ".join(digest(offer.stamp)[:12] for offer in self._offers_of(recipes))
            for time in sorted(self._fields.keys() | self._totals.keys())
            if time >= fitting.earliest(product) and (recipes := self._recipes(time, product.settings.leads))
        }
        self._report_unused(unused)

    def available(self, since: datetime | None = None, until: datetime | None = None) -> dict[datetime, str]:
        if since is None and until is None:
            return dict(self._fingerprints)
        return {time: mark for time, mark in self._fingerprints.items() if (since or time) <= time <= (until or time)}

    def offers(self, times: Iterable[datetime]) -> list[Offer]:
        """Those that hold some of these times."""
        recipes = (recipe for time in times for recipe in self._recipes(to_seconds(time), self._product.settings.leads))
        return self._offers_of(recipes)

    def read(self, times: Sequence[datetime], leads: Sequence[int] | None, source: Source) -> Iterator[Field]:
        wanted = self._product.settings.leads if leads is None else sorted(set(leads))
        recipes = (recipe for time in sorted(set(times)) for recipe in self._recipes(to_seconds(time), wanted))
        masked: dict[str, int] = defaultdict(int)
        found = False
        for batch in self._batches(recipes):
            loaded = self._load(self._slots_of(batch), masked)
            # A file that was replaced meanwhile has been read by its old layout.
            changed = {id(offer) for offer in self._offers_of(batch) if offer.has_changed()}
            loaded |= {slot[1:]: _CHANGED for slot in self._slots_of(batch) if id(slot.offer) in changed}
            for recipe in batch:
                if (field := self._assemble(recipe, loaded, source)) is not None:
                    found = True
                    yield field
        low, high = self._request.variable.valid_range
        for label, count in masked.items():
            message = f"{label}: masked {count} values outside {low:.5g} to {high:.5g} {self._request.variable.units}."
            _tell(source.notes if found else source.problems, message + " Check read.units." * (not found))

    def _add(self, offer: Offer) -> bool:
        """False if nothing is wrong with an offer, but that it has none of the product's times."""
        try:
            with refusing_damage():
                placed = [(block, *self._sort_slots(block)) for block in offer.blocks]
                self._check_periods(placed)
                fitting.check_role(offer.blocks, self._request)
        except InputError as error:
            self.problems.append(f"{offer.label}: {error}")
            return True
        used = False
        for block, direct, totals in placed:
            times, leads = fitting.times_and_leads(block, self._request)
            hours = leads // HOUR
            for index, chosen in ((self._fields, direct), (self._totals, totals)):
                for position in np.flatnonzero(chosen).tolist():
                    index[int(times[position])][int(hours[position])].append(Slot(offer, block, position))
            wanted = self._request.is_truth or np.isin(hours, self._product.settings.leads)
            used |= bool((direct & wanted).any() or totals.any())
        for note in dict.fromkeys(note for block in offer.blocks for note in block.notes):
            _tell(self.notes, f"{offer.label}: {note}")
        return used

    def _sort_slots(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """The usable slots that are fields as they stand, and those that are totals since the start of a run."""
        request = self._request
        fitting.check_quantity(block, request.variable)
        fitting.check_place(block, self._product)
        usable, periods = fitting.on_schedule(block, self._product, request), fitting.periods(block, request)
        if periods is None or request.variable.period is None:
            return usable, np.zeros_like(usable)
        differenced = request.variable.statistic == "sum" and not request.is_truth
        direct = periods == request.variable.period.total_seconds()
        return usable & direct, usable & (periods == block.leads) & differenced

    def _check_periods(self, placed: list[tuple[Block, np.ndarray, np.ndarray]]) -> None:
        if any(direct.any() or totals.any() for _, direct, totals in placed):
            return
        for block, _, _ in placed:
            periods = fitting.periods(block, self._request)
            if periods is not None and fitting.on_schedule(block, self._product, self._request).any():
                raise fitting.period_mismatch(block, periods, self._request.variable)

    def _report_unused(self, offers: list[Offer]) -> None:
        """Files of other leads or cycles are normal in a folder, unless there are no others."""
        settings = self._product.settings
        if self._totals and not self._fingerprints and not settings.start:
            self.problems.append(
                "The files hold totals since the start of the run. Add the steps at both ends of the product's period."
            )
        if not offers:
            return
        block = offers[0].blocks[0]
        found = "no time" if not len(block.valid_times) else format_time(to_time(block.valid_times[0]))
        if self._request.is_truth:
            cause = f"It holds {found}, and forecasts are valid at the hours {sorted(self._request.hours or ())} UTC."
        else:
            lead = f" at a lead of {block.leads[0] / HOUR:g} h" if block.leads is not None and len(block.leads) else ""
            cause = (
                f"It holds {found}{lead}, and the product has the cycles {list(settings.cycles)} UTC and the "
                f"leads {list(settings.leads)}. Change cycles or leads to use it."
            )
        others = f" and {len(offers) - 1} more" if len(offers) > 1 else ""
        (self.notes if self._fingerprints else self.problems).append(f"{offers[0].label}{others}: not used. {cause}")

    def _recipes(self, time: int, leads: Sequence[int]) -> list[Recipe]:
        fields, totals = self._fields.get(time, {}), self._totals.get(time, {})
        period = self._request.variable.period
        recipes = []
        for lead in (0,) if self._request.is_truth else leads:
            if lead in fields:
                recipes.append(Recipe(time, lead, fields[lead], []))
            elif period and lead in totals and (start := lead - period.total_seconds() / HOUR) in totals:
                recipes.append(Recipe(time, lead, totals[lead], totals[int(start)]))
        return recipes

    @staticmethod
    def _slots_of(recipes: Iterable[Recipe]) -> Iterator[Slot]:
        return (slot for recipe in recipes for slot in (*recipe.slots, *recipe.less))

    def _offers_of(self, recipes: Iterable[Recipe]) -> list[Offer]:
        return list({id(slot.offer): slot.offer for slot in self._slots_of(recipes)}.values())

    def _batches(self, recipes: Iterable[Recipe]) -> Iterator[list[Recipe]]:
        domain, sizes = self._product.domain, {}
        batch: list[Recipe] = []
        size = 0
        for recipe in recipes:
            # A run's leads often share chunks, so they stay together for longer.
            most = _RUN_VALUES if batch and batch[-1].time == recipe.time else _BATCH_VALUES
            if size >= most or len(batch) >= 4096:
                yield batch
                batch, size = [], 0
            batch.append(recipe)
            for _, block, _ in self._slots_of([recipe]):
                if block not in sizes:
                    points = max(weights_for(block.geometry, domain).window_size, domain.size)
                    sizes[block] = len(block.members) * points
                size += sizes[block]
        yield batch

    def _load(self, slots: Iterable[Slot], masked: dict[str, int]) -> dict[tuple[Block, int], np.ndarray | str]:
        """Each slot's values on the product's cells, or why it is refused."""
        groups: dict[tuple[Block, str], set[int]] = defaultdict(set)
        for offer, block, position in slots:
            groups[block, offer.label].add(position)
        pending = [(block, label, sorted(positions)) for (block, label), positions in groups.items()]
        loaded: dict[tuple[Block, int], np.ndarray | str] = {}
        while pending:
            block, label, positions = pending.pop()
            try:
                with refusing_damage():
                    values, strays, refusals = self._regridder.regrid(block, np.array(positions))
            except InputError as error:
                # One damaged chunk must not take its neighbours with it.
                if (half := len(positions) // 2) > 0:
                    pending += [(block, label, positions[:half]), (block, label, positions[half:])]
                else:
                    loaded[block, positions[0]] = str(error)
                continue
            for row, position in enumerate(positions):
                loaded[block, position] = refusals.get(row) or values[row]
            if count := int(strays.sum() - strays[list(refusals)].sum()):
                masked[label] += count
        return loaded

    def _assemble(
        self, recipe: Recipe, loaded: dict[tuple[Block, int], np.ndarray | str], source: Source
    ) -> Field | None:
        time = to_time(recipe.time)
        parts: list[list[Part]] = [[], []]
        for found, slots in zip(parts, (recipe.slots, recipe.less), strict=True):
            for offer, block, position in sorted(slots, key=partial(_rank, recipe.time)):
                if isinstance(values := loaded[block, position], str):
                    _tell(source.problems, f"{offer.label}, {self._name(recipe)}: {values}")
                else:
                    found.append(Part(block, values))
        if not parts[0] or (recipe.less and not parts[1]):
            return None
        try:
            values = self._join(*parts)
        except InputError as error:
            _tell(source.problems, f"{recipe.slots[0].offer.label}, {self._name(recipe)}: {error}")
            return None
        self._note_replacement(recipe, source)
        if np.isnan(values[:, 0]).any():
            values = values[~np.isnan(values).all(axis=1)]
        values = np.ascontiguousarray(values, np.float32)
        return Field(time, recipe.lead, values, labels(parts[0])) if len(values) else None

    def _join(self, parts: list[Part], less: list[Part]) -> np.ndarray:
        if self._request.is_truth:
            return latest(parts)
        return difference(parts, less) if less else join(parts, self._request.variable.lower_bound)

    def _note_replacement(self, recipe: Recipe, source: Source) -> None:
        if len(recipe.slots) < 2 or self._request.is_truth:
            return
        lone = [s.offer.label for s in recipe.slots if s.block.members == (None,) and s.block.holds == "values"]
        if len(set(lone)) > 1:
            _tell(
                source.notes,
                f"{lone[-1]} replaces {lone[0]}, since neither says which member it is. "
                "If they are different members, set read.member_in_name.",
            )

    def _name(self, recipe: Recipe) -> str:
        return format_time(to_time(recipe.time)) + ("" if self._request.is_truth else f" +{recipe.lead} h")


def _rank(time: int, slot: Slot) -> tuple[bool, int, int, bool]:
    """Final data outrank preliminary ones, an analysis a forecast, and a nearer or else earlier reading another."""
    _, block, position = slot
    final = block.preliminary is None or not block.preliminary[position]
    late = int(block.valid_times[position]) - time
    return final, 0 if block.leads is None else -int(block.leads[position]), -abs(late), late <= 0


def _tell(messages: list[str], message: str) -> None:
    if len(messages) < _MOST_MESSAGES and message not in messages:
        messages.append(message)
