"""Rewrites groups that waste most of their room: the many small ones of an hourly place, and those mostly expired.

The rows that are still needed move, bit for bit, into one new group for each kind. The old groups are then orphans.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import groupby
from math import prod
from typing import NamedTuple

import numpy as np
import orjson
from sqlalchemy import Connection

from adaweather.errors import UnavailableError
from adaweather.store import Store, ledger, products, schema
from adaweather.store.addresses import Address, RowKey
from adaweather.store.arrays import ArrayStore
from adaweather.store.groups import NewGroup
from adaweather.store.references import ADDRESS_COLUMNS, change_addresses, read_addresses
from workers.operations.references import Stored

_AXES = ("time", "lead_time")
_BYTES_AT_ONCE = 16 * 2**20

Moves = dict[RowKey, RowKey]


class _Wasteful(NamedTuple):
    path: str
    decoded_bytes: int
    is_mostly_unneeded: bool


def rewrite_groups(store: Store, product: str, stored: Mapping[str, Stored]) -> Moves:
    """Write the new groups. Nothing points to them until `move_rows`."""
    with store.database.read() as connection:
        segments = (each for address in read_addresses(connection, product) for each in address.segments)
        # In the order of their use, so that a run's leads come to lie together.
        needed = dict.fromkeys((path, range(row, row + len(leads))) for path, row, leads in segments if path in stored)
    by_group = defaultdict(list)
    for path, rows in needed:
        by_group[path].append(rows)
    counts = {path: len(set().union(*rows)) for path, rows in by_group.items() if stored[path].size <= _BYTES_AT_ONCE}
    sets = [paths for alike in _wasteful_by_kind(store.arrays, counts, stored) for paths in _worth_joining(alike)]
    numbers = {path: number for number, paths in enumerate(sets) for path in paths}
    chosen = sorted((each for each in needed if each[0] in numbers), key=lambda each: numbers[each[0]])
    moves: Moves = {}
    for _, own in groupby(chosen, lambda each: numbers[each[0]]):
        moves |= _join(store.arrays, list(dict.fromkeys((path, row) for path, rows in own for row in rows)))
    return moves


def move_rows(connection: Connection, product: str, moves: Moves) -> None:
    left = {path for path, _ in moves}

    def move(address: Address) -> Address:
        if left.isdisjoint(address.paths):
            return address
        return Address.from_rows((lead, moves.get(row, row)) for lead, row in address.rows())

    products.change_product(connection, product, products.read_product_state(connection, product).generation)
    for column in ADDRESS_COLUMNS:
        change_addresses(connection, product, column, move)
    _move_truth(connection, product, {old: new for old, new in moves.items() if old[0].startswith(f"{product}/truth/")})


def _move_truth(connection: Connection, product: str, moves: Moves) -> None:
    """Truth that has only moved must not pass for a correction."""
    versions = {ledger.truth_version(*old): ledger.truth_version(*new) for old, new in moves.items()}
    runs = ledger.read_rounds(connection, product, schema.rounds.c.open) if versions else []
    for run in runs:
        run.rounds["truth"] = [versions.get(each, each) for each in run.rounds["truth"].tolist()]
    ledger.write_rounds(connection, product, runs)


def _wasteful_by_kind(
    arrays: ArrayStore, rows_needed: Mapping[str, int], stored: Mapping[str, Stored]
) -> list[list[_Wasteful]]:
    """The groups of a kind are alike but for their rows."""
    kinds = defaultdict(list)
    for path, count in rows_needed.items():
        with suppress(UnavailableError):
            layouts, attributes = arrays.group(path)
            share = count / layouts["time"].shape[0]
            decoded = sum(prod(each.shape) * np.dtype(each.dtype).itemsize for each in layouts.values())
            if 2 * share * stored[path].size < stored[path].on_disk and decoded <= _BYTES_AT_ONCE:
                shapes = tuple((name, each.shape[1:], each.dtype) for name, each in sorted(layouts.items()))
                kind = path.rpartition("/")[0], shapes, orjson.dumps(attributes, option=orjson.OPT_SORT_KEYS)
                kinds[kind].append(_Wasteful(path, decoded, share < 0.5))
    return list(kinds.values())


def _worth_joining(alike: Sequence[_Wasteful]) -> Iterator[list[str]]:
    """As many at a time as memory allows. A lone group gains only if it sheds rows."""
    turns = np.cumsum([each.decoded_bytes for each in alike]) // _BYTES_AT_ONCE
    for turn in np.unique(turns):
        some = [alike[number] for number in np.flatnonzero(turns == turn).tolist()]
        if some[1:] or some[0].is_mostly_unneeded:
            yield [each.path for each in some]


def _join(arrays: ArrayStore, rows: list[RowKey]) -> Moves:
    """A group that is damaged stays for `verify` to find, and a state may have been replaced meanwhile."""
    read = {}
    for path in dict.fromkeys(path for path, _ in rows):
        with suppress(UnavailableError):
            read[path] = arrays.group(path), arrays.read_whole(path)
    if not (rows := [row for row in rows if row[0] in read]):
        return {}
    (layouts, attributes), names = read[first := rows[0][0]]
    joined = {name: np.stack([read[path][1][name][row] for path, row in rows]) for name in names}
    labels = zip(*(joined.pop(name).tolist() for name in _AXES), strict=True)
    runs = tuple((datetime.fromtimestamp(time, UTC), (lead,)) for time, lead in labels)
    like = layouts[next(iter(joined))]
    path = NewGroup.name(first.rpartition("/")[0], runs[0][0])
    arrays.write(NewGroup(path, runs, like.shape[1], like.file[1], like.chunk[1], "tight"), joined, attributes)
    return {row: (path, number) for number, row in enumerate(rows)}
