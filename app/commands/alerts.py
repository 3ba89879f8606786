"""`adaweather alerts`."""

from datetime import datetime
from typing import Annotated

import typer

from adaweather.errors import InputError, NotFoundError, suggest
from adaweather.words import count
from app.commands.shared import ConfigOption, ProductOption, console

commands = typer.Typer()
alerts = typer.Typer(help="Try an alert's rule on the stored history.", no_args_is_help=True)
commands.add_typer(alerts, name="alerts")

_CACHE_BYTES = 16 * 2**20
_DATES_SHOWN = 8
_NOTHING_TO_TRY = "No stored run has observations for the whole window. Bring some in with `adaweather replay`."


@alerts.command("try")
def try_rule(
    name: Annotated[str, typer.Argument(metavar="NAME", help="As in the configuration.")],
    chance: Annotated[float | None, typer.Option(min=0, max=1, help="Instead of the rule's own.")] = None,
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Show the hits, misses and false alarms that a rule would have had. Nothing is sent."""
    from adaweather.config.settings import load_settings
    from adaweather.store import open_store, products
    from app.api.reading.caching import Cache
    from app.api.reading.views import ProductView
    from app.delivery.rules import describe_rule, try_on_history

    settings = load_settings(config)
    product = settings.choose_product(product)
    store = open_store(settings.store)
    rules = settings.products[product].alerts
    if name not in rules:
        raise InputError(f"{product!r} has no alert {name!r}. {suggest(name, rules)}")
    rule = rules[name]
    with store.database.read() as connection:
        served = products.read_served(connection)
    if product not in served:
        raise NotFoundError(_NOTHING_TO_TRY)
    stored_as, _ = served[product]
    view = ProductView(store, product, Cache(_CACHE_BYTES), stored_as)
    trials = list(try_on_history(view, rule))
    if not trials:
        raise NotFoundError(_NOTHING_TO_TRY)
    least_chance = rule.chance if chance is None else chance
    tried = count(len(trials), "simulated run" if view.description.simulated else "run")
    console.print(f"A chance of {least_chance:.0%} or more of {describe_rule(view, rule)}, in {tried}:")
    raised = [trial for trial in trials if trial.chance >= least_chance]
    quiet = [trial for trial in trials if trial.chance < least_chance]
    _print_outcome("Hits", [trial.init_time for trial in raised if trial.happened])
    _print_outcome("Misses", [trial.init_time for trial in quiet if trial.happened])
    _print_outcome("False alarms", [trial.init_time for trial in raised if not trial.happened])
    console.print(f"  {'Rightly quiet':13} {sum(not trial.happened for trial in quiet):5}")


def _print_outcome(title: str, init_times: list[datetime]) -> None:
    """Prints how often an outcome came about, and its latest dates."""
    dates = [f"{init_time:%Y-%m-%d}" for init_time in init_times[-_DATES_SHOWN:]]
    if len(init_times) > _DATES_SHOWN:
        dates.insert(0, "...")
    console.print(f"  {title:13} {len(init_times):5}  {', '.join(dates)}".rstrip())
