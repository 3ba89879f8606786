"""Deployments for tests: a folder with a configuration, its store, and its processes."""

import os
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path

import httpx
import tomlkit

from adaweather.config.settings import FILE_NAME, load_settings
from adaweather.store import open_store
from app.scaffold import write_for_archive
from tests.commands import ADAWEATHER, invoke
from tests.waiting import free_port, wait_for
from workers.simulator import simulate

PRODUCT = "india-t2m"


class Site:
    def __init__(self, folder):
        self.folder, self.config = Path(folder), Path(folder) / FILE_NAME

    @classmethod
    def from_archive(cls, folder, archive, database=None, name=PRODUCT, **product):
        """As `init --from` leaves it, with these keys of the product replaced. Nothing is replayed yet."""
        site = cls(write_for_archive(Path(folder), Path(archive), name).parent)
        with site.editing() as document:
            document["products"][name].update(product)
            if database:
                document["store"] = {"database": database}
        return site

    @classmethod
    def simulated(
        cls, folder, database=None, *, days=8, resolution=4.0, start=datetime(2024, 1, 1, tzinfo=UTC), **product
    ):
        """Simulated India, replayed: five experts, leads of 12 to 72 h, and the ten cities."""
        Path(folder).mkdir(parents=True, exist_ok=True)
        simulate(Path(folder) / "india.nc", days=days, resolution=resolution, start=start)
        site = cls.from_archive(folder, Path(folder) / "india.nc", database, **product)
        site.run("replay")
        return site

    @property
    def settings(self):
        return load_settings(self.config)

    @property
    def store(self):
        return open_store(self.settings.store)

    @contextmanager
    def editing(self):
        """Yields the configuration as plain dicts, and writes it back."""
        document = tomlkit.parse(self.config.read_text()).unwrap()
        yield document
        self.config.write_text(tomlkit.dumps(document))

    def run(self, *arguments):
        """Runs a command in this process, which is quick, and returns its output. Errors are raised."""
        return invoke(*arguments, "--config", self.config, env={"COLUMNS": "200"}).stdout

    def start(self, *arguments, env=None):
        return running(*arguments, cwd=self.folder, env=env)

    def serve(self, *arguments, env=None):
        return serving("serve", *arguments, cwd=self.folder, env=env)


@contextmanager
def running(*arguments, cwd, env=None):
    """A real `adaweather` process, stopped at the end with SIGTERM. Its `output()` is what it has written."""
    with tempfile.NamedTemporaryFile("ab") as log:
        command, env = [ADAWEATHER, *map(str, arguments)], os.environ | (env or {})
        process = subprocess.Popen(command, cwd=cwd, env=env, stdout=log, stderr=log, start_new_session=True)
        process.output = Path(log.name).read_text
        try:
            yield process
        finally:
            process.terminate()
            with suppress(subprocess.TimeoutExpired):
                process.wait(60)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            print(process.output())  # noqa: T201 - pytest shows it if the test fails


@contextmanager
def serving(*arguments, cwd, env=None):
    """An `httpx.Client` of a real server, which is its `process`."""
    port = free_port()
    client = httpx.Client(base_url=f"http://127.0.0.1:{port}", timeout=60, trust_env=False)
    with running(*arguments, "--port", port, cwd=cwd, env=env) as process, client:

        def answers():
            assert process.poll() is None, process.output()
            with suppress(httpx.TransportError):
                return client.get("/healthz").is_success

        wait_for(answers)
        client.process = process
        yield client
