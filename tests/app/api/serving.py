"""The API on a real socket in this process, which starts far sooner than `adaweather serve`."""

import csv
import io
import json
import socket
import threading
from contextlib import contextmanager

import httpx
import pytest
import uvicorn
import xarray as xr
from prometheus_client.parser import text_string_to_metric_families

from adaweather.config.server import ServerSettings
from adaweather.netcdf import NETCDF_LOCK
from app.api import create_app


class Client(httpx.Client):
    @property
    def address(self):
        return str(self.base_url).rstrip("/")

    def read(self, path, **parameters):
        """A successful answer, by a parser that refuses NaN."""
        return strict_json(self._ask(path, parameters))

    def table(self, path, **parameters):
        response = self._ask(path, parameters | {"format": "csv"})
        assert response.headers["content-type"].startswith("text/csv"), response.text
        return list(csv.DictReader(io.StringIO(response.text)))

    def dataset(self, path, folder, **parameters):
        (folder / "answer.nc").write_bytes(self._ask(path, parameters | {"format": "netcdf"}).content)
        with NETCDF_LOCK:
            return xr.load_dataset(folder / "answer.nc", decode_timedelta=False)

    def refusal(self, status, path, **parameters):
        return detail(self._ask(path, parameters), status)

    def _ask(self, path, parameters):
        return self.get(httpx.URL(path).copy_merge_params(parameters) if parameters else path)


def strict_json(response):
    assert response.status_code == 200, response.text
    return json.loads(response.text, parse_constant=pytest.fail)


def detail(response, status):
    """The explanation in an error, which must be RFC 9457 problem details."""
    assert response.status_code == status, response.text
    assert response.headers["content-type"] == "application/problem+json"
    problem = response.json()
    assert problem.keys() == {"type", "title", "status", "detail"}
    assert problem["status"] == status
    return problem["detail"]


def scrape(client):
    """A function that gives the one sample with a name and some labels."""
    samples = [
        each for family in text_string_to_metric_families(client.get("/metrics").text) for each in family.samples
    ]

    def value(name, **labels):
        named = (each for each in samples if each.name == f"adaweather_{name}")
        (found,) = (each.value for each in named if each.labels.items() >= labels.items())
        return found

    return value


def bearer(site, name="tester", scope="write"):
    return {"Authorization": f"Bearer {site.run('keys', 'add', name, '--scope', scope).strip()}"}


@contextmanager
def api(site, **server_settings):
    settings = site.settings.model_copy(update={"server": ServerSettings(**server_settings)})
    # uvloop would change the event loop of the whole process.
    server = uvicorn.Server(uvicorn.Config(create_app(settings), loop="asyncio", log_config=None, access_log=False))
    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        address = f"http://127.0.0.1:{listener.getsockname()[1]}"
        thread = threading.Thread(target=server.run, args=([listener],))
        thread.start()
        try:
            with Client(base_url=address, timeout=120, trust_env=False, verify=False) as client:
                yield client
        finally:
            server.should_exit = True
            thread.join()
