"""`adaweather stations`."""

import re
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Annotated, Any

import typer

from adaweather.errors import InputError, suggest
from app.commands.shared import ConfigOption, ProductOption, console, open_database

if TYPE_CHECKING:
    from adaweather.config.server import ServerSettings
    from adaweather.store.stations import StationHealth
    from adaweather.variable import Variable
    from workers.product import Product

commands = typer.Typer()
group = typer.Typer(help="Learn from your own weather station.", no_args_is_help=True)
commands.add_typer(group, name="stations")

NameArgument = Annotated[str, typer.Argument(help="What you call the station, such as garden.")]
ElevationOption = Annotated[
    float | None,
    typer.Option(metavar="METRES", help="The barometer's height above the sea, to reduce its absolute pressure."),
]
IgnoreOption = Annotated[
    list[str] | None,
    typer.Option(metavar="VARIABLE", help="One that it measures badly, such as a sheltered wind_speed; or none."),
]

_INSTRUCTIONS = """\
{name} is now the truth at {place}, for each variable from the first hour in which it measures it.
Type one of these into the console's custom upload. The secret cannot be shown again.

  Protocol     {ecowitt:{width}}  Wunderground
  Server       {server:{width}}  {server}
  Port         {port:<{width}}  {port}
  Path         {path:{width}}  {other_path}?
  Station ID   {blank:{width}}  {name}
  Station key  {blank:{width}}  {secret}
  Interval     {interval:{width}}  {interval}
"""


@group.command()
def add(
    name: NameArgument,
    place: Annotated[str | None, typer.Option(help="Where it stands, if the product has several places.")] = None,
    elevation: ElevationOption = None,
    ignore: IgnoreOption = None,
    product: ProductOption = None,
    config: ConfigOption = None,
) -> None:
    """Make a station's secret, and print what to type into its console. A running server accepts it at once."""
    from adaweather.config.settings import load_settings
    from adaweather.store import open_store, stations
    from workers.engine.register import register

    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,31}", name):
        raise InputError(f"{name!r} cannot name a station. Use up to 32 letters, digits and the signs _ . -")
    settings = load_settings(config)
    product = settings.choose_product(product)
    choices: dict[str, Any] = {"elevation": None, "ignored": []}
    choices |= _choices(elevation, ignore, settings.products[product].variables)
    store = open_store(settings.store)
    place = _choose_place(register(store, product, settings.products[product])[0], place)
    with store.database.write() as connection:
        secret = stations.add_station(connection, name, product, place, **choices)
    _instruct(name, place, secret, settings.server)


@group.command("list")
def list_stations(config: ConfigOption = None) -> None:
    """Show each station's newest reading, what it measures, and what was left out."""
    from adaweather.store import stations

    with open_database(config).read() as connection:
        found = stations.read_health(connection)
    show_stations(found)
    if not found:
        console.print("There are no stations. Make one with `adaweather stations add NAME`.")


@group.command()
def change(
    name: NameArgument, elevation: ElevationOption = None, ignore: IgnoreOption = None, config: ConfigOption = None
) -> None:
    """Change how a station's readings are used from now on. Its secret stays."""
    from adaweather.config.settings import load_settings
    from adaweather.store import stations

    if elevation is None and not ignore:
        raise InputError("Give --elevation or --ignore.")
    products = load_settings(config).products
    with open_database(config).write() as connection:
        station = stations.find_station(connection, name)
        variables = products[station.product].variables if station.product in products else {}
        stations.change_station(connection, station.name, flags={}, **_choices(elevation, ignore, variables))
    console.print(f"Changed {name!r}.")


@group.command()
def revoke(name: NameArgument, config: ConfigOption = None) -> None:
    """End a station's secret. Its past hours stay, and the product's other truth counts again."""
    from adaweather.store import stations

    with open_database(config).write() as connection:
        stations.revoke_station(connection, name)
    console.print(f"Revoked {name!r}.")


def show_stations(found: Sequence["StationHealth"], indent: str = "") -> None:
    from adaweather.times import format_time

    for each in found:
        state = "silent since" if each.silent else "newest reading"
        heard = f"{state} {format_time(each.newest)}" if each.newest else "nothing has been posted yet"
        measures = f"; the truth for {', '.join(each.measures)}" if each.measures else ""
        line = f"{indent}Station {each.name} at {each.place}: {heard}{measures}"
        console.print(line, style="yellow" if each.silent else None)
        for flag in each.flags:
            console.print(f"{indent}  {flag}", style="yellow")


def _choices(elevation: float | None, ignore: list[str] | None, variables: Mapping[str, "Variable"]) -> dict[str, Any]:
    """The station's settings that were given."""
    choices: dict[str, Any] = {}
    if elevation is not None:
        if not -450 <= elevation <= 6000:
            raise InputError("--elevation is in metres above the sea, from -450 to 6000.")
        choices["elevation"] = elevation
    if ignore:
        names = [name for option in ignore for name in option.split(",") if name != "none"]
        choices["ignored"] = [meant for name in names for meant in _variables_meant(name, variables)]
    return choices


def _variables_meant(name: str, variables: Mapping[str, "Variable"]) -> list[str]:
    """A usual name also stands for the product's own names of that variable, and may be one that it adds later."""
    from adaweather.variable import USUAL_VARIABLES

    if name in variables:
        return [name]
    if name not in USUAL_VARIABLES:
        raise InputError(f"There is no variable {name!r}. {suggest(name, {**variables, **USUAL_VARIABLES})}")
    return [key for key, variable in variables.items() if variable.usual_name == name] or [name]


def _choose_place(product: "Product", wanted: str | None) -> str:
    ids = [place.id for place in product.places]
    if not ids:
        raise InputError(f"{product.name!r} has no place. Add the station's position to its `places`.")
    if wanted is None and len(ids) > 1:
        raise InputError(f"Say where it stands with --place. {suggest('', ids)}")
    for label in ("id", "name"):
        for place in product.places:
            if wanted is None or wanted.casefold() == getattr(place, label).casefold():
                return place.id
    raise InputError(f"{product.name!r} has no place {wanted!r}. {suggest(wanted or '', ids)}")


def _instruct(name: str, place: str, secret: str, server: "ServerSettings") -> None:
    from adaweather.store.stations import ECOWITT_PATH, WUNDERGROUND_PATH

    is_local = server.host.startswith(("127.", "localhost", "::1"))
    listens_everywhere = not server.host.strip("0.:")
    address = "this machine's address" if is_local or listens_everywhere else server.host
    prefix = server.root_path.rstrip("/")
    path = f"{prefix}{ECOWITT_PATH}/{secret}"
    instructions = _INSTRUCTIONS.format(
        name=name,
        place=place,
        secret=secret,
        server=address,
        port=server.port,
        path=path,
        other_path=prefix + WUNDERGROUND_PATH,
        ecowitt="Ecowitt",
        blank="",
        interval="60 s or less",
        width=max(len(path), len(address)),
    )
    console.print(instructions)
    console.print("If the service is given another --port, type that one.")
    if is_local:
        console.print("The console can reach the service only if `start` or `serve` is given --host 0.0.0.0.")
