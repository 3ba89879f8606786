"""Imported by the process that `forks` forks from: loads every module and kernel that a command will need."""

import tempfile
from importlib import import_module
from pathlib import Path

from tests.workers.engine.weather import Bench, invent

for module in (
    "app.api",
    "app.processes",
    "psycopg",
    "pytest",
    "workers.engine.jobs.scheduler",
    "workers.engine.jobs.worker",
):
    import_module(module)

for method in ("adaptive", "vtmos"):
    with tempfile.TemporaryDirectory() as folder:
        Bench.of(Path(folder), invent(3), method=method).run("replay")
