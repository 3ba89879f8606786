"""Freezes eventful stores with a release, together with what it answered `before` and `after` some further events.

All data are simulated. The script uses only commands and routes, so that it runs in a release's own checkout:

    cd RELEASE && PYTHONPATH=. python PATH/TO/frozen_events.py place PATH/TO/frozen_stores/format-2-place.tar.xz

`place` is a store that `start` made. `variables` has variables that the release had no name for, a provisional
revision and a product that is being rebuilt. `network` has a trained network for irradiance.

Where the file exists, its store stays as it is: the release upgrades a copy, and gives the answers `after` anew. The
second release did so for `format-1-variables`, since it had changed how `adaptive` learns rain.
"""

import os
import shutil
import sys
import tarfile
import tempfile
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import orjson
import pytest
import tomlkit
from fastapi.testclient import TestClient

from adaweather import times
from adaweather.store.schema import FORMAT_VERSION
from app.api import create_app
from tests.commands import invoke
from tests.services import Site
from tests.workers.engine.weather import EXPERTS, invent

FROZEN_AT = datetime(2026, 3, 10, 9, 30, tzinfo=UTC)
PLACE_VARIABLES = ["temperature", "wind_speed", "wind_direction", "precipitation"]
# Each has its standard name, its unit as a user may spell it, its statistic, and a usual value and spread.
QUANTITIES = {
    "temperature": ("air_temperature", "K", "point", 290, 4),
    "eastward": ("eastward_wind", "m/s", "point", 1, 3),
    "waves": ("sea_surface_wave_significant_height", "m", "point", 2, 0.2),
    "sun": ("surface_downwelling_shortwave_flux_in_air", "W/m2", "mean", 100, 150),
    "rate": ("precipitation_flux", "mm/day", "mean", 1, 4),
    "rain": ("precipitation_amount", "mm", "sum", 1, 4),
}
JOINT = {
    "temperature": "temperature",
    "precipitation": "rain",
    "eastward_wind": "eastward",
    "sea_surface_wave_significant_height": "waves",
}
"""The variables of the product `joint`, each with its key in `QUANTITIES`."""


def ask(site, paths):
    with TestClient(create_app(site.settings)) as client:
        return {path: client.get(path).raise_for_status().json() for path in paths}


def stop_the_clock(monkeypatch):
    """A provisional revision waits five minutes for its experts, and must still be waiting when it is thawed."""

    class Stopped(datetime):
        @classmethod
        def now(cls, tz=None):
            return FROZEN_AT.astimezone(tz)

    monkeypatch.setattr(times, "datetime", Stopped)


class Place:
    """A place with an airport, and with rain from a reanalysis that is six days late."""

    def __init__(self, folder, monkeypatch, stack):
        # The first release has none of these.
        from app.commands import start
        from tests.providers import Providers
        from tests.providers.clock import SetClock
        from tests.providers.weather import SimulatedWeather

        self.site = Site(folder)
        self.clock = SetClock(monkeypatch)
        self.clock.seconds = FROZEN_AT.timestamp()
        self.providers = stack.enter_context(Providers(SimulatedWeather(["ncep_gfs_global", "dwd_icon_global"])))
        for name, value in self.providers.env.items():
            monkeypatch.setenv(name, value)
        # Having learned, `start` would replace this process with a server.
        monkeypatch.setattr(start, "_become", lambda *_: None)

    def start(self):
        return invoke("start", "--dir", self.site.folder, "--port", 0).stdout

    def make(self):
        invoke("init", self.site.folder, "--place=Budva")
        with self.site.editing() as document:
            product = document["products"]["budva"]
            product |= {"variables": PLACE_VARIABLES, "leads": "1..12", "start": "2026-03-01"}
            assert product["truth"]["delays"]["precipitation"] == "6d"
            for expert in product["experts"].values():
                expert.pop("leads", None)
        self.clock.skip(-2)
        self.start()
        self.clock.skip(2)
        self.start()

    def go_on(self):
        self.clock.skip(24)
        return self.start()

    def questions(self):
        paths = ["/v1/runs", "/v1/weather?place=Budva", "/v1/scenarios?place=Budva&count=3"]
        for name in PLACE_VARIABLES:
            paths += [f"/v1/{route}?place=Budva&variable={name}" for route in ("forecast", "scores")]
        past = "/v1/forecast?place=Budva&variable=precipitation&init=2026-03-09"
        return [*paths, past, "/v1/weights?place=Budva"]


