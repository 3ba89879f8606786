"""What has been sent out, and what waits to be: for each alert and each place that runs are published to."""

from typing import Any

from sqlalchemy import Connection, select

from adaweather.store.database import upsert
from adaweather.store.schema import deliveries


def read_deliveries(connection: Connection, product: str) -> dict[str, dict[str, Any]]:
    return {row.name: row.state for row in connection.execute(select(deliveries).filter_by(product=product))}


def write_delivery(connection: Connection, product: str, name: str, state: dict[str, Any]) -> None:
    upsert(connection, deliveries, [{"product": product, "name": name, "state": state}])
