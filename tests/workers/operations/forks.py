"""Runs commands as real processes, forked from one that has warmed up, which would cost seconds each time."""

import multiprocessing
import os
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import orjson

from app.cli import main

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload(["tests.workers.operations.warm_up"])


@contextmanager
def forked(site, *arguments, prepare=None):
    """The process, stopped at the end with SIGTERM. It calls `prepare` first, and `output()` is what it wrote."""
    with tempfile.NamedTemporaryFile("ab") as log:
        command = ["adaweather", *map(str, arguments), "--config", str(site.config)]
        process = _FORKS.Process(target=_run, args=(command, dict(os.environ), log.name, prepare))
        process.start()
        process.output = Path(log.name).read_text
        try:
            yield process
        finally:
            process.terminate()
            process.join(60)
            process.kill()
            print(process.output())  # noqa: T201 - pytest shows it if the test fails


def log_entries(process):
    """Fails on any line that is not JSON."""
    return [orjson.loads(line) for line in process.output().splitlines()]


def _run(command, environment, log, prepare):
    os.environ.clear()
    os.environ.update(environment)
    descriptor = os.open(log, os.O_WRONLY | os.O_APPEND)
    os.dup2(descriptor, 1)
    os.dup2(descriptor, 2)
    sys.argv = command
    if prepare:
        prepare()
    main()
