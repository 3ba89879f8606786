import gc
import os
import shutil
import tempfile
from pathlib import Path

import pytest
from hypothesis import settings

from tests.postgres import Postgres

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

REAL_DATA = Path(os.environ.get("REAL_DATA", Path(__file__).parents[2] / "shared" / "data"))
MEMORY_DISK = Path("/dev/shm")
ROOM_NEEDED = 8 * 2**30


def pytest_collection_finish():
    """A test process holds PyTorch, Dask and every test, which the collector would otherwise walk over and over."""
    gc.collect()
    gc.freeze()


def pytest_configure():
    """Puts the tests' files in memory where there is room, unless TMPDIR names a place.

    A store flushes every file that it writes, and on a slow disk the tests would mostly wait for that.
    """
    if "TMPDIR" in os.environ or not os.access(MEMORY_DISK, os.W_OK):
        return
    runs_programs = not os.statvfs(MEMORY_DISK).f_flag & os.ST_NOEXEC
    if runs_programs and shutil.disk_usage(MEMORY_DISK).free > ROOM_NEEDED:
        os.environ["TMPDIR"] = tempfile.tempdir = str(MEMORY_DISK)


@pytest.fixture(scope="session")
def real_data():
    """The folder of real forecasts and sample files, which their licences keep out of the repository."""
    if not REAL_DATA.is_dir():
        pytest.skip(f"no real data at {REAL_DATA}; set REAL_DATA to its folder")
    return REAL_DATA


@pytest.fixture(scope="session")
def postgres():
    with Postgres() as server:
        yield server


@pytest.fixture(scope="session", params=["sqlite", pytest.param("postgresql", marks=pytest.mark.long)])
def new_database(request, tmp_path_factory):
    """A function that returns the URL of an empty database. Tests that use it run again on PostgreSQL, as long ones."""
    if request.param == "postgresql":
        return request.getfixturevalue("postgres").new_database
    return lambda: f"sqlite:///{tmp_path_factory.mktemp('database') / 'adaweather.db'}"


@pytest.fixture
def database_url(new_database):
    return new_database()
