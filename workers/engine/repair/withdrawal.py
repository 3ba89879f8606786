"""Takes back runs and observations. It only marks them: the next advance unlearns them, and issues again."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from datetime import datetime

import numpy as np
from sqlalchemy import Connection

from adaweather.config.source import TRUTH
from adaweather.store import inputs, jobs, ledger, products, runs
from adaweather.store.addresses import EXPIRED, Address
from adaweather.store.groups import NewGroup
from adaweather.store.inputs import Input
from adaweather.store.jobs import Request
from adaweather.store.ledger import WITHDRAWN, RunRounds
from adaweather.store.runs import Revision
from adaweather.times import from_hours, now, to_hours
from workers.engine.compute.tiles import tile_cells
from workers.engine.context import Context


@dataclass
class Withdrawal:
    """What will be undone. It holds only while the product is at `generation`."""

    generation: int
    inputs: list[tuple[Input, Input | None]] = field(default_factory=list)
    """Each with what is left of it."""
    revisions: list[Revision] = field(default_factory=list)
    reissued: list[Input] = field(default_factory=list)
    rounds: list[RunRounds] = field(default_factory=list)
    observations: int = 0
    rounds_unlearned: int = 0
    rounds_kept: int = 0
    """Learned, and past undoing, since what they were made of has expired."""

    def apply(self, context: Context) -> None:
        """Raises ConflictError if the product has moved on since."""
        name = context.product.name
        with context.publishing() as connection:
            known_until = products.read_product_state(connection, name).known_until
            products.change_product(
                connection, name, self.generation, known_until=known_until and min(known_until, now())
            )
            inputs.replace_inputs(connection, name, [(old, new) for old, new in self.inputs if new])
            inputs.remove_inputs(connection, name, [old for old, new in self.inputs if new is None])
            inputs.mark_pending(connection, name, self.reissued)
            runs.mark_withdrawn(connection, name, self.revisions)
            ledger.write_rounds(connection, name, self.rounds)
            ledger.add_news(connection, name, [each.key for each in self.rounds])
            jobs.enqueue(connection, Request.advance(name))

    def unlearn(self, run: RunRounds, chosen: np.ndarray, revisions: Sequence[Revision]) -> None:
        whole = [each.number for each in revisions if _is_whole(each)] if EXPIRED not in run.scored.paths else []
        learned, can = chosen & (run.rounds["truth"] != 0), np.isin(run.rounds["revision"], whole)
        run.rounds["truth"][learned & can], run.rounds["closed"][learned & can] = WITHDRAWN, False
        run.rounds["closed"][learned & ~can] = True
        if not run.key.refresh:
            self.rounds_unlearned += int((learned & can).sum())
            self.rounds_kept += int((learned & ~can).sum())
        self.rounds.append(run)


def plan_run_withdrawal(context: Context, init_time: datetime, expert: str | None) -> Withdrawal:
    """With the revisions of later runs in which it stood in."""
    name, settings = context.product.name, context.product.settings
    last = init_time + max(map(settings.max_age_of, settings.experts))
    with context.store.database.read() as connection:
        plan = Withdrawal(products.read_product_state(connection, name).generation)
        stored = inputs.forecasts_between(connection, name, init_time - (last - init_time), last)
        revisions = runs.read_revisions(connection, name, init_time, last)
        entered = ledger.rounds_of_runs(connection, name, init_time, last, with_refreshes=True)
    plan.inputs = [(each, None) for each in stored if each.time == init_time and expert in (None, each.source)]
    issues = {
        (each.init_time, each.number)
        for each in revisions
        for source, given in each.inputs.items()
        if (given.init_time == init_time and expert in (None, source)) or (each.init_time == init_time and not expert)
    }
    plan.revisions = [each for each in revisions if (each.init_time, each.number) in issues and not each.withdrawn]
    again = (each for each in plan.revisions if expert or each.init_time != init_time)
    others = {(source, each.variable, given.init_time) for each in again for source, given in each.inputs.items()}
    plan.reissued = [each for each in stored if (each.source, *each.key) in others]
    for run in entered:
        own = [each for each in plan.revisions if (each.variable, each.init_time) == run.key[:2]]
        if (chosen := np.isin(run.rounds["revision"], [each.number for each in own])).any():
            plan.unlearn(run, chosen, own)
            run.rounds["revision"][chosen & ~run.rounds["closed"]] *= -1
    return plan


def plan_truth_withdrawal(
    context: Context, since: datetime, until: datetime, cell: int | None, variables: Iterable[str]
) -> Withdrawal:
    """Of one cell, the other cells' observations are written anew."""
    name, first, last = context.product.name, to_hours(since - datetime.resolution) + 1, to_hours(until)
    with context.store.database.read() as connection:
        plan = Withdrawal(products.read_product_state(connection, name).generation)
        days = inputs.source_inputs(connection, name, TRUTH, since, until)
        for variable in variables:
            hours = []
            for day in (each for each in days if each.variable == variable):
                start = to_hours(day.time)
                if taken := day.only([hour for hour in day.address.leads if first <= start + hour <= last]):
                    hours += [start + hour for hour in _take_out(context, plan, day, taken, cell)]
            _unlearn_hours(connection, name, plan, variable, hours)
    return plan


def _take_out(context: Context, plan: Withdrawal, day: Input, taken: Input, cell: int | None) -> list[int]:
    """Returns the hours of the day that lose an observation."""
    arrays, product, leads = context.store.arrays, context.product, taken.address.leads
    values = arrays.read(taken.address, "observation").copy()
    counts = (~np.isnan(values[:, slice(None) if cell is None else [cell]])).sum(axis=1)
    if not counts.any():
        return []
    left = day.only(set(day.address.leads).difference(leads))
    values[:, slice(None) if cell is None else cell] = np.nan
    if (kept := ~np.isnan(values).all(axis=1)).any():
        path, own = (
            NewGroup.name(f"{product.name}/{TRUTH}/{day.variable}", day.time),
            tuple(np.array(leads)[kept].tolist()),
        )
        attributes = {"units": product.settings.variables[day.variable].units, "source": TRUTH}
        group = NewGroup(path, ((day.time, own),), product.domain.size, tile_cells(product))
        arrays.write(group, {"observation": values[kept]}, attributes)
        left = replace(day, address=Address.of(path, 0, own), members=(1,) * len(own)).over(left)
    plan.inputs.append((day, left or None))
    plan.observations += int(counts.sum())
    return list(leads)


def _unlearn_hours(connection: Connection, product: str, plan: Withdrawal, variable: str, hours: Sequence[int]) -> None:
    if not hours:
        return
    for run in ledger.rounds_valid_between(
        connection, product, variable, from_hours(min(hours)), from_hours(max(hours))
    ):
        if (chosen := np.isin(run.valid_hours, hours)).any():
            plan.unlearn(
                run, chosen, runs.read_revisions(connection, product, run.key.init_time, run.key.init_time, variable)
            )


def _is_whole(revision: Revision) -> bool:
    return not any(EXPIRED in each.address.paths for each in revision.inputs.values())
