"""SIGKILL at seeded moments. Ten by default; `KILLS=100 pytest tests/workers/operations/test_kills.py -s` for more."""

import itertools
import os
import random
import signal
import sys
import threading
from functools import partial

import pytest
from sqlalchemy import Engine, event

from adaweather.store import runs
from tests.services import PRODUCT
from tests.waiting import wait_for
from tests.workers.engine.weather import Bench, assert_same, invent
from tests.workers.operations.forks import forked
from tests.workers.operations.watching import configure, is_idle
from workers.engine import advance, replay

KILLS = int(os.environ.get("KILLS", "10")) // 2
"""On each of the two databases."""
SHARES = {"replay": 2 * KILLS // 5, "worker": 2 * KILLS // 5, "scheduler": KILLS - 2 * (2 * KILLS // 5)}
DAYS = 8
# A life ends within this many writes: about half of a whole replay's, and a scheduler's first few rounds.
LONGEST_LIFE = {"replay": 400, "worker": 400, "scheduler": 40}


def work_in_small_pieces():
    assert advance._BATCH_ROWS
    assert replay._WINDOW_RUNS
    advance._BATCH_ROWS, replay._WINDOW_RUNS = 5 * 12, 3


def die_after(writes, seconds):
    """Counting writes to files and to the database puts the moment into the work, however busy the machine is."""
    work_in_small_pieces()
    count = itertools.count(1)

    def step():
        if next(count) == writes:
            timer = threading.Timer(seconds, os.kill, (os.getpid(), signal.SIGKILL))
            timer.start()

    @event.listens_for(Engine, "after_cursor_execute")
    def on_statement(connection, cursor, statement, *_):
        if statement.lstrip().startswith(("INSERT", "UPDATE", "DELETE", "CREATE")):
            step()

    sys.addaudithook(lambda name, details: name == "open" and "/arrays/" in str(details[0]) and step())


def new_site(folder, database=None):
    bench = Bench.of(folder, invent(DAYS), database, method="adaptive")
    return configure(bench, poll="1s", worker={"lease": "1s", "attempts": 100})


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    site = new_site(tmp_path_factory.mktemp("undisturbed"))
    site.run("replay")
    return site


def count_runs(site):
    with site.store.database.read() as connection:
        return runs.count_runs(connection, PRODUCT)


def kill_replay(site, moments):
    for kills, moment in enumerate([*moments, work_in_small_pieces]):
        issued = count_runs(site) if moment is work_in_small_pieces else None
        with forked(site, "replay", prepare=moment) as process:
            process.join(180)
            if process.exitcode != -signal.SIGKILL:
                assert process.exitcode == 0
                # It took up the work where it lay.
                assert issued is None or f"Issued {DAYS - issued} run" in process.output()
                return kills
    raise AssertionError


def kill_service(victim, site, moments):
    with forked(site, "scheduler" if victim == "worker" else "worker", prepare=work_in_small_pieces) as other:
        for kills, moment in enumerate([*moments, work_in_small_pieces]):
            with forked(site, victim, prepare=moment) as process:
                doomed = victim == "scheduler" and moment is not work_in_small_pieces
                wait_for(lambda: process.exitcode is not None or (not doomed and is_idle(site)))  # noqa: B023
                if process.exitcode is None:
                    assert other.exitcode is None
                    return kills
                assert process.exitcode == -signal.SIGKILL
    raise AssertionError


@pytest.mark.parametrize("victim", SHARES)
def test_kills_change_nothing(victim, undisturbed, new_database, tmp_path, request):
    draw = random.Random(request.node.name)
    run = kill_replay if victim == "replay" else partial(kill_service, victim)
    kills = trials = 0
    while kills < SHARES[victim]:
        trials += 1
        assert trials <= 5 * SHARES[victim], "the moments fall after the work: lower LONGEST_LIFE"
        lives = range(min(4, SHARES[victim] - kills))
        moments = [partial(die_after, draw.randint(1, LONGEST_LIFE[victim]), draw.uniform(0, 0.003)) for _ in lives]
        site = new_site(tmp_path / str(trials), new_database())
        kills += run(site, moments)
        assert_same(undisturbed.issued(), site.issued())
        assert_same(undisturbed.learned(), site.learned())
        assert "sound" in site.run("verify")
    print(f"\n{request.node.name}: {kills} kills over {trials} stores")  # noqa: T201
