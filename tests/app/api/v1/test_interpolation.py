import numpy as np
import pytest

from app.api.reading.interpolation import interpolate
from tests.app.api.serving import strict_json
from tests.app.api.worlds import signature

POINT = "/v1/forecast?interpolate=true"


def median(answer):
    return answer["steps"][0]["quantiles"]["0.5"]


def test_a_plane_is_met_between_the_cells_and_across_the_date_line(globe):
    points = [{"lat": lat, "lon": lon} for lat, lon in ((10, 20), (-33.5, 178.5), (90, -179), (51, 3))]
    answer = strict_json(globe.post("/v1/forecast", json={"points": points, "interpolate": True}))
    for point, found in zip(points, answer["points"], strict=True):
        assert median(found) == pytest.approx(signature(point["lat"], point["lon"]), abs=2e-4)
        assert (found["location"]["latitude"], found["location"]["distance_km"]) == (point["lat"], 0)


def test_the_edge_holds_beyond_the_last_centre(coast):
    assert coast.read(POINT, lat=19.9, lon=69.9)["steps"] == coast.read("/v1/forecast?place=Port")["steps"]


def test_height_is_corrected_from_the_interpolated_height(coast):
    plain, low = (coast.read(POINT, lat=20.1, lon=70.0625, **more) for more in ({}, {"elevation": 0}))
    assert low["height_correction"]["cell_elevation_m"] == 100
    assert median(low) == pytest.approx(median(plain) + 0.65, abs=1e-3)


def test_a_direction_takes_the_short_way_round(coast):
    assert median(coast.read(POINT, lat=20, lon=70.125, variable="wind_direction")) == pytest.approx(10, abs=1)


def test_a_corner_without_a_forecast_is_left_out():
    corners = np.float32([1, np.nan, 4, 7]).reshape(1, 1, 4, 1)
    shares = np.array([[0.5, 0.25, 0.25, 0]])
    assert interpolate(corners[:, :, 0], corners, shares, None).item() == 2
    assert np.isnan(interpolate(corners[:, :, 1], corners, shares, None))


def test_stations_are_not_interpolated(rockies):
    assert "Leave out interpolate" in rockies.refusal(422, POINT, place="Denver")
