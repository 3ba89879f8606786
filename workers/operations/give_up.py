"""The last resort for damage that no backup mends: give those arrays up, so that the rest can go on."""

from collections.abc import Collection

import numpy as np
from sqlalchemy import Connection

from adaweather.config.source import TRUTH
from adaweather.errors import InputError
from adaweather.store import inputs, jobs, ledger, products, runs, schema, states
from adaweather.store.addresses import Address
from adaweather.store.jobs import Request
from adaweather.store.ledger import RunRounds
from adaweather.store.references import change_addresses
from adaweather.times import valid_time
from workers.operations.references import read_all_items


def give_up(connection: Connection, items: Collection[str]) -> None:
    """Let nothing point to these items any more. What was learned from them stays, but cannot be corrected."""
    if 2 * len(items) > len(read_all_items(connection)):
        raise InputError(
            "Most arrays are damaged or missing, so nothing was given up. "
            "Check that store.arrays names the right place, and that its disk is mounted."
        )
    generations = products.read_generations(connection)
    for product in {item.partition("/")[0] for item in items}:
        products.change_product(connection, product, generations[product])
        _Loss(connection, product, items).settle()
    uploads = [item.rpartition("/uploads/")[2] for item in items if "/uploads/" in item]
    connection.execute(schema.jobs.delete().where(schema.jobs.c.kind == "upload", schema.jobs.c.id.in_(uploads)))
    connection.execute(schema.networks.delete().where(schema.networks.c.path.in_(list(items))))


class _Loss:
    """Takes the lost items out of one product's tables, and closes the rounds that would need them."""

    def __init__(self, connection: Connection, product: str, items: Collection[str]) -> None:
        self.connection = connection
        self.product = product
        self.items = items
        self.runs = ledger.read_rounds(connection, product, schema.rounds.c.open)

    def settle(self) -> None:
        self._drop_inputs()
        self._drop_revisions()
        self._drop_states()
        for run in self.runs:
            _close(run, self._lost(run.scored))
        ledger.write_rounds(self.connection, self.product, self.runs)
        for column in (schema.revisions.c.inputs, schema.rounds.c.scored):
            change_addresses(self.connection, self.product, column, self._expire)

    def _lost(self, address: Address) -> list[int]:
        """The leads of an address that lie in a lost item."""
        return [lead for path, _, leads in address.segments if path in self.items for lead in leads]

    def _expire(self, address: Address) -> Address:
        return address.only(self._lost(address)).expired().over(address)

    def _drop_inputs(self) -> None:
        for stored in inputs.read_inputs(self.connection, self.product):
            lost = self._lost(stored.address)
            if not lost:
                continue
            key = {"product": self.product, "source": stored.source, "time": stored.time, "variable": stored.variable}
            kept = stored.only(set(stored.address.leads).difference(lost))
            if kept:
                statement = schema.inputs.update().filter_by(**key)
                self.connection.execute(statement.values(address=kept.address, members=kept.members))
            else:
                self.connection.execute(schema.inputs.delete().filter_by(**key))
            self._read_again(stored, lost)

    def _read_again(self, stored: inputs.Input, lost: list[int]) -> None:
        """Have the lost times read again, in case their source still offers them."""
        times = [valid_time(stored.time, hour) for hour in lost] if stored.source == TRUTH else [stored.time]
        seen = schema.seen
        forget = seen.delete().filter_by(product=self.product, source=stored.source).where(seen.c.time.in_(times))
        if self.connection.execute(forget).rowcount:
            jobs.enqueue(self.connection, Request.poll(self.product, stored.source))

    def _drop_revisions(self) -> None:
        """A run is served whole or not at all, and no round is learned without the members that it was issued from."""
        for revision in runs.read_revisions(self.connection, self.product, None, None):
            lost_members = [lead for _, address in revision.inputs.values() for lead in self._lost(address)]
            if self._lost(revision.address):
                key = {"product": self.product, "variable": revision.variable, "init_time": revision.init_time}
                self.connection.execute(schema.revisions.delete().filter_by(**key))
                for run in self._runs_of(revision):
                    run.rounds["closed"] = True
            elif lost_members:
                for run in self._runs_of(revision):
                    _close(run, lost_members, only=run.rounds["revision"] == revision.number)

    def _runs_of(self, revision: runs.Revision) -> list[RunRounds]:
        return [
            run for run in self.runs if (run.key.variable, run.key.init_time) == (revision.variable, revision.init_time)
        ]

    def _drop_states(self) -> None:
        """The leads of a lost state learn afresh, so what their rounds had taught cannot be taken back."""
        for key, address in states.read_states(self.connection, self.product).items():
            lost = self._lost(address)
            if not lost:
                continue
            kept = address.without(lost)
            statement = schema.states.update().values(address=kept) if kept else schema.states.delete()
            self.connection.execute(statement.filter_by(product=self.product, **key._asdict()))
            for run in self.runs:
                if (run.key.variable, run.key.init_time.hour) == key:
                    _close(run, lost, only=run.rounds["truth"] != 0)


def _close(run: RunRounds, leads: list[int], only: np.ndarray | bool = True) -> None:
    run.rounds["closed"] |= np.isin(run.rounds["lead"], leads) & only
