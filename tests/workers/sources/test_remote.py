"""Files on S3, GCS and web servers, all of them stand-ins on loopback."""

import json
import os
import re
import threading
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import unquote, urlsplit

import httpx
import numpy as np
import pytest

from adaweather.errors import UnavailableError
from tests.bucket import s3_server
from tests.workers.sources.feeds.replicas.server import Server
from tests.workers.sources.making import Reading, assert_reads, forecast, grib_run, product, read, save, write
from workers.formats import remote
from workers.sources import open_files
from workers.sources.files import downloads


class Handler(BaseHTTPRequestHandler):
    """Serves a folder. Each GET first takes one of the server's `faults`: a status, or "cut"."""

    def do_HEAD(self):
        self.answer(None, with_body=False)

    def do_GET(self):
        self.server.requests.append(self.path)
        self.answer(self.server.faults.pop(0) if self.server.faults else None, with_body=True)

    def answer(self, fault, with_body):
        path = self.server.folder / unquote(urlsplit(self.path).path).lstrip("/")
        if isinstance(fault, int) or not path.is_file():
            self.send_error(fault or 404, explain=self.path)
            return
        data = path.read_bytes()
        span = re.fullmatch(r"bytes=(\d*)-(\d*)", self.headers.get("Range", ""))
        self.send_response(206 if span else 200)
        if span:
            start = int(span[1]) if span[1] else len(data) - int(span[2])
            stop = int(span[2]) + 1 if span[1] and span[2] else len(data)
            self.send_header("Content-Range", f"bytes {start}-{stop - 1}/{len(data)}")
            data = data[start:stop]
        self.send_header("Content-Length", str(len(data)))
        self.send_header("ETag", f'"{path.stat().st_mtime_ns}"')
        self.end_headers()
        self.wfile.write(data[: len(data) // 2 if fault else None] if with_body else b"")

    def log_message(self, *_):
        pass


@pytest.fixture(autouse=True)
def web(tmp_path, monkeypatch):
    """Also the proxy for every other host, so that no request of a client can leave this machine."""
    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.folder, server.faults, server.requests = tmp_path, [], []
        server.url = f"http://127.0.0.1:{server.server_port}"
        for name in [name for name in os.environ if name.upper().startswith(("AWS_", "GOOGLE_"))]:
            monkeypatch.delenv(name)
        for name, value in {"http_proxy": server.url, "https_proxy": server.url, "no_proxy": "127.0.0.1"}.items():
            monkeypatch.setenv(name, value)
            monkeypatch.setenv(name.upper(), value)
        monkeypatch.setitem(remote.RETRY, "first_wait", 0.001)
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.fixture(scope="module")
def moto(tmp_path_factory):
    folder = tmp_path_factory.mktemp("bucket")
    for index, message in enumerate(grib_run()):
        write(folder / "grib" / f"part{index % 2}" / f"{index}.grib2", message)
    write(folder / "grib" / "part0" / "0.grib2.idx", b"1:0")
    save(forecast(), folder / "netcdf" / "a run.nc")
    save(forecast(), folder / "zarr" / "two.zarr", zarr_format=2, consolidated=True)
    save(forecast(), folder / "zarr" / "three.zarr", zarr_format=3)
    with (
        s3_server("runs") as environment,
        httpx.Client(trust_env=False, headers={"x-amz-acl": "public-read"}) as client,
    ):
        client.put(f"{environment['AWS_ENDPOINT_URL']}/runs?acl").raise_for_status()
        for path in filter(os.path.isfile, folder.rglob("*")):
            address = f"{environment['AWS_ENDPOINT_URL']}/runs/{path.relative_to(folder)}"
            client.put(address, content=path.read_bytes()).raise_for_status()
        yield environment


@pytest.fixture
def bucket(moto, web, monkeypatch):
    account = {"gcs_base_url": moto["AWS_ENDPOINT_URL"], "disable_oauth": True}
    account |= dict.fromkeys(("client_email", "private_key", "private_key_id"), "")
    google = {"GOOGLE_SERVICE_ACCOUNT_KEY": json.dumps(account), "GOOGLE_BASE_URL": moto["AWS_ENDPOINT_URL"]}
    for name, value in (moto | google | {"GOOGLE_SKIP_SIGNATURE": "true"}).items():
        monkeypatch.setenv(name, value)


@pytest.mark.long
@pytest.mark.usefixtures("bucket")
@pytest.mark.parametrize("scheme", ["s3", "gs"])
@pytest.mark.parametrize(
    "key", ["grib", "grib/*/*.grib2", "**/*.grib2", "netcdf/a run.nc", "zarr/two.zarr", "zarr/th*.zarr"]
)
def test_files_folders_globs_and_stores_in_buckets(scheme, key):
    assert_reads(f"{scheme}://runs/{key}")


def test_a_file_in_a_bucket(tmp_path, monkeypatch):
    with Server() as server:
        server.objects["runs/a.nc"] = save(forecast(), tmp_path / "a.nc").read_bytes()
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        assert_reads("s3://runs/a.nc")
        assert not any(exchange.authorization for exchange in server.log)


def test_files_and_stores_on_a_web_server(web, tmp_path):
    write(tmp_path / "a.grib", *grib_run())
    save(forecast(), tmp_path / "a.nc")
    save(forecast(), tmp_path / "a.zarr", zarr_format=2, consolidated=True)
    for name in ("a.grib", "a.nc", "a.zarr"):
        assert_reads(f"{web.url}/{name}?token=secret")
    assert all(request.endswith("?token=secret") for request in web.requests)
    save(forecast(), tmp_path / "b.zarr")
    assert "needs consolidated metadata" in read(f"{web.url}/b.zarr").problems


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_only_the_chunks_needed_are_fetched_and_each_once(web, tmp_path):
    data = forecast(np.arange(-90.0, 90), np.arange(360.0), range(0, 25, 3), range(30))
    save(data, tmp_path / "a.zarr", consolidated=True, encoding={"t2m": {"chunks": (1, 9, 30, 90, 90)}})
    assert_reads(f"{web.url}/a.zarr", product({"bbox": [1, 1, 80, 80], "resolution": 1}), members=range(30))
    assert [request for request in web.requests if "/t2m/" in request] == ["/a.zarr/t2m/c/0/0/0/1/0"]


def test_overload_and_replies_cut_short_are_retried(web, tmp_path):
    write(tmp_path / "a.grib", *grib_run())
    web.faults += [503, "cut", 500]
    assert_reads(f"{web.url}/a.grib")
    assert len(web.requests) == 4


def test_a_chunk_that_fails_is_not_taken_for_an_absent_one(web, tmp_path):
    save(forecast(), tmp_path / "a.zarr", zarr_format=2, consolidated=True)
    source = open_files(product(), "model", [f"{web.url}/a.zarr"])
    times = list(source.available())
    web.faults += [503] * 5
    with pytest.raises(UnavailableError, match="answered 503"):
        list(source.read(times))
    assert len(next(source.read(times)).leads) == 2


@pytest.mark.parametrize(("status", "complaint"), [(403, "was denied"), (503, "answered 503")])
def test_no_credential_reaches_a_message(web, tmp_path, status, complaint):
    write(tmp_path / "a.grib", *grib_run())
    web.faults += [status] * 5
    with pytest.raises(UnavailableError, match=complaint) as caught:
        read(web.url.replace("//", "//user:secret@") + "/a.grib?token=secret")
    assert "secret" not in str(caught.value)


def test_an_absent_address_hides_no_other(web, tmp_path):
    write(tmp_path / "a.grib", *grib_run())
    found = read([f"{web.url}/absent.grib", f"{web.url}/a.grib"])
    assert len(found) == 2
    assert "absent.grib does not exist" in found.problems


def test_a_file_is_fetched_again_only_when_it_has_changed(web, tmp_path):
    write(tmp_path / "a.grib", *grib_run()[:3])
    source = open_files(product(), "model", [f"{web.url}/a.grib"])
    assert (len(Reading(source)), len(Reading(source)), len(web.requests)) == (1, 1, 1)
    write(tmp_path / "a.grib", *grib_run())
    assert len(Reading(source)) == 2


def test_copies_that_made_room_for_others_are_fetched_again(web, tmp_path, monkeypatch):
    monkeypatch.setattr(downloads, "KEPT_BYTES", 1)
    paths = [save(forecast(hours=[hour]), tmp_path / f"{hour}.nc") for hour in (0, 24)]
    source = open_files(product(), "model", [f"{web.url}/{path.name}" for path in paths])
    assert source.download_bytes(list(source.available())) == paths[0].stat().st_size
    assert len(Reading(source)) == 4
