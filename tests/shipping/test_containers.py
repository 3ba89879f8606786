"""No test builds an image. These check the files, and start what they would start as plain processes."""

import os
import re
import subprocess
import sys
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

import httpx
import pytest
import yaml

from adaweather.config.settings import load_settings
from tests.shipping.files import ROOT, image_command, image_environment, read_compose, read_stage
from tests.waiting import free_port, wait_for
from tests.workers.engine.weather import Bench, invent
from tests.workers.operations.watching import POINT

BIN = Path(sys.executable).parent
SERVICES = read_compose(POSTGRES_PASSWORD="secret")["services"]


class Host:
    """Stands in for the containers: their folders, hosts and ports become this machine's."""

    def __init__(self, site, database):
        self.site, self.port, dask_port = site, free_port(), free_port()
        self.places = {
            "postgresql://adaweather@postgres:5432/adaweather": database,
            "/data/": f"{site.folder}/volume/",
            "/var/cache/adaweather/": f"{site.folder}/",
            "dask-scheduler:": "127.0.0.1:",
            "0.0.0.0": "127.0.0.1",
        }
        self.ports = {"8000": self.port, "8786": dask_port}

    def translate(self, text):
        for port, ours in self.ports.items():
            if text.endswith(port) or f" {port})" in text:
                text = text.replace(port, str(ours))
                break
        for place, ours in self.places.items():
            text = text.replace(place, ours)
        return text

    def options(self, name):
        given = image_environment(SERVICES[name]["build"]["target"]) | SERVICES[name]["environment"]
        # An empty cache would have every kernel compiled again.
        del given["NUMBA_CACHE_DIR"]
        environment = {key: self.translate(value) for key, value in given.items()}
        return {"cwd": self.site.folder, "env": os.environ | environment | {"PATH": f"{BIN}:{os.defpath}"}}

    @contextmanager
    def start(self, name):
        service = SERVICES[name]
        entry = service.get("entrypoint") or image_command(service["build"]["target"], "ENTRYPOINT")
        with subprocess.Popen([*entry, *map(self.translate, service["command"])], **self.options(name)) as process:
            try:
                yield process
            finally:
                process.terminate()

    def is_healthy(self, name):
        check = map(self.translate, image_command(SERVICES[name]["build"]["target"], "HEALTHCHECK"))
        return subprocess.run(list(check), **self.options(name), capture_output=True, check=False).returncode == 0

    def scores(self):
        with suppress(httpx.TransportError):
            answer = httpx.get(f"http://127.0.0.1:{self.port}/v1/scores", params=POINT, timeout=60, trust_env=False)
            return answer.json().get("scores")


@pytest.mark.parametrize(
    ("path", "schema"), [("docker-compose.yml", "compose-spec"), (".github/workflows/ci.yml", "github-workflows")]
)
def test_the_file_meets_its_published_schema(path, schema):
    subprocess.run([BIN / "check-jsonschema", "--builtin-schema", f"vendor.{schema}", ROOT / path], check=True)


def test_the_workflow_runs_the_ci_script():
    job = yaml.safe_load((ROOT / ".github/workflows/ci.yml").read_text())["jobs"]["check"]
    assert job["steps"][-1] == {"run": "bash .ci/run"}


def test_there_is_no_default_password_and_only_the_api_is_published():
    with pytest.raises(KeyError, match="POSTGRES_PASSWORD"):
        read_compose()
    assert {name: each["ports"] for name, each in SERVICES.items() if "ports" in each} == {
        "api": ["127.0.0.1:8000:8000"]
    }


def test_nothing_is_written_to_the_site_which_is_read_only(tmp_path, monkeypatch):
    config = Bench.of(tmp_path, invent(1)).config
    for name, value in SERVICES["worker"]["environment"].items():
        monkeypatch.setenv(name, value)
    settings = load_settings(config)
    assert "arrays:/data" in SERVICES["worker"]["volumes"]
    assert {Path(each).parent for each in (settings.store.arrays, settings.feeds.cache)} == {Path("/data")}


@pytest.mark.parametrize("target", sorted({each["build"]["target"] for each in SERVICES.values() if "build" in each}))
def test_an_image_is_not_root_and_has_a_health_check(target):
    instructions = dict(read_stage(target))
    assert instructions["USER"] not in ("root", "0")
    assert "HEALTHCHECK" in instructions


def test_only_the_lock_file_pins_versions():
    for name in ("pyproject.toml", "Dockerfile", "Makefile", ".github/workflows/ci.yml"):
        assert not re.findall(r"[\w\]]==\d", (ROOT / name).read_text())
    assert re.search(r"^torch==", (ROOT / "requirements.lock").read_text(), re.MULTILINE)


@pytest.mark.long
@pytest.mark.parametrize("workers", [["worker"], ["dask-scheduler", "dask-worker", "worker-dask"]], ids="+".join)
def test_the_services_run_as_plain_processes(workers, tmp_path, postgres):
    host = Host(Bench.of(tmp_path, invent(3)), postgres.new_database())
    with host.start("migrate") as migration:
        assert migration.wait(180) == 0
    assert not host.is_healthy("api")
    assert not host.is_healthy(workers[-1])
    with ExitStack() as stack:
        processes = {name: stack.enter_context(host.start(name)) for name in ["api", "scheduler", *workers]}
        assert wait_for(host.scores)[0]["cases"] == 3
        assert host.is_healthy("api")
        assert host.is_healthy(workers[-1])
    assert [processes[name].returncode for name in ("api", "scheduler", workers[-1])] == [0, 0, 0]
    assert (tmp_path / "volume").is_dir()
    assert not (tmp_path / "data").exists()
