import csv

import numpy as np
import pytest

from tests.app.api.serving import api, detail, strict_json
from tests.app.api.worlds import SILENT, signature


@pytest.mark.long
def test_ten_thousand_points_come_back_in_order(globe):
    random = np.random.default_rng(0)
    latitude, longitude = 3 * random.integers(-30, 31, 10_000), 3 * random.integers(-60, 60, 10_000)
    points = [{"lat": lat, "lon": lon} for lat, lon in zip(latitude.tolist(), longitude.tolist(), strict=True)]
    answer = strict_json(globe.post("/v1/forecast", json={"points": points, "quantiles": [0.5]}))
    medians = [point["steps"][0]["quantiles"]["0.5"] for point in answer["points"]]
    np.testing.assert_allclose(medians, signature(latitude, longitude), atol=1e-3)
    assert "limit is 10,000" in detail(globe.post("/v1/forecast", json={"points": [*points, points[0]]}), 422)


def test_each_point_is_answered_as_it_would_be_alone(india):
    options = {"units": "degC", "thresholds": 15, "lead": 36, "timezone": "Asia/Kolkata", "init": "2024-01-05"}
    points = [{"place": "Pune", "elevation": 900}, {"lat": 30.1, "lon": 70.2}, {"place": "pune"}]
    answer = strict_json(india.post("/v1/forecast", json={"points": points} | options))
    for point, found in zip(points, answer.pop("points"), strict=True):
        assert answer | found == india.read("/v1/forecast", **point, **options)


def test_a_masked_point_does_not_spoil_the_answer(rockies):
    body = {"points": [{"place": "Denver"}, {"place": SILENT}]}
    good, masked = strict_json(rockies.post("/v1/forecast", json=body))["points"]
    assert 270 < good["steps"][0]["mean"] < 310
    assert masked["steps"][0]["mean"] is None
    rows = csv.DictReader(rockies.post("/v1/forecast?format=csv&lead=24", json=body).text.splitlines())
    assert [(row["point"], row["mean"]) for row in rows] == [("0", str(good["steps"][0]["mean"])), ("1", "")]


@pytest.mark.parametrize(
    ("body", "words"),
    [
        ('{"points": [{"place": "Delhi"}, {"lat": -23.5, "lon": -46.6}]}', "points.1: -23.5, -46.6 is outside"),
        ('{"points": [{"place": "Dehli"}]}', "Did you mean 'Delhi'?"),
        ('{"points": [{"latitude": 20, "longitude": 78}]}', "Did you mean 'lat'?"),
        ('{"points": [{"lat": NaN, "lon": 78}]}', "not JSON"),
        ('{"points": []}', "at least 1 item"),
        ("[[28.6, 77.2]]", '{"points": [{"lat"'),
        ("", "not JSON"),
    ],
)
def test_a_bad_body_is_explained(india, body, words):
    assert words in detail(india.post("/v1/forecast", content=body), 422)


def test_the_limits_on_bodies_and_answers(india_site):
    with api(india_site, max_points=10, max_values=500) as client:
        assert "69,536 bytes" in detail(client.post("/v1/forecast", content=b" " * 70_000), 413)
        unannounced = (b" " * 1000 for _ in range(70))
        assert "69,536 bytes" in detail(client.post("/v1/forecast", content=unannounced), 413)
        body = {"points": [{"place": "Delhi"}] * 10}
        assert "fewer points, leads" in detail(client.post("/v1/forecast", json=body), 422)
        assert client.post("/v1/forecast?lead=24", json=body).status_code == 200
