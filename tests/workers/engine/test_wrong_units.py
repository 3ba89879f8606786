"""A field that lies mostly out of range is reported as an error, and held aside."""

import os

import numpy as np
import pytest

from adaweather.errors import InputError
from adaweather.score_sums import blend_sums
from adaweather.store.jobs import Request
from tests.services import PRODUCT
from tests.waiting import wait_for
from tests.workers.engine.test_repair import held
from tests.workers.engine.weather import Bench, invent, row_as_stations
from tests.workers.operations.forks import forked
from tests.workers.operations.watching import POINT, ask, client_of, get, queue

REASON = "Its temperature lies mostly outside 170 to 345 K. Check its unit."


def in_celsius(archive, name, *where):
    archive[name][where] -= 273.15
    return archive


@pytest.mark.parametrize("method", ["adaptive", "vtmos"])
@pytest.mark.long
def test_ingest_fails_and_holds_the_field_until_it_is_released(tmp_path, method):
    bench = Bench.of(tmp_path, invent(2), method=method, truth={})
    wrong = in_celsius(invent(2), "forecast_warm")
    bench.give_run(0, ["sharp", "single"])
    for _ in range(2):
        with pytest.raises(InputError, match=r"(?s)set read\.units.*held aside"):
            bench.give_run(0, ["warm"], wrong)
    (doubted,) = held(bench)
    assert (doubted["source"], doubted["first"], doubted["reason"]) == ("warm", "2024-01-01T00:00:00Z", REASON)
    assert "warm" not in bench.revisions()[-1].inputs

    bench.run("prune")
    assert "Released 2 fields" in bench.run("release", doubted["id"])
    members = bench.members(bench.revisions()[-1], "warm")
    np.testing.assert_allclose(members.mean(), wrong.forecast_warm[0].mean(), rtol=1e-5)
    with pytest.raises(InputError, match="lie outside"):
        bench.give_run(0, ["warm"], wrong)
    assert held(bench) == []

    bench.give_truth(bench.archive.observation[:1])
    bench.give_run(1)
    with client_of(bench) as client:
        assert get(client, "forecast", **POINT)["init_time"] == "2024-01-02T00:00:00Z"
    assert np.isfinite(bench.array(bench.revisions()[-1], "quantiles")).all()


@pytest.mark.long
def test_of_a_watched_file_only_the_wrong_fields_are_held_and_only_once(tmp_path):
    archive = in_celsius(in_celsius(invent(4), "forecast_warm", 3, 1), "observation", 1)
    archive.forecast_warm[2, 0, 0, 0, 0] = 0
    bench = Bench.of(tmp_path, archive)
    with pytest.raises(InputError, match="lie outside 170 to 345"):
        bench.run("replay")
    first = held(bench)
    assert [(each["source"], each["first"][:10], each["last"][:10]) for each in first] == [
        ("truth", "2024-01-03", "2024-01-03"),
        ("warm", "2024-01-04", "2024-01-04"),
    ]
    assert bench.revisions()[-1].inputs["warm"].address.leads == (24,)
    assert blend_sums(bench.score_sums()[24]).cases == 3 * 12

    os.utime(tmp_path / "archive.nc")
    with pytest.raises(InputError, match="lie outside 170 to 345"):
        bench.run("replay")
    assert held(bench) == first
    assert "Released 1 field" in bench.run("release", first[0]["id"])
    assert blend_sums(bench.score_sums()[24]).cases == 4 * 12


@pytest.mark.long
def test_an_upload_fails_and_is_held(tmp_path):
    bench, upload = Bench.of(tmp_path, invent(1)), Request.upload(PRODUCT, "warm")
    bench.store.objects.put(upload.arguments["key"], bench.save(in_celsius(invent(1), "forecast_warm")).read_bytes())
    ask(bench, upload)
    with forked(bench, "worker"):
        wait_for(lambda: queue(bench)[upload.id].state == "failed")
    assert "held aside" in queue(bench)[upload.id].message
    assert [(each["source"], each["reason"]) for each in held(bench)] == [("warm", REASON)]


@pytest.mark.parametrize(("scale", "offset", "reasons"), [(1, -273.15, [REASON]), (0, -999, []), (1e30, 0, [])])
def test_a_stations_series_is_held_unless_it_is_a_code_for_gaps_or_no_weather(tmp_path, scale, offset, reasons):
    archive = row_as_stations(invent(8, shape=(1, 1)), {"home": (20, 70)})
    bench = Bench.of(tmp_path, archive, truth={})
    with pytest.raises(InputError, match="held aside" if reasons else "Nothing was found"):
        bench.give_truth(archive.observation * scale + offset)
    assert [each["reason"] for each in held(bench)] == reasons
