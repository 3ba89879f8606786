"""The package as pip installs it, away from the checkout. The dependencies are borrowed from this environment."""

import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from functools import partial

import pytest

from tests import services
from tests.shipping.files import ROOT
from tests.waiting import wait_for
from tests.workers.engine.weather import Bench, invent
from tests.workers.operations.forks import forked
from tests.workers.operations.watching import configure

PACKAGES = ("adaweather", "app", "migrations", "models", "workers")
OFFLINE = ("--quiet", "--no-deps", "--no-index", "--no-build-isolation")


def pip(*arguments):
    subprocess.run([sys.executable, "-m", "pip", *arguments], check=True)


def requirement(way, folder):
    if way == "wheel":
        pip("wheel", *OFFLINE, "--wheel-dir", folder, ROOT)
        return next(folder.glob("*.whl"))
    if not (ROOT / ".git").exists():
        pytest.skip("this is no git checkout")
    return f"adaweather[all] @ git+{ROOT.as_uri().replace('//', '//localhost', 1)}"  # older pips need a host


def borrow_compiled_kernels(installed):
    """Compiling them again would take a minute. Numba trusts its cache while the source keeps its time stamp."""
    for source in (ROOT / "models").rglob("*.py"):
        copy = installed / source.relative_to(ROOT)
        if copy.exists() and copy.read_bytes() == source.read_bytes():
            shutil.copystat(source, copy)
            (copy.parent / "__pycache__").mkdir(exist_ok=True)
            for cached in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
                shutil.copy(cached, copy.parent / "__pycache__")


@pytest.mark.long
@pytest.mark.parametrize("way", ["wheel", "git"])
def test_the_demo_runs_from_a_folder_with_packages_of_the_same_names(way, tmp_path, monkeypatch):
    venv.create(home := tmp_path / "venv", symlinks=True)
    # A plain path in a .pth file does not bring the .pth files there, so the checkout stays out of sight.
    ((installed := next(home.glob("lib/*/site-packages"))) / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip(
        "--python",
        home / "bin" / "python",
        "install",
        *OFFLINE,
        "--ignore-installed",
        "--no-compile",
        requirement(way, tmp_path),
    )
    borrow_compiled_kernels(installed)
    for name in PACKAGES:
        (tmp_path / "work" / name).mkdir(parents=True)
        (tmp_path / "work" / name / "__init__.py").write_text("raise SystemExit('The wrong package.')")
    monkeypatch.setattr(services, "ADAWEATHER", str(home / "bin" / "adaweather"))
    small = ("--days", 4, "--resolution", 10, "--no-network")
    with services.serving("demo", *small, cwd=tmp_path / "work") as client:
        assert client.get("/v1/forecast?place=Delhi").json()["simulated"] is True
        asked = re.findall(r"^curl 'http://127.0.0.1:8000(.+)'", (ROOT / "README.md").read_text(), re.MULTILINE)
        assert {client.get(path).status_code for path in asked} == {200}
        page = client.get("/")
        assets = re.findall(r'(?:src|href)="([^":#]+\.(?:js|css)[^"]*)"', page.text)
        assert assets
        assert all(client.get(asset).is_success for asset in assets)
        wait_for(lambda: "The worker has started" in client.process.output())


@pytest.mark.parametrize(
    ("goal", "command"),
    [(["demo"], "demo"), (["start", "PLACE=Paris, TX"], 'start "Paris, TX"')],
    ids=["demo", "start"],
)
def test_the_first_steps_install_no_extra_and_no_test_tool(goal, command):
    planned = subprocess.check_output(["make", "--dry-run", "--always-make", "--silent", *goal], cwd=ROOT, text=True)
    assert re.findall(r"pip install (.*)", planned) == ["--quiet --constraint requirements.lock --editable ."]
    assert planned.endswith(f"adaweather {command} --port 8000\n")


def hide(module):
    sys.modules[module] = None


@pytest.mark.long
@pytest.mark.parametrize(
    ("module", "extra", "command", "settings"),
    [
        ("psycopg", "postgres", ["status"], {"store": {"database": "postgresql://127.0.0.1:1/none"}}),
        ("distributed", "dask", ["worker"], {"worker": {"dask": "tcp://127.0.0.1:1"}}),
        ("torch", "torch", ["worker", "--device", "cpu"], {}),
        ("torch", "torch", ["train", "--network", "unet", "--train-until", "2024-01-02"], {}),
        ("eccodes", "grib", ["ingest", "truth", "GRIB"], {}),
    ],
)
def test_a_feature_without_its_extra_names_it(module, extra, command, settings, tmp_path):
    site = configure(Bench.of(tmp_path, invent(3)), **settings)
    (grib := tmp_path / "field.grib2").write_bytes(b"GRIB\0\0\0\2" + (20).to_bytes(8) + b"7777")
    with forked(
        site, *(grib if word == "GRIB" else word for word in command), prepare=partial(hide, module)
    ) as process:
        process.join(180)
        assert process.exitcode == 1
        assert re.search(rf"pip install .*\[{extra}\]", process.output())
        assert "Traceback" not in process.output()
