"""Computes a stretch of the plan, and publishes it in one transaction."""

import secrets
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime
from functools import partial

import numpy as np

from adaweather.store import inputs, ledger, products, runs, states
from adaweather.store.arrays import ArrayRow, NewGroup
from adaweather.store.ledger import Round, ScoredRound
from adaweather.store.products import Standing
from adaweather.store.registry import Registered
from adaweather.store.runs import Revision, Step
from adaweather.store.states import Stream, StreamState
from adaweather.tally import add_tallies, blend_sums, measure_names
from adaweather.times import now
from models.catalogue import METHODS
from models.method import LEVELS, Setup, add_pooled
from workers.engine.context import Context
from workers.engine.inference import Inference, infer
from workers.engine.plan import Event, Issue, Lesson, StepKey
from workers.engine.tile_task import Scoring, StreamWork, Sums, Tile, TileResult, run_tile


@dataclass
class Position:
    """The published state of a product, as this process last left it."""

    standing: Standing
    streams: dict[Stream, StreamState]
    steps: dict[StepKey, Step]
    setup: Setup
    network: Registered | None

    def is_ready(self, stream: Stream) -> bool:
        """Whether the stream has a state, with a slot for every expert."""
        return stream in self.streams and self.streams[stream].experts == self.setup.experts


@dataclass
class _Agenda:
    """One stream's share of a batch."""

    issued: NewGroup
    scored: NewGroup
    actions: list[Step | Scoring] = field(default_factory=list)
    rounds: list[Round] = field(default_factory=list)
    """As they will stand once learned."""


