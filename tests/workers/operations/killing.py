"""What a forked command calls first, so that a small product has several tiles and batches, and dies among them."""

import itertools
import os
import signal
import sys
import threading

from sqlalchemy import Engine, event

from workers.engine import advance, replay
from workers.engine.compute import tiles

SMALL_PIECES = [(tiles, "TILE_BYTES", 2**16), (advance, "_BATCH_ROWS", 5 * 12), (replay, "_WINDOW_RUNS", 3)]


def work_in_small_pieces():
    for module, name, size in SMALL_PIECES:
        assert hasattr(module, name)
        setattr(module, name, size)


def die_after(steps, seconds):
    """A step opens a file of arrays or changes the database. Counting them finds the work on any machine."""
    work_in_small_pieces()
    count = itertools.count(1)

    def step():
        if next(count) == steps:
            threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGKILL)).start()

    @event.listens_for(Engine, "after_cursor_execute")
    def on_statement(connection, cursor, statement, *_):
        if statement.lstrip().startswith(("INSERT", "UPDATE", "DELETE", "CREATE")):
            step()

    sys.addaudithook(lambda name, details: name == "open" and "/arrays/" in str(details[0]) and step())
