"""Takes back runs and observations. It only marks them: the next advance unlearns them, and issues again."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from adaweather.config.source import TRUTH
from adaweather.store import inputs, jobs, ledger, products, runs
from adaweather.store.addresses import EXPIRED, Address, Leads
from adaweather.store.groups import NewGroup
from adaweather.store.inputs import Input
from adaweather.store.jobs import Request
from adaweather.store.ledger import WITHDRAWN, RunRounds
from adaweather.store.runs import Revision
from adaweather.times import from_hours, now, to_hours
from workers.engine.compute.tiles import tile_cells
from workers.engine.context import Context
from workers.engine.plan.contributions import longest_max_age


@dataclass
class Withdrawal:
    """What will be undone, so that it can be shown before it is applied."""

    generation: int
    """The withdrawal holds only while the product is at this generation."""
    inputs: list[tuple[Input, Input | None]] = field(default_factory=list)
    """Each input that loses values, with what is left of it."""
    revisions: list[Revision] = field(default_factory=list)
    """The revisions that are marked as withdrawn."""
    reissued: list[Input] = field(default_factory=list)
    """The forecasts that become pending, so that their runs are issued again."""
    rounds: list[RunRounds] = field(default_factory=list)
    """The changed entries of the ledger."""
    observations: int = 0
    rounds_unlearned: int = 0
    rounds_kept: int = 0
    """How many learned rounds are past undoing, since what they were made of has expired."""

    def apply(self, context: Context) -> None:
        """Raises ConflictError if the product has moved on since."""
        name = context.product.name
        with context.publishing() as connection:
            known_until = products.read_product_state(connection, name).known_until
            if known_until:
                # Truth with a wrong date may have pushed this into the future, where it would make every run too late.
                known_until = min(known_until, now())
            products.change_product(connection, name, self.generation, known_until=known_until)
            inputs.replace_inputs(connection, name, [(old, left) for old, left in self.inputs if left])
            inputs.remove_inputs(connection, name, [old for old, left in self.inputs if left is None])
            inputs.mark_pending(connection, name, self.reissued)
            runs.mark_withdrawn(connection, name, self.revisions)
            ledger.write_rounds(connection, name, self.rounds)
            ledger.add_news(connection, name, [run.key for run in self.rounds])
            jobs.enqueue(connection, Request.advance(name))

    def unlearn(self, run: RunRounds, chosen: np.ndarray, revisions: Sequence[Revision]) -> None:
        """Marks the chosen rounds of a run, which score one of `revisions`, to have what they learned taken back."""
        is_learned = chosen & (run.rounds["truth"] != 0)
        # To unlearn a round takes the observations that it learned, and the members that it was made of.
        can_undo = np.isin(run.rounds["revision"], [revision.number for revision in revisions if _is_whole(revision)])
        if EXPIRED in run.scored.paths:
            can_undo[:] = False
        undone = is_learned & can_undo
        kept = is_learned & ~can_undo
        run.rounds["truth"][undone] = WITHDRAWN
        run.rounds["closed"][undone] = False
        run.rounds["closed"][kept] = True
        if not run.key.refresh:
            self.rounds_unlearned += int(undone.sum())
            self.rounds_kept += int(kept.sum())
        self.rounds.append(run)


def plan_run_withdrawal(context: Context, init_time: datetime, expert: str | None) -> Withdrawal:
    """Withdraws a run, or one expert's part of it, and the revisions of later runs in which it stood in."""
    name = context.product.name
    reach = longest_max_age(context.product.settings)
    with context.store.database.read() as connection:
        withdrawal = Withdrawal(products.read_product_state(connection, name).generation)
        forecasts = inputs.forecasts_between(connection, name, init_time - reach, init_time + reach)
        revisions = runs.read_revisions(connection, name, init_time, init_time + reach)
        entered = ledger.rounds_of_runs(connection, name, init_time, init_time + reach, with_refreshes=True)

    def is_withdrawn(source: str, time: datetime) -> bool:
        return time == init_time and expert in (None, source)

    def goes_for_good(revision: Revision) -> bool:
        return expert is None and revision.init_time == init_time

    def is_affected(revision: Revision) -> bool:
        uses_it = any(is_withdrawn(source, used.init_time) for source, used in revision.inputs.items())
        return uses_it or goes_for_good(revision)

    withdrawal.inputs = [(forecast, None) for forecast in forecasts if is_withdrawn(forecast.source, forecast.time)]
    # The variables of one issue go together, even those that the expert had no part in.
    issues = {(revision.init_time, revision.number) for revision in revisions if is_affected(revision)}
    withdrawal.revisions = [
        revision for revision in revisions if (revision.init_time, revision.number) in issues and not revision.withdrawn
    ]
    to_blend_again = {
        (source, revision.variable, used.init_time)
        for revision in withdrawal.revisions
        if not goes_for_good(revision)
        for source, used in revision.inputs.items()
    }
    withdrawal.reissued = [forecast for forecast in forecasts if (forecast.source, *forecast.key) in to_blend_again]
    for run in entered:
        _withdraw_rounds(withdrawal, run)
    return withdrawal


