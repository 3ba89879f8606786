"""`adaweather alerts`."""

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
    product, store = settings.choose_product(product), open_store(settings.store)
    if name not in (rules := settings.products[product].alerts):
        raise InputError(f"{product!r} has no alert {name!r}. {suggest(name, rules)}")
    with store.database.read() as connection:
        served = products.read_served(connection).get(product)
    view = served and ProductView(store, product, Cache(_CACHE_BYTES), served[0])
    if not (view and (trials := list(try_on_history(view, rules[name])))):
        raise NotFoundError(
            "No stored run has observations for the whole window. Bring some in with `adaweather replay`."
        )
    least = rules[name].chance if chance is None else chance
    simulated = "simulated " * view.description.simulated
    tried = count(len(trials), simulated + "run")
    console.print(f"A chance of {least:.0%} or more of {describe_rule(view, rules[name])}, in {tried}:")
    for title, outcome in {"Hits": (True, True), "Misses": (False, True), "False alarms": (True, False)}.items():
        dates = [f"{each.init_time:%Y-%m-%d}" for each in trials if (each.chance >= least, each.happened) == outcome]
        shown = ", ".join(["...", *dates[-_DATES_SHOWN:]] if dates[_DATES_SHOWN:] else dates)
        console.print(f"  {title:13} {len(dates):5}  {shown}".rstrip())
    console.print(f"  {'Rightly quiet':13} {sum(each.chance < least and not each.happened for each in trials):5}")
