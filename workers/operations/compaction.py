"""Rewrites groups that waste most of their room: the many small ones of an hourly place, and those mostly expired.

The rows that are still needed move, bit for bit, into one new group for each kind. The old groups are then orphans.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from math import prod
from typing import NamedTuple

import numpy as np
import orjson
from sqlalchemy import Connection

from adaweather.errors import UnavailableError
from adaweather.store import Store, ledger, products, schema
from adaweather.store.addresses import Address, RowKey
from adaweather.store.arrays import AXES, ArrayStore
from adaweather.store.groups import Group, NewGroup
from adaweather.store.references import ADDRESS_COLUMNS, change_addresses, read_addresses
from workers.operations.references import Stored

_BYTES_AT_ONCE = 16 * 2**20
"""This bounds the memory that one new group takes. A larger group is left as it is."""

Moves = dict[RowKey, RowKey]
"""For each row that was copied, where its copy lies."""


class _Wasteful(NamedTuple):
    path: str
    decoded_bytes: int
    is_mostly_unneeded: bool


def rewrite_groups(store: Store, product: str, stored: Mapping[str, Stored]) -> Moves:
    """Write the new groups. Nothing points to them until `move_rows`."""
    with store.database.read() as connection:
        needed = _needed_rows(connection, product, stored)
    by_group = defaultdict(list)
    for path, rows in needed:
        by_group[path].append(rows)
    small = (path for path in by_group if stored[path].size <= _BYTES_AT_ONCE)
    row_counts = {path: len(set().union(*by_group[path])) for path in small}
    batches = [
        paths for alike in _wasteful_by_kind(store.arrays, row_counts, stored) for paths in _worth_joining(alike)
    ]
    batch_of = {path: number for number, paths in enumerate(batches) for path in paths}
    rows_by_batch: list[list[RowKey]] = [[] for _ in batches]
    for path, rows in needed:
        if path in batch_of:
            rows_by_batch[batch_of[path]].extend((path, row) for row in rows)
    moves: Moves = {}
    for batch_rows in rows_by_batch:
        moves |= _join(store.arrays, list(dict.fromkeys(batch_rows)))
    return moves


def _needed_rows(connection: Connection, product: str, stored: Mapping[str, Stored]) -> list[tuple[str, range]]:
    """The rows that the database points to, in the order of their use, so that a run's leads come to lie together."""
    segments = (segment for address in read_addresses(connection, product) for segment in address.segments)
    stretches = ((path, range(row, row + len(leads))) for path, row, leads in segments if path in stored)
    return list(dict.fromkeys(stretches))


def move_rows(connection: Connection, product: str, moves: Moves) -> None:
    """Point the database to the new groups."""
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
    """Give the open rounds the versions of their truth's new rows, or truth that has moved would pass for corrected."""
    if not moves:
        return
    versions = {ledger.truth_version(*old): ledger.truth_version(*new) for old, new in moves.items()}
    runs = ledger.read_rounds(connection, product, schema.rounds.c.open)
    for run in runs:
        run.rounds["truth"] = [versions.get(version, version) for version in run.rounds["truth"].tolist()]
    ledger.write_rounds(connection, product, runs)


def _wasteful_by_kind(
    arrays: ArrayStore, rows_needed: Mapping[str, int], stored: Mapping[str, Stored]
) -> list[list[_Wasteful]]:
    """The groups whose needed rows fill less than half of their room on the disk, sorted into kinds."""
    kinds = defaultdict(list)
    for path, count in rows_needed.items():
        try:
            group = arrays.group(path)
        except UnavailableError:
            continue
        needed_share = count / group.layouts["time"].shape[0]
        decoded_bytes = sum(prod(layout.shape) * np.dtype(layout.dtype).itemsize for layout in group.layouts.values())
        if needed_share * stored[path].size < stored[path].on_disk / 2 and decoded_bytes <= _BYTES_AT_ONCE:
            kinds[_kind(path, group)].append(_Wasteful(path, decoded_bytes, is_mostly_unneeded=needed_share < 0.5))
    return list(kinds.values())


def _kind(path: str, group: Group) -> Hashable:
    """Groups may be joined only if they differ in nothing but their rows.

    All attributes count, since they say what the columns stand for: which experts and predictors, in which order.
    """
    folder = path.rpartition("/")[0]
    shapes = tuple((name, layout.shape[1:], layout.dtype) for name, layout in sorted(group.layouts.items()))
    return folder, shapes, orjson.dumps(group.attributes, option=orjson.OPT_SORT_KEYS)


def _worth_joining(alike: Sequence[_Wasteful]) -> Iterator[list[str]]:
    """Cut groups of one kind into batches that fit the memory. A lone group gains only if it sheds rows."""
    batches = defaultdict(list)
    total_bytes = 0
    for group in alike:
        total_bytes += group.decoded_bytes
        batches[total_bytes // _BYTES_AT_ONCE].append(group)
    for batch in batches.values():
        if len(batch) > 1 or batch[0].is_mostly_unneeded:
            yield [group.path for group in batch]


def _join(arrays: ArrayStore, rows: list[RowKey]) -> Moves:
    """Copy rows of groups of one kind into a new group, which gets their attributes."""
    groups = {}
    contents = {}
    for path in dict.fromkeys(path for path, _ in rows):
        # A damaged group stays for `verify` to find, and a state may have been replaced meanwhile.
        with suppress(UnavailableError):
            groups[path] = arrays.group(path)
            contents[path] = arrays.read_whole(path)
    rows = [(path, row) for path, row in rows if path in contents]
    if not rows:
        return {}
    first_path = rows[0][0]
    layouts, attributes = groups[first_path]
    joined = {name: np.stack([contents[path][name][row] for path, row in rows]) for name in layouts}
    seconds, leads = (joined.pop(name).tolist() for name in AXES)
    runs = tuple((datetime.fromtimestamp(time, UTC), (lead,)) for time, lead in zip(seconds, leads, strict=True))
    layout = layouts[next(iter(joined))]
    group = NewGroup(
        path=NewGroup.name(first_path.rpartition("/")[0], runs[0][0]),
        runs=runs,
        cells=layout.shape[1],
        file_cells=layout.file[1],
        chunk_cells=layout.chunk[1],
        compression="tight",
    )
    arrays.write(group, joined, attributes)
    return {row: (group.path, number) for number, row in enumerate(rows)}
