"""SIGKILL at seeded moments. Ten by default; `KILLS=100 pytest tests/workers/operations/test_kills.py -s` for more."""

import os
import random
import shutil
import signal
from contextlib import closing, nullcontext
from functools import partial

import pytest

from adaweather.store import ledger, runs
from adaweather.store.database import Database
from tests.services import PRODUCT
from tests.waiting import wait_for
from tests.workers.engine.weather import Bench, assert_same, invent
from tests.workers.operations.forks import forked
from tests.workers.operations.killing import die_after, work_in_small_pieces
from tests.workers.operations.watching import configure, is_idle

pytestmark = pytest.mark.long

KILLS = int(os.environ.get("KILLS", "10")) // 2
"""On each of the two databases."""
SHARES = {"replay": 2 * KILLS // 5, "worker": 2 * KILLS // 5, "scheduler": KILLS - 2 * (2 * KILLS // 5)}
PARTNERS = {"worker": "scheduler", "scheduler": "worker"}
DAYS, VARIABLES, TILES = 4, ("temperature", "dew_point"), 3
ROUNDS = DAYS * len(VARIABLES) * 2
# A life ends within this many steps: about a third of a whole replay's, and a scheduler's first two rounds.
LONGEST_LIFE = {"replay": 1200, "worker": 1200, "scheduler": 30}


@pytest.fixture(scope="module")
def archives(tmp_path_factory):
    folder = tmp_path_factory.mktemp("archives")
    invent(DAYS).to_netcdf(folder / "temperature.nc")
    dew = invent(DAYS, seed=1)
    for name, values in dew.data_vars.items():
        dew[name] = (values - 5).assign_attrs(standard_name="dew_point_temperature", units="K")
    dew.to_netcdf(folder / "dew_point.nc")
    return folder


def new_site(folder, archives, database=None):
    site = Bench.from_archive(
        folder,
        archives,
        database,
    )
    return configure(site, poll="1s", worker={"lease": "1s", "attempts": 100})


def results(site):
    scores = {(name, lead): each for name in VARIABLES for lead, each in site.score_sums(variable=name).items()}
    return site.issued() | site.learned() | scores


def progress(site):
    """The runs issued and the rounds learned. Opening the store would mend a database that a kill left half made."""
    with closing(Database(site.settings.store.database)) as database:
        if database.format_version() is None:
            return 0, 0
        with database.read() as connection:
            return runs.count_runs(connection, PRODUCT), ledger.count_learned(connection, PRODUCT)


def count_tiles(site, revision):
    layout = site.store.arrays.group(revision.address.segments[0].path).layouts["weights"]
    return layout.shape[1] / layout.file[1]


@pytest.fixture(scope="module")
def undisturbed(archives, tmp_path_factory):
    site = new_site(tmp_path_factory.mktemp("undisturbed"), archives)
    assert not is_killed(site, "replay", work_in_small_pieces)
    assert progress(site) == (DAYS, ROUNDS)
    assert {(each.variable, count_tiles(site, each)) for each in site.revisions()} == {(v, TILES) for v in VARIABLES}
    return results(site)


def is_killed(site, victim, prepare):
    """One life of a process. Otherwise it has done all that was left, and nothing twice."""
    issued, _ = progress(site)
    with forked(site, victim, prepare=prepare) as process:

        def has_ended():
            process.join(0.2)
            return process.exitcode is not None or (victim != "replay" and is_idle(site))

        wait_for(has_ended)
        if process.exitcode == -signal.SIGKILL:
            return True
        assert process.exitcode == (0 if victim == "replay" else None)
        assert victim != "replay" or f"Issued {DAYS - issued} run" in process.output()
        return False


def kill_until_done(site, victim, draw, most):
    """Returns the number of kills that left work undone."""
    kills, is_unfinished = 0, True
    with forked(site, PARTNERS[victim], prepare=work_in_small_pieces) if victim in PARTNERS else nullcontext() as other:
        while True:
            death = partial(die_after, draw.randint(1, LONGEST_LIFE[victim]), draw.uniform(0, 0.003))
            if not is_killed(site, victim, death if kills < most and is_unfinished else work_in_small_pieces):
                assert other is None or other.exitcode is None
                return kills
            is_unfinished = progress(site)[1] < ROUNDS
            kills += is_unfinished


@pytest.mark.parametrize("victim", SHARES)
def test_kills_change_nothing(victim, archives, undisturbed, new_database, tmp_path, request):
    draw = random.Random(request.node.name)
    kills = stores = 0
    while kills < SHARES[victim]:
        stores += 1
        assert stores <= 5 * SHARES[victim], "the moments fall after the work: lower LONGEST_LIFE"
        site = new_site(tmp_path / str(stores), archives, new_database())
        kills += kill_until_done(site, victim, draw, SHARES[victim] - kills)
        assert_same(undisturbed, results(site))
        assert "sound" in site.run("verify")
        shutil.rmtree(site.folder)
    print(f"\n{request.node.name}: {kills} kills over {stores} stores")  # noqa: T201