def _withdraw_rounds(withdrawal: Withdrawal, run: RunRounds) -> None:
    revisions = [
        revision
        for revision in withdrawal.revisions
        if revision.variable == run.key.variable and revision.init_time == run.key.init_time
    ]
    chosen = np.isin(run.rounds["revision"], [revision.number for revision in revisions])
    if chosen.any():
        withdrawal.unlearn(run, chosen, revisions)
        # The ledger gives a withdrawn revision a minus sign, until another takes the round over.
        run.rounds["revision"][chosen & ~run.rounds["closed"]] *= -1


def plan_truth_withdrawal(
    context: Context, since: datetime, until: datetime, cell: int | None, variables: Iterable[str]
) -> Withdrawal:
    """Withdraws the observations of one cell, or of all, from `since` to `until`. Both ends are included."""
    name = context.product.name
    first_whole_hour = to_hours(since - datetime.resolution) + 1
    wanted = range(first_whole_hour, to_hours(until) + 1)
    with context.store.database.read() as connection:
        withdrawal = Withdrawal(products.read_product_state(connection, name).generation)
        days = inputs.source_inputs(connection, name, TRUTH, since, until)
        for variable in variables:
            valid_hours = []
            for day in days:
                if day.variable == variable:
                    valid_hours += _take_out(context, withdrawal, day, wanted, cell)
            if valid_hours:
                _unlearn_hours(connection, name, withdrawal, variable, valid_hours)
    return withdrawal


def _take_out(context: Context, withdrawal: Withdrawal, day: Input, wanted: range, cell: int | None) -> list[int]:
    """Takes some hours since 1970 out of a day's truth. Returns those that the day has, or none if it loses nothing."""
    midnight = to_hours(day.time)
    hours = tuple(hour for hour in day.address.leads if midnight + hour in wanted)
    if not hours:
        return []
    values = context.store.arrays.read(day.address.only(hours), "observation").copy()
    cells = slice(None) if cell is None else slice(cell, cell + 1)
    observations = int(np.count_nonzero(~np.isnan(values[:, cells])))
    if not observations:
        return []
    values[:, cells] = np.nan

    left = day.only(set(day.address.leads).difference(hours))
    # Arrays never change, so the observations of the other cells are written anew.
    has_others = ~np.isnan(values).all(axis=1)
    if has_others.any():
        kept_hours = tuple(np.array(hours)[has_others].tolist())
        left = _write_truth(context, day, kept_hours, values[has_others]).over(left)
    withdrawal.inputs.append((day, left or None))
    withdrawal.observations += observations
    return [midnight + hour for hour in hours]


def _write_truth(context: Context, day: Input, hours: Leads, values: np.ndarray) -> Input:
    product = context.product
    path = NewGroup.name(f"{product.name}/{TRUTH}/{day.variable}", day.time)
    group = NewGroup(path, ((day.time, hours),), product.domain.size, tile_cells(product))
    attributes = {"units": product.settings.variables[day.variable].units, "source": TRUTH}
    context.store.arrays.write(group, {"observation": values}, attributes)
    return replace(day, address=Address.of(path, 0, hours), members=(1,) * len(hours))


def _unlearn_hours(
    connection: Connection, product: str, withdrawal: Withdrawal, variable: str, valid_hours: Sequence[int]
) -> None:
    since = from_hours(min(valid_hours))
    until = from_hours(max(valid_hours))
    for run in ledger.rounds_valid_between(connection, product, variable, since, until):
        chosen = np.isin(run.valid_hours, valid_hours)
        if chosen.any():
            revisions = runs.read_revisions(connection, product, run.key.init_time, run.key.init_time, variable)
            withdrawal.unlearn(run, chosen, revisions)


def _is_whole(revision: Revision) -> bool:
    """Whether retention has left all the members that a revision was made of."""
    return not any(EXPIRED in contribution.address.paths for contribution in revision.inputs.values())
