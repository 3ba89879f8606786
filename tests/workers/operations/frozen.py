"""Freezes a small store of the current format, with its answers, for later versions to upgrade. Simulated data.

Run `python -m tests.workers.operations.frozen` before a format is first released, and never for it again.

`frozen_events` made the stores whose names end in `place` or `variables`, and `format-2-network`. Two more were
written by the release of format 1, each with its answers `before` and `after` two further runs. Both have an expert
that joined later, several revisions, expired members, and a correction, new truth and a forecast that were not yet
used. `format-1-tiles` has two tiles, and `format-1-network` a network with made-up weights.
"""

import tarfile
import tempfile
from contextlib import closing
from pathlib import Path

import orjson
import pytest

from adaweather.store.database import Database
from adaweather.store.schema import FORMAT_VERSION
from tests.workers.engine.weather import Bench, invent
from tests.workers.operations.watching import answers
from workers.operations.snapshots import copy_rows

FOLDER = Path(__file__).with_name("frozen_stores")
FROZEN_AT = "2024-01-05"


def freeze():
    with tempfile.TemporaryDirectory() as scratch:
        site = Bench.of(Path(scratch, "site"), invent(7), method="adaptive", simulated=True)
        site.config.write_text(site.config.read_text().replace(f"{site.folder.resolve()}/", ""))
        site.run("replay", "--until", FROZEN_AT)
        site.run("backup", site.folder / "backup")
        (site.folder / "answers.json").write_bytes(orjson.dumps(answers(site)))
        path = FOLDER / f"format-{FORMAT_VERSION}.tar.xz"
        with tarfile.open(path, "w:xz") as archive:
            archive.add(site.folder, ".")
    return path


def thaw(name, folder, database=None):
    """The site, and the answers that it gave. If `database` is PostgreSQL, the rows move there as they are."""
    with tarfile.open(FOLDER / f"{name}.tar.xz") as archive:
        archive.extractall(folder, filter="data")
    site = Bench(folder)
    if database and not database.startswith("sqlite"):
        with closing(Database(site.settings.store.database)) as old, closing(Database(database)) as moved:
            moved.upgrade(old.format_version())
            with old.read() as source, moved.write() as target:
                copy_rows(source, target)
        with site.editing() as document:
            document["store"] = document.get("store", {}) | {"database": database}
    return site, orjson.loads((folder / "answers.json").read_bytes())


def assert_still_says(now, then, ignored=frozenset(), where="", **tolerance):
    """An answer may gain fields, and a number may round otherwise on another processor."""
    if isinstance(then, dict):
        for key in then.keys() - ignored:
            assert_still_says(now[key], then[key], ignored, f"{where} {key}", **tolerance)
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for new, old in zip(now, then, strict=True):
            assert_still_says(new, old, ignored, where, **tolerance)
    else:
        assert now == (pytest.approx(then, rel=1e-6, **tolerance) if isinstance(then, float) else then), where


if __name__ == "__main__":
    print(freeze())  # noqa: T201
