"""Deletes a product that is no longer configured."""

from sqlalchemy import select

from adaweather.config.settings import Settings
from adaweather.errors import InputError, NotFoundError, suggest
from adaweather.store import Store, products, runs, schema
from workers.operations.references import read_all_items, read_items


def check_removable(store: Store, settings: Settings, name: str) -> int:
    """Refuse a product that is still needed. Otherwise return how many runs it has."""
    if name in settings.products or name in settings.set_aside:
        raise InputError(f"{name!r} is configured. Take it out of the configuration and restart the service first.")
    with store.database.read() as connection:
        stored = products.read_generations(connection)
        if name not in stored:
            raise NotFoundError(f"The store has no product {name!r}. {suggest(name, stored)}")
        successor = connection.scalar(select(schema.products.c.name).filter_by(predecessor=name))
        if successor:
            raise InputError(f"It is served until {successor!r} has been rebuilt. Remove it afterwards.")
        return runs.count_runs(connection, name)


def remove_product(store: Store, name: str) -> None:
    with store.database.write() as connection:
        items = read_items(connection, name)
        for table in schema.metadata.sorted_tables:
            if "product" in table.c:
                connection.execute(table.delete().filter_by(product=name))
        connection.execute(schema.products.delete().filter_by(name=name))
        # A product shares its inputs with the one that a rebuild has made of it.
        items -= read_all_items(connection)
    for item in (*items, f"{name}/cells.zarr"):
        store.objects.delete(item)
