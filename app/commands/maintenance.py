"""`adaweather backup`, `restore`, `verify`, `prune` and `db upgrade`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from adaweather.words import count
from app.commands.shared import ConfigOption, console, progress

if TYPE_CHECKING:
    from adaweather.store import Store

commands = typer.Typer()
db = typer.Typer(help="Look after the database.", no_args_is_help=True)
commands.add_typer(db, name="db")

Location = Annotated[str, typer.Argument(metavar="LOCATION", help="A folder, or s3://bucket/prefix.")]

_FAULTS_SHOWN = 10
_MEND = (
    "Mend them with `adaweather restore LOCATION --repair`. Without a backup that has them, "
    "`adaweather verify --give-up` lets the service go on without."
)


@commands.command()
def backup(
    location: Location,
    keep: Annotated[int | None, typer.Option(min=1, help="Then delete all but this many newest snapshots.")] = None,
    config: ConfigOption = None,
) -> None:
    """Copy the store, also while it is in use. A later backup to the same place adds only what is new."""
    from adaweather.config.settings import load_settings
    from adaweather.store import Store
    from workers.operations.backup import Backup

    store = Store(load_settings(config).store)
    target = Backup(location)
    with progress("Copying") as report:
        transfer = target.add(store, report)
    console.print(f"Wrote the snapshot {transfer.snapshot} and {count(transfer.copied, 'new item')} to {location}.")
    _refuse_damage("The backup lacks these, which are not sound in the store:", transfer.faults)
    if keep:
        console.print(f"Deleted {count(target.keep_newest(keep), 'older snapshot')}.")


@commands.command()
def restore(
    location: Location,
    snapshot: Annotated[
        str | None, typer.Option(help="The start of its name, such as 20260501. By default the newest.")
    ] = None,
    replace: Annotated[bool, typer.Option("--replace", help="Overwrite a store that is not empty.")] = False,
    repair: Annotated[bool, typer.Option("--repair", help="Only put back arrays that are damaged or missing.")] = False,
    config: ConfigOption = None,
) -> None:
    """Fill the configured store from a backup, whatever database and array store that came from."""
    from adaweather.config.settings import load_settings
    from adaweather.errors import InputError
    from adaweather.store import Store
    from workers.operations.backup import Backup

    if repair and (replace or snapshot):
        raise InputError("--repair leaves the database as it is, so it takes neither --replace nor --snapshot.")
    source = Backup(location)
    with progress("Restoring") as report:
        if repair:
            transfer = source.repair(_existing_store(config), report)
        else:
            transfer = source.restore(Store(load_settings(config).store), snapshot, report, replace=replace)
    whole = "" if repair else f"the snapshot {transfer.snapshot} and "
    console.print(f"Restored {whole}{count(transfer.copied, 'item')}.")
    _refuse_damage("The backup has no sound copy of these:", transfer.faults)


@commands.command()
def verify(
    giving_up: Annotated[
        bool, typer.Option("--give-up", help="Drop what is damaged, with the runs and rounds that need it.")
    ] = False,
    config: ConfigOption = None,
) -> None:
    """Read every stored array, and prove it against its checksum."""
    from workers.operations import integrity
    from workers.operations.give_up import give_up

    store = _existing_store(config)
    with progress("Reading") as report:
        faults = integrity.verify(store, report)
    if faults and giving_up:
        with store.database.write() as connection:
            give_up(connection, faults.keys())
        console.print("\n".join(["Gave up:", *faults, "Run `adaweather retry` if a job was set aside."]))
        return
    _refuse_damage("The array store has damage:", faults)
    console.print("Every stored array is sound.")


@commands.command()
def prune(
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only say what would be done.")] = False,
    config: ConfigOption = None,
) -> None:
    """Apply the retention settings and delete orphans. The scheduler also asks for this every day."""
    from adaweather.config.settings import load_settings
    from adaweather.store.products import read_generations
    from workers.operations.prune import prune

    store = _existing_store(config)
    retention = load_settings(config).retention
    with store.database.read() as connection:
        names = list(read_generations(connection))
    remark = " (dry run, nothing is changed)" if dry_run else ""
    for name in names:
        pruning = prune(store, name, retention, store.database.write, dry_run=dry_run)
        console.print(f"{name}{remark}: {pruning.summary()}")


@db.command()
def upgrade(config: ConfigOption = None) -> None:
    """Create the store, or bring it to this AdaWeather's format. Stop the service and make a backup first."""
    from adaweather.config.settings import load_settings
    from adaweather.store import Store
    from adaweather.store.schema import FORMAT_VERSION

    store = Store(load_settings(config).store)
    before = store.database.known_format()
    store.database.upgrade(arrays=store.arrays)
    store.database.shrink()
    if before == FORMAT_VERSION:
        console.print(f"The store has format {FORMAT_VERSION} already.")
    elif before:
        console.print(f"Upgraded from format {before} to format {FORMAT_VERSION}.")
    else:
        console.print(f"Created a store of format {FORMAT_VERSION}.")


def _existing_store(config: Path | None) -> "Store":
    from adaweather.config.settings import load_settings
    from adaweather.errors import InputError
    from adaweather.store import Store

    store = Store(load_settings(config).store)
    if store.database.format_version() is None:
        raise InputError(f"There is no store at {store.database}. Check store.database, or run `adaweather replay`.")
    store.database.prepare()
    return store


def _refuse_damage(heading: str, faults: dict[str, str]) -> None:
    from adaweather.errors import UnavailableError

    if not faults:
        return
    lines = sorted(faults.values())[:_FAULTS_SHOWN]
    if len(faults) > _FAULTS_SHOWN:
        lines.append(f"and {len(faults) - _FAULTS_SHOWN} more")
    raise UnavailableError("\n  ".join([heading, *lines]) + f"\n{_MEND}")
