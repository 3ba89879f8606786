"""A backtest's store: it lies in memory, and stays small however long the history is."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from datetime import datetime, timedelta
from tempfile import TemporaryDirectory

from sqlalchemy import Connection

from adaweather.config.source import TRUTH
from adaweather.store import Store, inputs, open_scratch_store, products, runs, schema
from workers.engine.context import Context
from workers.engine.plan.contributions import longest_max_age
from workers.engine.register import describe
from workers.product import Product


@contextmanager
def scratch_store(product: Product, network_kinds: Sequence[str], shared: str | None) -> Iterator[Store]:
    """Dask's workers cannot reach this process's memory, so they need a `shared` place for the arrays."""
    with ExitStack() as stack:
        location = shared or stack.enter_context(TemporaryDirectory(prefix="adaweather-"))
        store = open_scratch_store(location, shared=shared is not None)
        stack.callback(store.database.close)
        with store.database.write() as connection:
            products.add_product(connection, product.name, describe(product), product.domain)
            experts = [*product.settings.experts, *network_kinds]
            products.enlist(connection, product.name, experts, list(product.settings.variables))
        yield store


def forget_scored(context: Context, horizon: datetime) -> None:
    """Drops the runs whose truth was all due by `horizon`, and the inputs that no later run can use."""
    name = context.product.name
    settings = context.product.settings
    last_run = horizon - settings.longest_delay - timedelta(hours=settings.leads[-1])
    last_forecast = last_run - longest_max_age(settings)
    # An input of truth is a whole day, and has the time of its first hour.
    last_truth = last_forecast - timedelta(days=1)
    catalogue = schema.inputs
    is_old_forecast = (catalogue.c.source != TRUTH) & (catalogue.c.time <= last_forecast)
    with context.publishing() as connection:
        paths_before = _paths_in_use(connection, name)
        for table in (schema.revisions, schema.rounds):
            connection.execute(table.delete().where(table.c.init_time <= last_run))
        connection.execute(catalogue.delete().where(is_old_forecast | (catalogue.c.time <= last_truth)))
        dropped = paths_before - _paths_in_use(connection, name)
    for path in dropped:
        context.store.arrays.delete(path)


def _paths_in_use(connection: Connection, product: str) -> set[str]:
    addresses = [entry.address for entry in inputs.read_inputs(connection, product)]
    for revision in runs.read_revisions(connection, product, None, None):
        addresses.append(revision.address)
        addresses += [contribution.address for contribution in revision.inputs.values()]
    return {path for address in addresses for path in address.paths}
