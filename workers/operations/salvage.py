"""The last resort for damage that no backup mends: give those arrays up, so that the rest can go on."""

from collections.abc import Collection

from sqlalchemy import ColumnElement, Connection, Table, select

from adaweather.config.source import TRUTH
from adaweather.errors import InputError
from adaweather.store import products
from adaweather.store.arrays import ArrayRow
from adaweather.store.schema import EXPIRED, forecasts, jobs, networks, revisions, rounds, seen, steps, truths
from workers.operations.holdings import read_all_holdings


def give_up(connection: Connection, holdings: Collection[str]) -> None:
    """Nothing points to them afterwards. What was learned from them stays learned, but cannot be corrected."""
    if 2 * len(holdings) > len(read_all_holdings(connection)):
        raise InputError(
            "Most arrays are damaged or missing, so nothing was given up. "
            "Check that store.arrays names the right place, and that its disk is mounted."
        )
    generations = products.read_generations(connection)
    for product in {holding.partition("/")[0] for holding in holdings}:
        products.change_product(connection, product, generations[product])
        _give_up_inputs(connection, product, holdings)
    for holding in holdings:
        _give_up_sources(connection, holding)
        _give_up_runs(connection, holding)
        connection.execute(rounds.update().where(_lies_in(rounds, holding)).values(array_row=EXPIRED, closed=True))
        connection.execute(networks.delete().filter_by(path=holding))
        connection.execute(jobs.delete().filter_by(kind="upload", id=holding.rpartition("/uploads/")[2]))


def _give_up_inputs(connection: Connection, product: str, holdings: Collection[str]) -> None:
    """A round cannot be learned without the members that it was issued from."""
    for step in connection.execute(select(steps).filter_by(product=product)).all():
        lost = {name: EXPIRED for name, address in step.inputs.items() if ArrayRow.parse(address).path in holdings}
        if lost:
            key = {name: getattr(step, name) for name in steps.primary_key.columns.keys()}  # noqa: SIM118
            connection.execute(steps.update().filter_by(**key).values(inputs=step.inputs | lost))
            connection.execute(rounds.update().filter_by(**key).values(closed=True))


def _give_up_sources(connection: Connection, holding: str) -> None:
    """A source that still offers these times is read again."""
    for table in (forecasts, truths):
        for row in connection.execute(table.delete().where(_lies_in(table, holding)).returning(table)).all():
            source, time = (TRUTH, row.valid_time) if table is truths else (row.expert, row.init_time)
            connection.execute(seen.delete().filter_by(product=row.product, source=source, time=time))


def _give_up_runs(connection: Connection, holding: str) -> None:
    """A run is served whole or not at all."""
    damaged = select(steps.c.product, steps.c.init_time).where(_lies_in(steps, holding)).distinct()
    for run in connection.execute(damaged).all():
        connection.execute(rounds.update().filter_by(**run._asdict()).values(closed=True))
        for table in (steps, revisions):
            connection.execute(table.delete().filter_by(**run._asdict()))


def _lies_in(table: Table, holding: str) -> ColumnElement[bool]:
    return table.c.array_row.startswith(f"{holding}#", autoescape=True)