class Variables:
    """Products that `replay` has taken to 5 January, and whose next run has come from one expert only."""

    def __init__(self, folder, monkeypatch, stack):
        self.site = Site(folder)
        stop_the_clock(monkeypatch)

    def make(self):
        products = {name: self.product(name) for name in ("waves", "sun", "rate", "rain")}
        if FORMAT_VERSION > 1:
            products |= {"joint": self.product(*JOINT.values()), "rebuilt": self.product("temperature")}
        self.site.config.write_text(tomlkit.dumps({"products": products}))
        for name in products:
            self.site.run("replay", "--product", name)
        self.site.run("ingest", "truth", "--product", "rain", self.site.folder / "later/rain.nc")
        self.give_late_run("sharp")
        if "rebuilt" in products:
            with self.site.editing() as document:
                document["products"]["rebuilt"]["method"] = "vtmos"
            self.site.run("replay", "--product", "rebuilt", "--until", "2024-01-03")

    def product(self, *quantities):
        paths = [self.write_archive(name) for name in quantities]
        product = {
            "leads": [24, 48],
            "simulated": True,
            "domain": {"like": paths[0]},
            "experts": {name: {"path": paths} for name in EXPERTS},
            "truth": {"path": paths, "delay": "0h"},
        }
        if len(quantities) == 1:
            return product | {"variable": self.declare(quantities[0])}
        product["truth"]["delays"] = {"precipitation": "1d"}
        return product | {"variables": {name: self.declare(quantity) for name, quantity in JOINT.items()}}

    def declare(self, quantity):
        standard_name, units, statistic, *_ = QUANTITIES[quantity]
        period = {} if statistic == "point" else {"period": "24h"}
        return {"standard_name": standard_name, "units": units, "statistic": statistic} | period

    def write_archive(self, quantity):
        """The first five runs, with the truth of their time. The whole archive waits in the folder `later`."""
        standard_name, units, statistic, usual, spread = QUANTITIES[quantity]
        archive = invent(8, shape=(2, 2), seed=list(QUANTITIES).index(quantity))
        attributes = {"standard_name": standard_name, "units": units}
        if statistic != "point":
            attributes["cell_methods"] = f"time: {statistic} (interval: 24 hours)"
        for name, values in archive.data_vars.items():
            scaled = usual + (values - 290) * spread / 4
            archive[name] = (scaled if statistic == "point" else np.maximum(scaled, 0)).assign_attrs(attributes)
        parts = {"first": archive.isel(init_time=slice(5), time=slice(4)), "later": archive}
        parts["late"] = archive.isel(init_time=[5]).drop_dims("time")
        for folder, part in parts.items():
            path = self.site.folder / folder / f"{quantity}.nc"
            if not path.exists():
                path.parent.mkdir(exist_ok=True)
                part.to_netcdf(path, engine="scipy")
                # A file is known by its time, of which an archive keeps only whole seconds for certain.
                os.utime(path, (0, 1_700_000_000))
        return f"first/{quantity}.nc"

    def give_late_run(self, expert):
        self.site.run("ingest", "forecast", "--product", "rain", "--expert", expert, self.site.folder / "late/rain.nc")

    def go_on(self):
        if "rain" in self.site.settings.products:
            self.give_late_run("warm")
            self.give_late_run("single")
        shutil.copytree(self.site.folder / "later", self.site.folder / "first", dirs_exist_ok=True)
        for name in self.site.settings.products:
            self.site.run("replay", "--product", name)

    def questions(self):
        paths = []
        for name in self.site.settings.products:
            paths.append(f"/v1/runs?product={name}")
            point = f"product={name}&lat=20.25&lon=70.25"
            for variable in [f"&variable={each}" for each in JOINT] if name == "joint" else [""]:
                paths += [f"/v1/{route}?{point}{variable}" for route in ("forecast", "scores", "weights")]
                paths.append(f"/v1/forecast?{point}{variable}&init=2024-01-04")
        return paths


class Network(Variables):
    """The releases knew no bound of irradiance, and so their networks for it have none."""

    def make(self):
        product = self.product("sun") | {"method": "vtmos+mowe"}
        self.site.config.write_text(tomlkit.dumps({"products": {"sun": product}}))
        self.site.run("replay", "--until", "2024-01-04")
        with tempfile.TemporaryDirectory() as scratch:
            # Training also registers its network, whose weights the frozen store must not have.
            copy = Site(shutil.copytree(self.site.folder, Path(scratch, "copy")))
            path = copy.folder / "network"
            periods = ["--validate-from", "2024-01-02", "--train-until", "2024-01-03"]
            copy.run("train", "--network", "mowe", *periods, "--no-record", "--out", path)
            coarsen_weights(path)
            self.site.run("networks", "add", path, "--activate")
        self.site.run("replay")


def coarsen_weights(path):
    """With few distinct weights, the file compresses to a size that the repository can keep."""
    from workers.networks.files import decode_network, encode_network

    card, weights = decode_network(path.read_bytes(), path.name)
    coarse = {name: np.round(values * 8) / 8 for name, values in weights.items() if values.size > 1000}
    path.write_bytes(encode_network(card, weights | coarse))


STORIES = {"place": Place, "variables": Variables, "network": Network}


def freeze(name, target):
    with tempfile.TemporaryDirectory() as scratch, pytest.MonkeyPatch.context() as monkeypatch, ExitStack() as stack:
        folder, kept = Path(scratch, "site"), Path(scratch, "kept")
        folder.mkdir()
        story = STORIES[name](folder, monkeypatch, stack)
        if Path(target).exists():
            shutil.unpack_archive(target, folder, filter="data")
            said = orjson.loads((folder / "answers.json").read_bytes())
        else:
            story.make()
            said = {"before": ask(story.site, story.questions())}
        shutil.copytree(folder, kept)
        story.site.run("db", "upgrade")
        story.go_on()
        said["after"] = ask(story.site, story.questions())
        (kept / "answers.json").write_bytes(orjson.dumps(said))
        with tarfile.open(target, "w:xz") as archive:
            archive.add(kept, ".")


if __name__ == "__main__":
    freeze(*sys.argv[1:])
