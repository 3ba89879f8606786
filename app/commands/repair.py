"""`adaweather withdraw`, `release` and `remove`."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adaweather.errors import InputError, NotFoundError, suggest
from adaweather.words import count
from app.commands.shared import ConfigOption, ProductOption, console

if TYPE_CHECKING:
    from workers.engine.context import Context
    from workers.engine.repair.withdrawal import Withdrawal

commands = typer.Typer()
withdraw = typer.Typer(help="Take back a wrong run or wrong observations.", no_args_is_help=True)
commands.add_typer(withdraw, name="withdraw")

Yes = Annotated[bool, typer.Option("--yes", help="Do not ask first.")]


@withdraw.command()
def run(
    init: Annotated[str, typer.Option(metavar="TIME", help="The run's init time.")],
    expert: Annotated[str | None, typer.Option(metavar="NAME", help="Only this expert's part of it.")] = None,
    yes: Yes = False,
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Take back a run, or one expert's part of it."""
    from adaweather.times import format_time, parse_time
    from workers.engine.repair.withdrawal import plan_run_withdrawal

    init_time = parse_time(init)

    def plan(context: "Context") -> "Withdrawal":
        withdrawal = plan_run_withdrawal(context, init_time, expert)
        if withdrawal.inputs or withdrawal.revisions:
            return withdrawal
        experts = context.product.settings.experts
        if expert and expert not in experts:
            raise InputError(f"{context.product.name!r} has no expert {expert!r}. {suggest(expert, experts)}")
        whose = f" from {expert}" if expert else ""
        raise NotFoundError(f"There is no run of {format_time(init_time)}{whose}. /v1/runs lists the runs.")

    _withdraw(config, product, plan, yes=yes)


@withdraw.command()
def truth(
    since: Annotated[str, typer.Option("--from", metavar="TIME", help="The first valid time.")],
    until: Annotated[str, typer.Option("--to", metavar="TIME", help="The last. A date alone is its 00:00 UTC.")],
    place: Annotated[str | None, typer.Option(metavar="NAME", help="Only at this station or city.")] = None,
    variable: Annotated[str | None, typer.Option(metavar="NAME", help="Only of this variable.")] = None,
    yes: Yes = False,
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Take back observations, ends included."""
    from adaweather.times import format_time, parse_time
    from workers.engine.repair.withdrawal import plan_truth_withdrawal

    first, last = parse_time(since), parse_time(until)
    if first > last:
        raise InputError(f"--from {since} lies after --to {until}. Swap them.")

    def plan(context: "Context") -> "Withdrawal":
        variables = context.product.settings.variables
        if variable and variable not in variables:
            raise InputError(f"{context.product.name!r} has no variable {variable!r}. {suggest(variable, variables)}")
        cell = None if place is None else _cell_of(context, place)
        withdrawal = plan_truth_withdrawal(context, first, last, cell, [variable] if variable else variables)
        if not withdrawal.observations:
            raise NotFoundError(f"There is no such observation from {format_time(first)} to {format_time(last)}.")
        return withdrawal

    _withdraw(config, product, plan, yes=yes)


@commands.command()
def release(
    held: Annotated[str, typer.Argument(metavar="ID", help="As `status` shows it.")],
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Take in what was held aside as implausible."""
    from adaweather.config.settings import load_settings
    from workers.engine.ingest.staging import release_held
    from workers.engine.opening import open_contexts

    settings = load_settings(config)
    name = settings.choose_product(product)
    with open_contexts(settings, name) as contexts:
        console.print(f"Released {count(release_held(contexts[name], held), 'field')}.")
        _catch_up(contexts[name])


@commands.command()
def remove(
    product: Annotated[str, typer.Argument(help="As `status` shows it.")], yes: Yes = False, config: ConfigOption = None
) -> None:
    """Delete a product that is no longer configured, such as the one from before a rebuild."""
    from adaweather.config.settings import load_settings
    from adaweather.store import open_store
    from workers.operations.removal import check_removable, remove_product

    settings = load_settings(config)
    store = open_store(settings.store)
    console.print(f"This deletes {product} for good, with {count(check_removable(store, settings, product), 'run')}.")
    _confirm(yes=yes)
    remove_product(store, product)
    console.print(f"Removed {product}.")


def _cell_of(context: "Context", name: str) -> int:
    places = context.product.places
    cells = {place.cell for place in places if place.id == name}
    if not cells:
        cells = {place.cell for place in places if name.casefold() in (place.id.casefold(), place.name.casefold())}
    if len(cells) > 1:
        raise InputError(f"Several places are called {name!r}. Give the id of one.")
    if not cells:
        raise InputError(f"There is no place {name!r}. {suggest(name, (place.name for place in places))}")
    return cells.pop()


def _withdraw(
    config: Path | None, product: str | None, plan: Callable[["Context"], "Withdrawal"], *, yes: bool
) -> None:
    from adaweather.config.settings import load_settings
    from adaweather.store.database import again_on_conflict
    from workers.engine.opening import open_contexts

    settings = load_settings(config)
    name = settings.choose_product(product)
    with open_contexts(settings, name) as contexts:
        context = contexts[name]
        console.print(_describe(plan(context)))
        _confirm(yes=yes)
        again_on_conflict(lambda: plan(context).apply(context))()
        console.print("Withdrawn.")
        _catch_up(context)


def _describe(withdrawal: "Withdrawal") -> str:
    sources = sorted({old.source for old, _ in withdrawal.inputs})
    taken = (
        count(withdrawal.observations, "observation")
        if withdrawal.observations
        else f"the forecasts of {', '.join(sources)}"
    )
    revisions = len({(revision.init_time, revision.number) for revision in withdrawal.revisions})
    said = []
    if withdrawal.inputs:
        said.append(f"This takes back {taken}. A watched file brings that back only if it changes.")
    if revisions:
        said.append(f"It marks {count(revisions, 'revision')} as withdrawn.")
    said.append(f"It takes what {count(withdrawal.rounds_unlearned, 'round')} taught out of the scores and the state.")
    if withdrawal.reissued:
        said.append("The run is issued again without that part, from the present state.")
    if withdrawal.rounds_unlearned:
        said.append("Later forecasts that had learned from it stay as they were issued and scored.")
    if withdrawal.rounds_kept:
        said.append(f"{count(withdrawal.rounds_kept, 'round')} cannot be unlearned, as the members have expired.")
    return "\n".join(said)


def _confirm(*, yes: bool) -> None:
    if yes:
        return
    try:
        agreed = typer.confirm("Go on?")
    except typer.Abort:
        agreed = False
    if not agreed:
        hint = "" if sys.stdin.isatty() else " Give --yes where nobody can answer."
        raise InputError(f"Nothing was changed.{hint}")


def _catch_up(context: "Context") -> None:
    from adaweather.times import now
    from workers.engine.advance import advance
    from workers.engine.plan.clock import Clock

    console.print(advance(context, Clock(now(), patient=False)).summary())
