"""Freezes a small store of the current format, with its answers, for later versions to upgrade. Simulated data.

Run `python -m tests.workers.operations.frozen` before a format is first released, and never for it again.

Two more stores were written by the release of format 1, each with its answers `before` and `after` two further runs.
Both have an expert that joined later, several revisions, expired members, and a correction, new truth and a forecast
that were not yet used. `format-1-tiles` has two tiles, and `format-1-network` a network with made-up weights.
"""

import tarfile
import tempfile
from pathlib import Path

import orjson

from adaweather.store.schema import FORMAT_VERSION
from tests.workers.engine.weather import Bench, invent
from tests.workers.operations.watching import answers

FOLDER = Path(__file__).with_name("frozen_stores")
FROZEN_AT = "2024-01-05"


def freeze():
    with tempfile.TemporaryDirectory() as scratch:
        site = Bench.of(Path(scratch, "site"), invent(7), method="adaptive", simulated=True)
        site.config.write_text(site.config.read_text().replace(f"{site.folder.resolve()}/", ""))
        site.run("replay", "--until", FROZEN_AT)
        site.run("backup", site.folder / "backup")
        (site.folder / "answers.json").write_bytes(orjson.dumps(answers(site)))
        FOLDER.mkdir(exist_ok=True)
        with tarfile.open(path := FOLDER / f"format-{FORMAT_VERSION}.tar.xz", "w:xz") as archive:
            archive.add(site.folder, ".")
    return path


def thaw(path, folder):
    """The site, and the answers that it gave. Its `backup/` holds the same store."""
    with tarfile.open(path) as archive:
        archive.extractall(folder, filter="data")
    return Bench(folder), orjson.loads((folder / "answers.json").read_bytes())


if __name__ == "__main__":
    print(freeze())  # noqa: T201
