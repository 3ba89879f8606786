"""Brings a product up to the present, and says how it has done."""

import math
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta

from rich.console import Console
from rich.table import Table

from adaweather.domain import Place
from adaweather.errors import UnavailableError
from adaweather.progress import Progress, silent
from adaweather.score_sums import add_score_sums, blend_sums, expert_sums
from adaweather.store import inputs, products, runs, scores
from adaweather.times import now, start_of_day
from adaweather.words import count
from app.place.setup import HISTORY_DAYS
from workers.engine.advance import advance
from workers.engine.context import Context
from workers.engine.ingest.offers import poll, summarise
from workers.engine.plan.clock import Clock
from workers.engine.replay import Replay
from workers.operations.prune import with_pruning
from workers.sources import open_source
from workers.sources.feeds.check import no_forecasts_of
from workers.sources.feeds.feed import Described
from workers.sources.feeds.points.history import History
from workers.sources.source import Source

Say = Callable[[str], None]

_OVERLAP = timedelta(days=10)
"""The reanalysis that came since the last start is this much older than the runs."""
_LEAST_SHARE = 0.5
"""Of the blend's cases. A model with fewer, such as one that ends after two days, is not the one to beat."""


def catch_up(context: Context, say: Say, progress: Progress = silent) -> None:
    """A product that has a forecast to serve does not need its providers."""
    with context.store.database.read() as connection:
        span = runs.run_span(connection, context.product.name)
    _say_all(say, *map(no_forecasts_of, _lacked_by_all_experts(context)))
    try:
        since = fetch_history(context, say, progress)
        with progress("Learning") as report:
            replay = Replay(context, since)
            outcome = replay.run(with_pruning(context, report))
        learned = f"Learned from {count(outcome.runs, 'past run')}." if outcome.runs else None
        _say_all(say, learned, summarise(replay.problems))
        _go_live(context, say)
    except UnavailableError as error:
        if span is None:
            raise
        say(f"{error}\nServing the last forecast meanwhile. It catches up by itself.")


def fetch_history(context: Context, say: Say, progress: Progress = silent) -> datetime | None:
    """Downloads what the feeds for places lack, and returns the time from which a replay should go."""
    product, start = context.product, context.product.settings.start
    with context.store.database.read() as connection:
        first, span = inputs.first_init_time(connection, product.name), runs.run_span(connection, product.name)
    if start is None or not _cached_sources(context):
        return None
    resumed = max(first, span[1] - _OVERLAP) if first and span else first
    # The cache does not keep more than the usual history, and what was learned is not needed again.
    usual = max(start, start_of_day(now()) - timedelta(HISTORY_DAYS))
    history = History(product, min(resumed, usual) if resumed else start)
    settings = product.settings.feeds.open_meteo
    if settings.has_quota and history.cost > settings.quota.minute:
        minutes = count(math.ceil(history.cost / settings.quota.minute), "minute")
        say(f"The history takes {history.cost:,.0f} calls of Open-Meteo's quota, and so about {minutes}.")
    with progress("Downloading") as report:
        history.fetch(report)
    _say_all(say, *history.notes)
    if first and history.oldest < first - _OVERLAP:
        say("Older history is in the cache now. To learn from it, delete the folder data/ and start again.")
    return max(resumed or history.since, history.since)


def _lacked_by_all_experts(context: Context) -> list[str]:
    """The variables that no expert's feed has. Files may bring any variable."""
    settings = context.product.settings
    sources = [open_source(context.product, name) for name in settings.experts]
    lacks = [source.lacks if isinstance(source, Described) else () for source in sources]
    return [name for name in settings.variables if all(name in lacked for lacked in lacks)]


def _go_live(context: Context, say: Say) -> None:
    feeds = _cached_sources(context)
    for name, source in feeds.items():
        list(poll(context, name, source))
    _say_all(say, summarise([problem for source in feeds.values() for problem in source.problems]))
    advance(context, Clock(now()))
    with context.store.database.read() as connection:
        if feeds and runs.run_span(connection, context.product.name) is None:
            raise UnavailableError("No model gave a forecast. `adaweather sources check` says why.")


def _cached_sources(context: Context) -> dict[str, Source]:
    sources = {name: open_source(context.product, name) for name in context.product.settings.sources}
    return {name: source for name, source in sources.items() if source.is_cached}


def _say_all(say: Say, *messages: str | None) -> None:
    for message in filter(None, messages):
        say(message)


def print_skill(context: Context, console: Console) -> None:
    for place in context.product.places:
        table = Table("", "Blend", "Best model", "", "Better by", box=None, pad_edge=False)
        for row in _skill_rows(context, place):
            table.add_row(*row)
        if table.rows:
            console.print(
                f"\n{place.name}: the error (CRPS) of past forecasts, each made without hindsight", style="bold"
            )
            console.print(table)
        else:
            console.print(f"\n{place.name}: no forecast has been scored yet.")


def _skill_rows(context: Context, place: Place) -> Iterator[tuple[str, ...]]:
    """The best model is the one that the blend gains least on, in the cases that they share."""
    product = context.product
    for name, variable in product.settings.variables.items():
        with context.store.database.read() as connection:
            expert_list = products.read_product_state(connection, product.name).expert_list
            stored_sums = scores.read_score_sums(connection, product.name, name, place.cell, None, None)
        score_sums = add_score_sums(stored_sums.values())
        fewest_cases = max(1, _LEAST_SHARE * blend_sums(score_sums).cases)
        rivals = {
            expert: sums
            for expert, sums in expert_sums(score_sums, expert_list).items()
            if sums.cases >= fewest_cases and sums.crps > 0
        }
        if rivals:
            best, sums = max(rivals.items(), key=lambda pair: float(pair[1].blend_crps / pair[1].crps))
            blend_error = f"{sums.blend_crps / sums.cases:.2f} {variable.units}"
            model_error = f"{sums.crps / sums.cases:.2f} {variable.units}"
            yield name.replace("_", " "), blend_error, model_error, best, f"{1 - sums.blend_crps / sums.crps:.0%}"
