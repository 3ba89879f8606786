"""`adaweather status` and `retry`."""

from typing import TYPE_CHECKING, Annotated

import typer

from adaweather.errors import NotFoundError
from adaweather.words import count
from app.commands.shared import ConfigOption, console
from app.commands.stations import show_stations

if TYPE_CHECKING:
    from adaweather.store.feeds import FeedHealth
    from adaweather.store.sizes import StoreSize
    from adaweather.store.status import ProductStatus

commands = typer.Typer()

_FEW_DAYS = 30


@commands.command()
def status(
    as_json: Annotated[bool, typer.Option("--json", help="For scripts.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Exit with 1 if a feed or a job needs attention.")] = False,
    config: ConfigOption = None,
) -> None:
    """Show each product's runs, feeds and jobs, and what is wrong with any of them."""
    import orjson

    from adaweather.config.settings import load_settings
    from adaweather.store import Store
    from adaweather.store.sizes import read_size
    from adaweather.store.status import read_set_aside, read_statuses

    settings = load_settings(config)
    store = Store(settings.store)
    stored = read_statuses(store.database)
    size = read_size(store) if stored else None
    faults = {name: fault for name, fault in read_set_aside(store.database).items() if name in settings.products}
    faults |= settings.set_aside
    unstarted = sorted(set(settings.products) - {product.product for product in stored} - faults.keys())
    if as_json:
        options = orjson.OPT_UTC_Z | orjson.OPT_OMIT_MICROSECONDS | orjson.OPT_INDENT_2
        report = {"products": stored, "not_started": unstarted, "set_aside": faults, "store": size}
        console.print(orjson.dumps(report, option=options).decode())
    else:
        for product in stored:
            _show(product, configured=product.product in settings.products or product.product in faults)
        for name, fault in faults.items():
            console.print(f"{name} is set aside: {fault}", style="red")
        for name in unstarted:
            console.print(f"{name}: nothing stored yet. Run `adaweather replay` or `adaweather serve`.")
        if size:
            _show_size(size)
    configured = [product for product in stored if product.product in settings.products]
    if check and (faults or unstarted or any(product.needs_attention for product in configured)):
        raise typer.Exit(1)


@commands.command()
def retry(
    job: Annotated[str | None, typer.Argument(help="Its id, as `status` shows it. By default, all of them.")] = None,
    config: ConfigOption = None,
) -> None:
    """Queue again the jobs that were set aside after failing."""
    from adaweather.config.settings import load_settings
    from adaweather.store import jobs, open_store

    with open_store(load_settings(config).store).database.write() as connection:
        queued = jobs.retry(connection, job)
    if job and not queued:
        raise _not_set_aside(job)
    console.print(f"Queued {count(queued, 'job')} again.")


@commands.command()
def discard(
    job: Annotated[str, typer.Argument(help="Its id, as `status` shows it.")], config: ConfigOption = None
) -> None:
    """Forget a job that was set aside, or data that were held aside."""
    from adaweather.config.settings import load_settings
    from adaweather.store import held, jobs, open_store

    with open_store(load_settings(config).store).database.write() as connection:
        if not (jobs.discard(connection, job) or held.discard_held(connection, job)):
            raise _not_set_aside(job)
    console.print(f"Discarded {job}.")


def _not_set_aside(job: str) -> NotFoundError:
    return NotFoundError(f"No job {job!r} has been set aside. `adaweather status` lists those that have.")


def _show(status: "ProductStatus", *, configured: bool) -> None:
    from adaweather.times import format_time

    remarks = [status.method]
    if status.simulated:
        remarks.append("simulated data")
    if not configured:
        remarks.append("no longer configured")
    console.print(f"{status.product} ({', '.join(remarks)})", style="bold")
    newest = f", the newest from {format_time(status.newest_run)}" if status.newest_run else ""
    console.print(f"  {count(status.runs, 'run')}{newest}; {count(status.rounds_learned, 'round')} learned")
    if status.network:
        console.print(f"  Network {status.network} is active")
    if status.wild_observations:
        console.print(f"  {count(status.wild_observations, 'outlier')} among the observations")
    _show_repairs(status)
    _show_feeds(status.feeds)
    show_stations(status.stations, indent="  ")
    _show_jobs(status)


def _show_feeds(feeds: list["FeedHealth"]) -> None:
    from adaweather.times import format_time

    width = max(len(feed.source) for feed in feeds)
    for feed in feeds:
        if feed.reason:
            state = "fault" if feed.problem else "stale"
            console.print(f"  {feed.source:{width}}  {state}  {feed.reason}", style="yellow")
        else:
            detail = f"newest {format_time(feed.newest)}" if feed.newest else "nothing is due yet"
            console.print(f"  {feed.source:{width}}  ok     {detail}")


def _show_jobs(status: "ProductStatus") -> None:
    for job in status.jobs:
        state = "set aside" if job.state == "failed" else job.state
        failure = f" (attempt {job.attempts}): {job.message}" if job.attempts and job.message else ""
        console.print(f"  Job {job.id} is {state}{failure}", style="red" if job.state == "failed" else None)
    if any(job.state == "failed" for job in status.jobs):
        console.print(
            "  Once the cause is cured, run `adaweather retry`; or give a job up with `adaweather discard ID`."
        )
    if status.unattended:
        console.print("  Jobs are overdue. Check that `adaweather serve` or a worker is running.", style="yellow")


def _show_repairs(status: "ProductStatus") -> None:
    if status.is_rebuilding:
        console.print("  It is being rebuilt. What it was is served until it has caught up.")
    if status.damage:
        console.print(f"  Some work waits for damaged arrays: {status.damage}", style="red")
    if status.undelivered:
        console.print(f"  Not delivered: {status.undelivered}", style="red")
    for summary in status.held:
        console.print(f"  Held aside as {summary.id}: {summary}", style="yellow")
    if status.held:
        console.print("  Take it in with `adaweather release ID`, or give it up with `adaweather discard ID`.")


def _show_size(size: "StoreSize") -> None:
    from rich.filesize import decimal

    total = size.database_bytes + (size.array_bytes or 0)
    line = f"The store takes {decimal(total)} ({decimal(size.database_bytes)} of database)"
    line += ", and arrays that `prune` has yet to measure." if size.array_bytes is None else "."
    growth = size.bytes_per_day
    if growth is not None:
        line += f" It grows by {decimal(round(growth))} a day." if growth > 0 else " It is not growing."
    console.print(line)

    if size.free_bytes is None:
        return
    room = f"Its disk has {decimal(size.free_bytes)} free"
    if size.days_left is not None:
        room += f", which lasts {count(int(size.days_left), 'day')}"
    if size.days_left is not None and size.days_left < _FEW_DAYS:
        console.print(f"{room}. Free some space, or shorten [retention].", style="yellow")
    else:
        console.print(f"{room}.")
