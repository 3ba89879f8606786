"""What each product is. The API learns it from here, and so needs none of the sources' files."""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import datetime

import numpy as np
import orjson
from pydantic import BaseModel, ConfigDict
from safetensors.numpy import load, save
from sqlalchemy import Connection, select

from adaweather.domain import Domain, Grid, Place, Stations
from adaweather.sections import Duration
from adaweather.store.database import ConflictError
from adaweather.store.schema import products
from adaweather.variable import Variable

FORMER = "@"
"""A product that a rebuild has replaced is stored under its name, this sign, and the time of the rebuild."""


class Terms(BaseModel):
    """The licence and credit of a source."""

    model_config = ConfigDict(frozen=True)

    licence: str | None
    credit: str | None


class Description(BaseModel):
    """The part of a product's configuration that may be shown to anyone."""

    model_config = ConfigDict(frozen=True)

    title: str
    variables: dict[str, Variable]
    former_variables: dict[str, Variable] = {}
    """Those that have left the configuration, and whose data are still stored under their names."""
    timezone: str | None = None
    leads: tuple[int, ...]
    cycles: tuple[int, ...]
    interval: Duration
    deadline: Duration
    method: str
    simulated: bool
    experts: dict[str, Terms]
    truth: Terms
    truth_origins: dict[str, dict[str, str]] = {}
    """By variable and place, where its observations come from, if the source says."""
    places: tuple[Place, ...]


@dataclass(frozen=True)
class ProductState:
    """How far a product has come. The table `products` in `schema` explains the fields."""

    expert_list: tuple[str, ...]
    variables: tuple[str, ...]
    generation: int
    known_until: datetime | None
    has_newer_truth: bool
    identity: str | None
    predecessor: str | None


def read_generations(connection: Connection) -> dict[str, int]:
    """The name of every product, with a number that rises whenever its answers change."""
    rows = connection.execute(select(products.c.name, products.c.generation).order_by(products.c.name))
    return {row.name: row.generation for row in rows}


def read_product_state(connection: Connection, product: str) -> ProductState:
    columns = (products.c[field.name] for field in fields(ProductState))
    row = connection.execute(select(*columns).where(products.c.name == product)).one()
    return ProductState(
        expert_list=tuple(row.expert_list),
        variables=tuple(row.variables),
        generation=row.generation,
        known_until=row.known_until,
        has_newer_truth=bool(row.has_newer_truth),
        identity=row.identity,
        predecessor=row.predecessor,
    )


def read_served(connection: Connection) -> dict[str, tuple[str, int]]:
    """For each product, the name and generation of the one that answers for it: itself, or its predecessor."""
    query = select(products.c.name, products.c.predecessor, products.c.generation)
    rows = {row.name: row for row in connection.execute(query)}
    served = {name: rows[row.predecessor or name] for name, row in sorted(rows.items())}
    return {name: (row.name, row.generation) for name, row in served.items()}


def read_description(connection: Connection, product: str) -> Description:
    """A variable that an earlier format stored with fewer keys is completed here, like one in a configuration."""
    return Description.model_validate(connection.scalar(select(products.c.description).filter_by(name=product)))


def read_rank_sums(connection: Connection, product: str) -> bytes | None:
    return connection.scalar(select(products.c.rank_sums).filter_by(name=product))


def read_domain(connection: Connection, product: str) -> Domain:
    arrays = load(connection.execute(select(products.c.domain).filter_by(name=product)).scalar_one())
    if "labels" not in arrays:
        return Grid(**arrays)
    ids, names = orjson.loads(arrays.pop("labels").tobytes())
    return Stations(tuple(ids), tuple(names), **arrays)


def pack_domain(domain: Domain) -> bytes:
    """Encode a domain as safetensors. Stations also have `labels`, which is their ids and names as JSON."""
    names = ("rows", "columns") if isinstance(domain, Grid) else ("latitude", "longitude")
    axes = {name: getattr(domain, name) for name in (*names, "elevation")}
    arrays = {name: np.ascontiguousarray(values, float) for name, values in axes.items() if values is not None}
    if isinstance(domain, Stations):
        arrays["labels"] = np.frombuffer(orjson.dumps([domain.ids, domain.names]), np.uint8)
    return save(arrays)


def add_product(connection: Connection, product: str, description: Description, domain: Domain) -> None:
    values = {"description": description.model_dump(mode="json"), "domain": pack_domain(domain)}
    connection.execute(products.insert().values(name=product, expert_list=[], variables=[], generation=0, **values))


def change_product(connection: Connection, product: str, generation: int, **values: object) -> None:
    """Move a product on from `generation`, unless another process has done so first."""
    statement = products.update().filter_by(name=product, generation=generation)
    if not connection.execute(statement.values(generation=generation + 1, **values)).rowcount:
        raise ConflictError(f"Another process has changed {product!r} meanwhile.")


def renew_identity(connection: Connection, product: str, **values: object) -> None:
    """Change a product so that no process which registered it before may publish any more."""
    generation = read_product_state(connection, product).generation
    change_product(connection, product, generation, identity=secrets.token_hex(8), **values)


def enlist(connection: Connection, product: str, experts: Sequence[str], variables: Sequence[str] = ()) -> None:
    """Give each expert and variable that has none a slot after the others."""
    product_state = read_product_state(connection, product)
    expert_list = tuple(dict.fromkeys([*product_state.expert_list, *experts]))
    variable_list = tuple(dict.fromkeys([*product_state.variables, *variables]))
    if (expert_list, variable_list) != (product_state.expert_list, product_state.variables):
        change_product(connection, product, product_state.generation, expert_list=expert_list, variables=variable_list)
