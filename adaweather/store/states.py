"""The learner's state by stream and tile, with each cell's scores over all history."""

from dataclasses import asdict, dataclass
from typing import NamedTuple

import numpy as np
from safetensors.numpy import load, save
from sqlalchemy import Connection, select

from adaweather.errors import UnavailableError
from adaweather.store.database import ConflictError, upsert
from adaweather.store.schema import streams, tile_states
from adaweather.tally import add_tallies
from adaweather.times import now


class Stream(NamedTuple):
    cycle: int
    lead_hours: int


@dataclass(frozen=True)
class StreamState:
    """The published version of a stream's tiles, and what made it."""

    version: str
    method: str
    method_version: int
    experts: tuple[str, ...]
    pooled: dict[str, np.ndarray]


def read_streams(connection: Connection, product: str) -> dict[Stream, StreamState]:
    return {
        Stream(row.cycle, row.lead_hours): StreamState(
            row.version, row.method, row.method_version, tuple(row.experts), load(row.pooled)
        )
        for row in connection.execute(select(streams).filter_by(product=product))
    }


def replace_stream(connection: Connection, product: str, stream: Stream, state: StreamState) -> None:
    """Point a stream at tiles that are written already, and drop those that they replace."""
    key = {"product": product, **stream._asdict()}
    replaced = select(streams.c.version).filter_by(**key)
    connection.execute(tile_states.delete().where(tile_states.c.version.in_(replaced)))
    upsert(connection, streams, [key | asdict(state) | {"pooled": _pack(state.pooled)}])


def read_tile(connection: Connection, version: str, tile: int) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """A tile's state and its tally."""
    query = select(tile_states.c.state, tile_states.c.tally).filter_by(version=version, tile=tile)
    row = connection.execute(query).one_or_none()
    if row is None:
        if connection.scalar(select(streams.c.product).filter_by(version=version)):
            raise UnavailableError(f"The database has lost tile {tile} of a learner's state. Restore it from a backup.")
        raise ConflictError("Another process has replaced the learner's state meanwhile.")
    return load(row.state), load(row.tally)["tally"]


def write_tile(
    connection: Connection, version: str, tile: int, state: dict[str, np.ndarray], tally: np.ndarray
) -> None:
    values = {"state": _pack(state), "tally": _pack({"tally": tally}), "written_at": now()}
    upsert(connection, tile_states, [{"version": version, "tile": tile, **values}])


def tile_tallies(
    connection: Connection, product: str, tile: int, lead_hours: int | None = None
) -> dict[int, np.ndarray]:
    """By lead, each cell's tally over all history and all cycles."""
    query = select(streams.c.lead_hours, tile_states.c.tally).join(
        tile_states, tile_states.c.version == streams.c.version
    )
    query = query.where(streams.c.product == product, tile_states.c.tile == tile)
    if lead_hours is not None:
        query = query.where(streams.c.lead_hours == lead_hours)
    found: dict[int, np.ndarray] = {}
    for lead, packed in connection.execute(query.order_by(streams.c.lead_hours)):
        tally = load(packed)["tally"]
        found[lead] = add_tallies([found[lead], tally]) if lead in found else tally
    return found


def _pack(arrays: dict[str, np.ndarray]) -> bytes:
    return save({name: np.asarray(values, order="C") for name, values in arrays.items()})