class Batch:
    def __init__(
        self, context: Context, position: Position, events: Sequence[Event], streams: Sequence[Stream]
    ) -> None:
        """`streams` are those of the events, and any others whose state is to be made ready."""
        self.context, self.position, self.events = context, position, events
        self.issues = [event for event in events if isinstance(event, Issue)]
        self.lessons = [event for event in events if isinstance(event, Lesson)]
        self.agendas = {stream: self._empty_agenda(stream) for stream in streams}
        self.revisions: list[Revision] = []
        self.scored: list[ScoredRound] = []
        self.streams: dict[Stream, StreamState] = {}

    def run(self, tiles: Sequence[Tile]) -> None:
        self._fill_agendas()
        works = {stream: self._work(stream, whole=len(tiles) == 1) for stream in self.agendas}
        tasks = [(work, tile) for work in works.values() for tile in tiles]
        results = self.context.executor.map(run_tile, *zip(*tasks, strict=True))
        for stream, work in works.items():
            self._gather(stream, work, [next(results) for _ in tiles])
        self._publish()

    def _empty_agenda(self, stream: Stream) -> _Agenda:
        product = self.context.product

        def group(folder: str, events: Sequence[Event]) -> NewGroup:
            rows = [(event.init_time, stream.lead_hours) for event in events if stream in event.streams]
            return NewGroup.under(f"{product.name}/{folder}", rows, product.domain.size)

        return _Agenda(group("issued", self.issues), group("scored", self.lessons))

    def _fill_agendas(self) -> None:
        context, network = self.context, self.position.network
        predict = partial(infer, context.store, context.product, context.device, network)
        inferences = iter(context.executor.map(predict, self.issues) if network else map(predict, self.issues))
        for event in self.events:
            if isinstance(event, Issue):
                self._add_issue(event, next(inferences))
            else:
                self._add_lesson(event)

    def _add_issue(self, issue: Issue, inference: Inference) -> None:
        settings, network = self.context.product.settings, inference.network
        steps = []
        for stream in issue.streams:
            agenda, lead = self.agendas[stream], stream.lead_hours
            given = {each.expert: each.address for each in issue.forecasts if each.lead_hours == lead}
            expected = [name for name in settings.experts if lead in settings.expected_leads(name, issue.init_time)]
            if network:
                expected.append(network.kind)
                given |= {network.kind: inference.rows[lead]} if inference.rows else {}
            address = ArrayRow(agenda.issued.path, len(agenda.actions) - len(agenda.rounds))
            steps.append(Step(issue.init_time, lead, address, given, tuple(expected)))
            agenda.actions.append(steps[-1])
            self.position.steps[issue.init_time, issue.number, lead] = steps[-1]
        used = network.number if network and inference.rows else None
        notes = (*inference.notes, *issue.notes)
        self.revisions.append(
            Revision(issue.init_time, issue.number, issue.as_of, now(), settings.method, used, notes, tuple(steps))
        )

    def _add_lesson(self, lesson: Lesson) -> None:
        agenda, before = self.agendas[lesson.streams[0]], lesson.round
        step = self.position.steps.pop((before.init_time, before.revision, before.lead_hours))
        agenda.actions.append(Scoring(step, lesson.truth.address, before.address))
        address = ArrayRow(agenda.scored.path, len(agenda.rounds))
        agenda.rounds.append(replace(before, truth_digest=lesson.truth.digest, address=address))

    def _work(self, stream: Stream, *, whole: bool) -> StreamWork:
        agenda, before = self.agendas[stream], self.position.streams.get(stream)
        changes = agenda.rounds or not self.position.is_ready(stream)
        return StreamWork(
            store=self.context.store,
            method=self.context.product.settings.method,
            setup=self.position.setup,
            before=before,
            version=secrets.token_hex(12) if changes else None,
            actions=tuple(agenda.actions),
            issued=agenda.issued,
            scored=agenda.scored,
            pooled=None if whole or before is None else before.pooled,
        )

    def _gather(self, stream: Stream, work: StreamWork, results: Sequence[TileResult]) -> None:
        arrays, method, experts = work.store.arrays, METHODS[work.method].build(work.setup), work.setup.experts
        units = {"units": self.context.product.settings.variable.units}
        if work.issued.rows:
            labels = {"levels": LEVELS.tolist(), "components": method.components, "experts": experts}
            arrays.finish(work.issued, results[0].issued_layouts, units | labels)
        if work.scored.rows:
            arrays.finish(work.scored, results[0].scored_layouts, units | {"measures": measure_names(experts)})
        for number, round_ in enumerate(self.agendas[stream].rounds):
            self.scored.append(_add_tiles(round_, [result.sums[number] for result in results]))
        if work.version:
            pooled = add_pooled([result.pooled for result in results])
            self.streams[stream] = StreamState(work.version, work.method, method.version, experts, pooled)

    def _publish(self) -> None:
        name, standing = self.context.product.name, self.position.standing
        learned: list[datetime] = [lesson.turn.time for lesson in self.lessons]
        known_until = max(filter(None, [standing.known_until, *learned]), default=None)
        with self.context.publishing() as connection:
            products.change_product(connection, name, standing.generation, known_until=known_until)
            runs.add_revisions(connection, name, [replace(each, issued_at=now()) for each in self.revisions])
            inputs.mark_blended(connection, name, [each for issue in self.issues for each in issue.forecasts])
            ledger.open_rounds(connection, name, [each for issue in self.issues for each in issue.rounds])
            ledger.record_scores(connection, name, self.scored)
            for stream, state in self.streams.items():
                states.replace_stream(connection, name, stream, state)
        self.position.standing = Standing(standing.roster, standing.generation + 1, known_until)
        self.position.streams |= self.streams


def _add_tiles(round_: Round, parts: Sequence[Sums]) -> ScoredRound:
    patches: dict[int, list[np.ndarray]] = defaultdict(list)
    for part in parts:
        for cell, tally in part.patches.items():
            patches[cell].append(tally)
    places = {
        cell: (own, add_tallies(patches[cell]) if patches else None)
        for part in parts
        for cell, own in part.cells.items()
        if patches or blend_sums(own).cases
    }
    return ScoredRound(round_, add_tallies(part.tile for part in parts), places)
