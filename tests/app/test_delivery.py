import hashlib
import hmac
import json
import threading
from datetime import timedelta
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import eccodes
import numpy as np
import pytest
import xarray as xr

from adaweather.times import now
from app.delivery import deliver
from tests.services import PRODUCT
from tests.waiting import wait_for
from tests.workers.engine.weather import Bench, invent
from tests.workers.operations.watching import POINT, client_of, get
from workers.engine.opening import open_contexts

HOME = {"Home": [POINT["lat"], POINT["lon"]]}
FROST = {"place": "Home", "below": 0, "units": "degC", "window": "2d"}


@pytest.fixture
def receiver():
    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            is_down = self.path in server.down
            server.posts += [] if is_down else [(self.path, dict(self.headers), body)]
            self.send_response(503 if is_down else 200)
            self.end_headers()

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posts, server.down, server.host = [], set(), f"127.0.0.1:{server.server_port}"
        server.at = lambda path: [json.loads(body) for own, _, body in server.posts if own == path]
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def delivered(bench):
    """In a context of its own, as after a restart."""
    with open_contexts(bench.settings) as contexts:
        return deliver(contexts[PRODUCT])


def live(folder, receiver):
    rule = FROST | {"webhook": f"http://{receiver.host}/hook?token=hush", "secret": "s3"}
    rule |= {"apprise": [f"json://{receiver.host}/apprise"]}
    start = now().replace(minute=0, second=0, microsecond=0, tzinfo=None) - timedelta(hours=2)
    archive = invent(1, start=start).drop_dims(["member_warm", "member_single"])
    return Bench.of(folder, archive, places=HOME, alerts={"frost": rule}, truth={})


def forecast(bench, change):
    bench.give_run(0, ["sharp"], bench.archive.map(lambda each: each.copy(data=each + change), keep_attrs=True))


def test_an_event_is_told_once_and_again_when_it_clears_and_a_dead_receiver_loses_nothing(tmp_path, receiver):
    bench = live(tmp_path, receiver)
    receiver.down.add("/hook?token=hush")
    for change in (0, -24, -23, 0):
        forecast(bench, change)
        delivered(bench)
    assert [each["title"] for each in receiver.at("/apprise")] == ["frost: raised", "frost: cleared"]
    status = bench.run("status")
    assert "alerts.frost: The webhook answered 503" in status
    assert "hush" not in status

    receiver.down.clear()
    for _ in range(2):
        delivered(bench)
    raised, cleared = receiver.at("/hook?token=hush")
    assert (raised["state"], cleared["state"], raised["event"]) == ("raised", "cleared", cleared["event"])
    assert "chance of temperature below 0 degC at Home" in raised["text"]
    _, headers, body = receiver.posts[-1]
    assert headers["AdaWeather-Signature"] == "sha256=" + hmac.new(b"s3", body, hashlib.sha256).hexdigest()
    assert len(receiver.at("/apprise")) == 2
    assert "Not delivered" not in bench.run("status")


@pytest.mark.long
def test_the_service_alerts_and_publishes_by_itself(tmp_path, receiver):
    bench = live(tmp_path, receiver)
    with bench.editing() as document:
        document["products"][PRODUCT]["publish"] = {"out": {"to": "published"}}
    with bench.serve():
        wait_for(lambda: list(tmp_path.glob("published/*.nc")))
        forecast(bench, -24)
        assert wait_for(lambda: receiver.at("/apprise"))[0]["title"] == "frost: raised"


def test_history_raises_nothing_and_a_rule_can_be_tried_on_it(tmp_path, receiver):
    archive = invent(30, leads=(24,))
    rule = {"place": "Home", "below": 288, "apprise": [f"json://{receiver.host}/apprise"]}
    bench = Bench.of(tmp_path, archive, places=HOME, alerts={"cold": rule})
    bench.run("replay")
    assert (delivered(bench), receiver.posts) == (None, [])

    happened = archive.observation.values[:, 1, 2] < 288
    with client_of(bench) as client:
        starts = [str(time)[:10] for time in archive.init_time.values]
        warned = np.array(
            [get(client, "chance", **POINT, below=288, init=each)["probability"] >= 0.5 for each in starts]
        )
    lines = bench.run("alerts", "try", "cold").splitlines()[1:]
    expected = [
        (one & other).sum()
        for one, other in ((warned, happened), (~warned, happened), (warned, ~happened), (~warned, ~happened))
    ]
    assert [int(line[15:21]) for line in lines] == expected
    assert expected[0] > 3


