"""Reads an item whole, and proves it against its checksums."""

import hashlib
import itertools
import math
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import ThreadPoolExecutor

from adaweather.progress import Report
from adaweather.store import Store
from adaweather.store.objects import MissingObjectError, Objects
from adaweather.store.zarr_format import Layout, decode_group
from workers.operations.references import GROUP_SUFFIX, read_all_items

Faults = dict[str, str]
"""What is wrong, by item."""

_AT_ONCE = 8


class DamageError(Exception):
    """An object is missing, or is not what was written."""


def marker_of(item: str) -> str:
    """The object that is written last, and so says that the item is complete."""
    return f"{item}/zarr.json" if item.endswith(GROUP_SUFFIX) else item


def read_checked(objects: Objects, item: str) -> Iterator[tuple[str, bytes]]:
    """Yield the key and the bytes of every object of an item, and last those of its marker."""
    # `key` always names the object in hand, so that an error can name it too.
    key = marker_of(item)
    try:
        marker = objects.get(key)
        if item.endswith(GROUP_SUFFIX):
            for name, layout in decode_group(marker)[0].items():
                for key in _file_keys(f"{item}/{name}", layout):
                    data = objects.get(key)
                    layout.check(data)
                    yield key, data
                key = f"{item}/{name}/zarr.json"
                yield key, objects.get(key)
        elif item.endswith(".safetensors") and hashlib.sha256(marker).hexdigest() not in item:
            raise ValueError("its checksum is wrong")
    except MissingObjectError:
        raise DamageError(f"{key} is missing") from None
    except ValueError as error:
        raise DamageError(f"{key} is damaged: {error}") from None
    yield marker_of(item), marker


def copy_checked(source: Objects, target: Objects, items: Collection[str], report: Report) -> Faults:
    """Copy the items that are sound, and return the faults of the others."""

    def copy(item: str) -> None:
        for key, data in read_checked(source, item):
            if key != marker_of(item):
                target.stage(key, data)
                continue
            # A group's files must be on the disk before its marker says that it is complete.
            if item.endswith(GROUP_SUFFIX):
                target.sync([item])
            target.replace(key, data)

    return _for_each(copy, items, report)


def verify(store: Store, report: Report) -> Faults:
    """Read all that the database points to."""

    def check(item: str) -> None:
        for _ in read_checked(store.objects, item):
            pass

    with store.database.read() as connection:
        items = read_all_items(connection)
    return still_referenced(store, _for_each(check, items, report))


def still_referenced(store: Store, faults: Faults) -> Faults:
    """The faults, less those of items that were pruned or replaced while they were being read."""
    if not faults:
        return faults
    with store.database.read() as connection:
        return {item: faults[item] for item in sorted(faults.keys() & read_all_items(connection))}


def _for_each(work: Callable[[str], None], items: Collection[str], report: Report) -> Faults:
    def attempt(item: str) -> Faults:
        try:
            work(item)
        except DamageError as error:
            return {item: str(error)}
        return {}

    faults: Faults = {}
    with ThreadPoolExecutor(_AT_ONCE) as threads:
        for done, fault in enumerate(threads.map(attempt, sorted(items)), 1):
            faults |= fault
            report(done, len(items))
    return faults


def _file_keys(path: str, layout: Layout) -> Iterator[str]:
    counts = [math.ceil(size / max(file, 1)) for size, file in zip(layout.shape, layout.file, strict=True)]
    for index in itertools.product(*map(range, counts)):
        yield f"{path}/{layout.file_key(*index)}"
