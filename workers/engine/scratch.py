"""Keeps a backtest's store small, however long its history."""

from datetime import datetime, timedelta

from sqlalchemy import Connection, or_

from adaweather.config.source import TRUTH
from adaweather.store import inputs, runs, schema
from workers.engine.context import Context

_DAY = timedelta(days=1)


def forget_scored(context: Context, horizon: datetime) -> None:
    """Drop the runs whose truth was all due by `horizon`, and the inputs that no later run can use."""
    product, settings = context.product.name, context.product.settings
    last_run = horizon - settings.longest_delay - timedelta(hours=settings.leads[-1])
    last_input = last_run - max(map(settings.max_age_of, settings.experts))
    with context.publishing() as connection:
        held = _paths(connection, product)
        for table in (schema.revisions, schema.rounds):
            connection.execute(table.delete().where(table.c.init_time <= last_run))
        is_truth = schema.inputs.c.source == TRUTH
        time = schema.inputs.c.time
        connection.execute(
            schema.inputs.delete().where(or_(~is_truth & (time <= last_input), time <= last_input - _DAY))
        )
        dropped = held - _paths(connection, product)
    for path in dropped:
        context.store.arrays.delete(path)


def _paths(connection: Connection, product: str) -> set[str]:
    revisions = runs.read_revisions(connection, product, None, None)
    addresses = [each.address for each in inputs.read_inputs(connection, product)] + [
        each.address for each in revisions
    ]
    addresses += [given.address for each in revisions for given in each.inputs.values()]
    return {path for address in addresses for path in address.paths}
