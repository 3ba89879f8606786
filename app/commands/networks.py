"""`adaweather networks`."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from app.commands.shared import ConfigOption, ProductOption, console

if TYPE_CHECKING:
    from adaweather.store import Store
    from adaweather.store.registry import Registered
    from workers.product import Product

commands = typer.Typer()
networks = typer.Typer(help="List, activate, fine-tune and roll back the store's networks.", no_args_is_help=True)
commands.add_typer(networks, name="networks")

ActivateOption = Annotated[bool, typer.Option("--activate", help="Use the network from the next run on.")]


@networks.command("list")
def list_networks(
    as_json: Annotated[bool, typer.Option("--json", help="With each network's settings.")] = False,
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Show the registered networks, and which one is active."""
    from adaweather.config.settings import load_settings
    from adaweather.store import open_store, registry

    settings = load_settings(config)
    name = settings.choose_product(product)
    with open_store(settings.store).database.read() as connection:
        known, active = registry.list_networks(connection, name), registry.active_network(connection, name)
    rows = [{"number": each.number, "active": each == active, **each.details} for each in known]
    if as_json:
        console.print(json.dumps(rows, indent=2))
    elif rows:
        _print_table(rows)
    else:
        console.print(f"{name} has no networks. Make one with `adaweather train`.")


@networks.command()
def add(
    file: Annotated[Path, typer.Argument(help="A file that `adaweather train` wrote.")],
    activate: ActivateOption = False,
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Register a network that was trained elsewhere."""
    from workers.networks.files import read_file

    enlist(*open_product(config, product), read_file(file), str(file), activate=activate)


@networks.command("activate")
def activate_number(
    number: Annotated[int, typer.Argument(help="As in `adaweather networks list`.")],
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Blend a network from the next run on. The service keeps running, and keeps all it has learned."""
    from workers.networks.service import activate_network

    store, chosen = open_product(config, product)
    _announce(chosen, activate_network(store, chosen, number))


@networks.command()
def rollback(
    to_none: Annotated[bool, typer.Option("--all", help="Undo every activation, and go on without one.")] = False,
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Return to the network that was active before, or to none."""
    from adaweather.errors import AdaWeatherError
    from adaweather.store import registry
    from workers.networks.service import check_network

    store, chosen = open_product(config, product)
    with store.database.write() as connection:
        previous = registry.roll_back(connection, chosen.name)
        while previous and to_none:
            previous = registry.roll_back(connection, chosen.name)
    if previous is None:
        console.print(f"No network is active for {chosen.name} now.")
        return
    _announce(chosen, previous)
    try:
        check_network(store, chosen, previous)
    except AdaWeatherError as error:
        console.print(f"Warning: runs will go out without it. {error}")


@networks.command()
def fine_tune(product: ProductOption = None, config: ConfigOption = None) -> None:
    """Judge the candidates whose trial is over, and make a new one now. With `fine_tuning.every`, workers do so."""
    from adaweather.config.settings import load_settings
    from workers.engine.opening import open_contexts
    from workers.networks.fine_tuning.service import FineTuner

    settings = load_settings(config)
    name = settings.choose_product(product)
    with open_contexts(settings, name) as contexts:
        context = contexts[name]
        tuner = FineTuner(context.store, context.product, settings.retention, context.device, context.publishing)
        said = [*tuner.step(at_once=True)]
    console.print("\n".join(said) or "No trial is over, and no run is newer than the last training.")


@commands.command()
def check_device(
    device: Annotated[
        Literal["auto", "cpu", "cuda"], typer.Option(help="cpu tries the GPU's code without one.")
    ] = "cuda",
    side: Annotated[int, typer.Option(min=1, max=1024, help="Of the square grid, in cells.")] = 125,
) -> None:
    """Check that a GPU forecasts as the CPU does, and time both, on random ensembles of the paper's sizes."""
    from rich.table import Table

    from adaweather.errors import UnavailableError
    from workers.devices import network_device

    chosen = network_device(device)

    from workers.networks.device_check import compare_devices

    results = compare_devices(chosen, side)
    table = Table("One lead of", "Without a device", f"On {chosen}", "Speed-up", "Difference", "In weights", box=None)
    for name, cpu, other, quantiles, weights in results:
        times = f"{cpu:.3g} s", f"{other:.3g} s", f"{cpu / other:.2g}x"
        table.add_row(name, *times, f"{quantiles:.1g} K", f"{weights:.1g}")
    console.print(table)
    if wrong := [each.name for each in results if not each.agrees]:
        raise UnavailableError(f"On {chosen}, {', '.join(wrong)} gave other forecasts. Run workers without --device.")
    console.print("The forecasts agree. Give workers --device only if their method has a speed-up above 1.")


def open_product(config: Path | None, name: str | None) -> tuple["Store", "Product"]:
    from adaweather.config.settings import load_settings
    from adaweather.store import open_store
    from workers.engine.register import register

    settings = load_settings(config)
    name, store = settings.choose_product(name), open_store(settings.store)
    return store, register(store, name, settings.products[name])[0]


def enlist(store: "Store", product: "Product", content: bytes, name: str, *, activate: bool) -> None:
    """Register a network, and activate it or say how to."""
    from workers.networks.service import activate_network, register_network

    network = register_network(store, product, content, name)
    console.print(f"Registered as network {network.number} of {product.name}.")
    if activate:
        _announce(product, activate_network(store, product, network.number))
    else:
        console.print(f"To use it: adaweather networks activate {network.number} --product {product.name}")


def _announce(product: "Product", network: "Registered") -> None:
    from adaweather.times import format_time
    from workers.networks.service import caveats, takes_network

    console.print(
        f"Network {network.number} ({network.kind}) is active for {product.name}, "
        f"in new runs that start after {format_time(network.train_until)}."
    )
    if not takes_network(product.settings.method, network.kind):
        console.print(
            f"Warning: the method {product.settings.method!r} takes no {network.kind}, so nothing changes. "
            f"'adaptive' and 'vtmos+{network.kind}' do."
        )
    for caveat in caveats(product, network):
        console.print(caveat)
    if network.details["simulated"] and not product.settings.simulated:
        console.print("Warning: it was trained on simulated data.")


def _print_table(rows: list[dict[str, Any]]) -> None:
    from rich.table import Table

    table = Table("Number", "Kind", "Size", "Trained until", "Cases", "Validation CRPS", "State", box=None)
    for row in rows:
        table.add_row(
            str(row["number"]),
            row["kind"],
            row["size"],
            row["train_until"][:10],
            f"{row['training_cases']}{' simulated' if row['simulated'] else ''}",
            _describe_score(row),
            "active" if row["active"] else row.get("trial", "").replace("open", "on trial"),
        )
    console.print(table)


def _describe_score(row: dict[str, Any]) -> str:
    """A candidate's score is that of its trial, beside the network that was active then."""
    from adaweather.words import with_units

    # The registry keeps a trial's result under this key.
    result = row.get("verdict")
    if result and result["active_crps"]:
        return f"{result['crps']:.4g} ({result['crps'] / result['active_crps'] - 1:+.1%})"
    if row["outcome"]:
        return with_units(f"{row['outcome']['crps']:.4g}", row["variable"]["units"])
    return ""