def test_each_run_is_published_once_from_the_newest_on(tmp_path):
    bench = Bench.of(tmp_path, invent(5), method="equal", publish={"out": {"to": "published", "percentiles": [10, 50]}})
    for until in ("2024-01-02", "2024-01-04"):
        bench.run("replay", "--until", until)
        delivered(bench)
    files = sorted((tmp_path / "published").iterdir())
    assert [each.name for each in files] == [f"{PRODUCT}-2024010{day}T00-r1.nc" for day in (2, 3, 4)]
    with client_of(bench) as client:
        served = [step["quantiles"]["0.5"] for step in get(client, "forecast", **POINT)["steps"]]
    written = xr.load_dataset(files[-1], decode_timedelta=False).forecast.sel(level=0.5)
    np.testing.assert_allclose(written.sel(latitude=POINT["lat"], longitude=POINT["lon"]), served, rtol=1e-6)
    files[0].unlink()
    assert delivered(bench) is None


@pytest.mark.long
def test_a_late_revision_of_an_earlier_run_is_published_too(tmp_path):
    bench = Bench.of(tmp_path, invent(5), method="equal", publish={"out": {"to": "published"}})
    for until in ("2024-01-02", "2024-01-04"):
        bench.run("replay", "--until", until)
        delivered(bench)
    bench.run("withdraw", "run", "--init", "2024-01-03", "--expert", "warm", "--yes")
    assert delivered(bench) == f"Published {PRODUCT}-20240103T00-r2.nc."
    assert delivered(bench) is None


@pytest.mark.parametrize("is_rain", [pytest.param(False, marks=pytest.mark.long), True], ids=["instants", "totals"])
def test_eccodes_and_cfgrib_read_back_the_served_values(tmp_path, is_rain):
    archive, name, threshold = invent(2), "temperature", 290.15
    if is_rain:
        about = {"standard_name": "lwe_thickness_of_precipitation_amount", "units": "mm"}
        about["cell_methods"] = "time: sum (interval: 24 hours)"
        archive = archive.assign({key: (each - 285).clip(0).assign_attrs(about) for key, each in archive.items()})
        name, threshold = "precipitation", 2.5
    archive = archive.where((archive.latitude > 20) | (archive.longitude > 70))
    publish = {"to": "published", "format": "grib2", "percentiles": [10, 90], "thresholds": {name: [threshold]}}
    bench = Bench.of(tmp_path, archive, publish={"out": publish})
    bench.run("replay")
    assert "Published" in delivered(bench)
    (path,) = (tmp_path / "published").iterdir()
    with client_of(bench) as client:
        steps = get(client, "cdf", **POINT, thresholds=threshold)["steps"]

    def read(**keys):
        options = {"filter_by_keys": keys, "indexpath": ""}
        (field,) = xr.load_dataset(path, engine="cfgrib", backend_kwargs=options, decode_timedelta=True).values()
        assert [f"{time}Z" for time in field.valid_time.values.astype("M8[s]")] == [
            each["valid_time"] for each in steps
        ]
        assert np.isnan(field[:, 0, 0]).all()
        return field.sel(latitude=POINT["lat"], longitude=POINT["lon"])

    percentile, probability = (10, 9) if is_rain else (6, 5)
    high = read(productDefinitionTemplateNumber=percentile, percentileValue=90)
    np.testing.assert_allclose(high, [each["quantiles"]["0.9"] for each in steps], atol=1e-4)
    chances = read(productDefinitionTemplateNumber=probability)
    np.testing.assert_allclose(chances, [100 * each["exceedance"][0] for each in steps], atol=1e-3)
    with eccodes.FileReader(str(path)) as reader:
        messages = list(reader)
    assert (messages[2]["upperLimit"], messages[2]["stepRange"]) == (
        pytest.approx(threshold),
        "0-24" if is_rain else "24",
    )
    assert messages[0]["units"] == ("kg m**-2" if is_rain else "K")
