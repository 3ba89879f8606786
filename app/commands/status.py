"""`adaweather status` and `retry`."""

from typing import TYPE_CHECKING, Annotated

import typer

from app.commands.shared import ConfigOption, console

if TYPE_CHECKING:
    from adaweather.store.status import ProductStatus

commands = typer.Typer()


@commands.command()
def status(
    as_json: Annotated[bool, typer.Option("--json", help="For scripts.")] = False,
    check: Annotated[bool, typer.Option("--check", help="Exit with 1 if a feed or a job needs attention.")] = False,
    config: ConfigOption = None,
) -> None:
    """Show each product's runs, feeds and jobs, and what is wrong with any of them."""
    import orjson

    from adaweather.config.settings import load_settings
    from adaweather.store import open_store
    from adaweather.store.products import read_generations
    from adaweather.store.status import read_status

    settings = load_settings(config)
    with open_store(settings.store).database.read() as connection:
        stored = [read_status(connection, name) for name in read_generations(connection)]
    unstarted = sorted(set(settings.products) - {each.product for each in stored})
    if as_json:
        options = orjson.OPT_UTC_Z | orjson.OPT_OMIT_MICROSECONDS | orjson.OPT_INDENT_2
        console.print(orjson.dumps({"products": stored, "not_started": unstarted}, option=options).decode())
    else:
        for each in stored:
            _show(each, configured=each.product in settings.products)
        for name in unstarted:
            console.print(f"{name}: nothing stored yet. Run `adaweather replay` or `adaweather serve`.")
    if check and (unstarted or any(each.needs_attention for each in stored if each.product in settings.products)):
        raise typer.Exit(1)


@commands.command()
def retry(
    job: Annotated[str | None, typer.Argument(help="Its id, as `status` shows it. By default, all of them.")] = None,
    config: ConfigOption = None,
) -> None:
    """Queue again the jobs that were set aside after failing."""
    from adaweather.config.settings import load_settings
    from adaweather.errors import NotFoundError
    from adaweather.store import jobs, open_store

    with open_store(load_settings(config).store).database.write() as connection:
        count = jobs.retry(connection, job)
    if job and not count:
        raise NotFoundError(f"No job {job!r} has been set aside. `adaweather status` lists those that have.")
    console.print(f"Queued {count} jobs again.")


def _show(status: "ProductStatus", *, configured: bool) -> None:
    from adaweather.times import format_time

    remarks = [status.method, *["simulated data"] * status.simulated, *["no longer configured"] * (not configured)]
    console.print(f"{status.product} ({', '.join(remarks)})", style="bold")
    newest = f", the newest from {format_time(status.newest_run)}" if status.newest_run else ""
    console.print(f"  {status.runs} runs{newest}; {status.rounds_learned} rounds learned")
    if status.network:
        console.print(f"  Network {status.network} is active")
    if status.wild_observations:
        console.print(f"  {status.wild_observations} observations were flagged as wild")
    width = max(len(feed.source) for feed in status.feeds)
    for feed in status.feeds:
        state = "stale" if feed.stale else "fault" if feed.problem else "ok"
        detail = feed.reason or f"newest {feed.newest and format_time(feed.newest)}"
        console.print(f"  {feed.source:{width}}  {state:5}  {detail}", style=None if state == "ok" else "yellow")
    for job in status.jobs:
        state = "set aside" if job.state == "failed" else job.state
        failure = f" after {job.attempts} attempts: {job.message}" if job.attempts > (job.state == "running") else ""
        console.print(f"  Job {job.id} is {state}{failure}", style="red" if job.state == "failed" else None)
    if any(job.state == "failed" for job in status.jobs):
        console.print("  Once the cause is cured, run `adaweather retry`.")
