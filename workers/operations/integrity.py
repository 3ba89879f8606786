"""Reads a holding whole, and proves it against its checksums."""

import hashlib
import itertools
import math
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor

from adaweather.progress import Report
from adaweather.store import Store
from adaweather.store.objects import MissingObjectError, Objects
from adaweather.store.zarr_format import Layout, decode_group
from workers.operations.holdings import GROUP_SUFFIX, read_all_holdings

Faults = dict[str, str]
"""What is wrong, by holding."""

_AT_ONCE = 8


class DamageError(Exception):
    """An object is missing, or is not what was written."""


def marker_of(holding: str) -> str:
    """The object that is written last, and so says that the holding is complete."""
    return f"{holding}/zarr.json" if holding.endswith(GROUP_SUFFIX) else holding


def read_checked(objects: Objects, holding: str) -> Iterator[tuple[str, bytes]]:
    """Every object of a holding, the marker last."""
    key = marker_of(holding)
    try:
        marker = objects.get(key)
        if key != holding:
            for name, layout in decode_group(marker)[0].items():
                for key in _chunk_keys(f"{holding}/{name}", layout):
                    layout.decode(chunk := objects.get(key))
                    yield key, chunk
                key = f"{holding}/{name}/zarr.json"
                yield key, objects.get(key)
        elif holding.endswith(".safetensors") and hashlib.sha256(marker).hexdigest() not in holding:
            raise ValueError("its checksum is wrong")
    except MissingObjectError:
        raise DamageError(f"{key} is missing") from None
    except ValueError as error:
        raise DamageError(f"{key} is damaged: {error}") from None
    yield marker_of(holding), marker


def copy_checked(source: Objects, target: Objects, holdings: Collection[str], report: Report) -> Faults:
    def copy(holding: str) -> None:
        for key, data in read_checked(source, holding):
            (target.replace if key == marker_of(holding) else target.put)(key, data)

    return _for_each(copy, holdings, report)


def verify(store: Store, report: Report) -> Faults:
    """Read all that the database points to."""

    def check(holding: str) -> None:
        for _ in read_checked(store.objects, holding):
            pass

    with store.database.read() as connection:
        holdings = read_all_holdings(connection)
    return still_held(store, _for_each(check, holdings, report))


def still_held(store: Store, faults: Faults) -> Faults:
    """Without the holdings that were pruned while they were being read."""
    if not faults:
        return faults
    with store.database.read() as connection:
        return {holding: faults[holding] for holding in sorted(faults.keys() & read_all_holdings(connection))}


def _for_each(work: Callable[[str], None], holdings: Collection[str], report: Report) -> Faults:
    def attempt(holding: str) -> Faults:
        try:
            work(holding)
        except DamageError as error:
            return {holding: str(error)}
        return {}

    faults: Faults = {}
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        for done, fault in enumerate(threads.map(attempt, sorted(holdings)), 1):
            faults |= fault
            report(done, len(holdings))
    return faults


def _chunk_keys(path: str, layout: Layout) -> Iterator[str]:
    counts = [math.ceil(size / max(chunk, 1)) for size, chunk in zip(layout.shape, layout.chunk, strict=True)]
    for index in itertools.product(*map(range, counts)):
        yield f"{path}/{layout.chunk_key(*index)}"
