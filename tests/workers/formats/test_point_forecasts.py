"""Open-Meteo's JSON and DWD's MOSMIX."""

import json
import zipfile

import numpy as np
import pytest

from adaweather.errors import InputError
from adaweather.variable import CORE_VARIABLES, Variable
from tests.commands import invoke
from tests.workers.formats.reading import blocks, valid_times, values
from tests.workers.formats.replies import as_json, mosmix, open_meteo
from tests.workers.sources.making import product, read, stations, write


@pytest.fixture
def saved(tmp_path):
    return lambda reply: write(tmp_path / "reply", as_json(reply))


@pytest.mark.parametrize("time", [["2024-01-15T12:00", "2024-01-15T13:00"], [1705312800, 1705316400]])
def test_all_rows_are_at_the_replys_offset(saved, time):
    (block,) = blocks(saved(open_meteo(time=time, temperature_2m=[1.5, None], apparent_temperature=[0, 0])))
    assert (valid_times(block), block.units, block.leads) == (["01-15 10:00", "01-15 11:00"], "°C", None)
    np.testing.assert_array_equal(values(block).ravel(), [1.5, np.nan])


def test_inspect_shows_a_replys_only_place(saved):
    found = json.loads(invoke("inspect", saved(open_meteo(temperature_2m=[1.5, 2])), "--json").stdout)
    assert (found["format"], found["points"][0]["value"]) == ("Open-Meteo", pytest.approx(274.65))


def test_members_and_models(saved):
    keys = [f"temperature_2m{member}_{model}" for model in ("icon_eu", "gfs025") for member in ("", "_member01")]
    path = saved(open_meteo(**{key: [number, number] for number, key in enumerate(keys)}))
    with pytest.raises(InputError, match="temperature_2m_icon_eu, temperature_2m_gfs025"):
        blocks(path)
    (block,) = blocks(path, role="gfs025", lead="6h")
    assert (block.members, values(block)[0].ravel().tolist(), block.leads[0]) == ((0, 1), [2, 3], 6 * 3600)


def test_an_expert_takes_the_previous_days_and_not_the_day_that_saw_the_hour(saved):
    path = saved(open_meteo(temperature_2m=[0, 0], temperature_2m_previous_day2=[2, 2]))
    assert [(b.leads[0] / 3600, values(b).max()) for b in blocks(path, role="model")] == [(48, 2)]
    assert [(b.leads, values(b).max()) for b in blocks(path, role="truth")] == [(None, 0)]


def test_a_mean_with_its_spread(saved):
    path = saved(open_meteo(temperature_2m=[9, 9], temperature_2m_spread=[1, 1]))
    assert [(block.holds, values(block).max()) for block in blocks(path)] == [("mean", 9), ("spread", 1)]


def test_rain_is_the_total_of_the_step_before_and_a_day_is_the_local_one(saved):
    reply = open_meteo(time=["2024-01-15T12:00", "2024-01-15T15:00"], units="mm", rain=[1, 1], precipitation=[2, 2])
    reply |= open_meteo("daily", ["2024-01-15"], temperature_2m_max=[7], temperature_2m_min=[1])
    (rain,), (day,) = blocks(saved(reply), "precipitation"), blocks(saved(reply), Variable(statistic="maximum"))
    assert (rain.statistic, rain.periods[0], values(rain).max()) == ("sum", 3 * 3600, 2)
    assert (valid_times(day), day.periods[0], values(day).max()) == (["01-15 22:00"], 24 * 3600, 7)


def test_each_place_goes_to_the_station_beside_its_grid_point(saved, tmp_path):
    time, north = ["2024-05-01T08:00"], {"latitude": 43.0, "location_id": 1}
    path = saved([open_meteo(time=time, temperature_2m=[20]), open_meteo(time=time, place=north, temperature_2m=[10])])
    domain = stations(tmp_path, (0, 43.05, 19.1, 0), (1, 42.28, 18.84, 0), (2, 50, 19, 0))
    np.testing.assert_allclose(read(path, product(domain), "truth")[6, 0], [[283.15, 293.15, np.nan]])


@pytest.mark.parametrize(
    ("reply", "variable", "complaint"),
    [
        ({"error": True, "reason": "Daily API request limit exceeded"}, "temperature", "limit exceeded"),
        (open_meteo(surface_pressure=[990, 991]), "pressure", "only: surface_pressure"),
        (open_meteo(cloud_cover_low=[1, 1]), "cloud_cover", "only: cloud_cover_low"),
        (open_meteo(temperature_2m=[1]), "temperature", "not one value for each time"),
    ],
)
def test_refusals(saved, reply, variable, complaint):
    with pytest.raises(InputError, match=complaint):
        blocks(saved(reply), variable)


def test_recorded_replies_have_all_nine_variables(real_data):
    path = real_data / "replies" / "open-meteo-forecast-icon.json"
    hourly = json.loads(path.read_bytes())["hourly"]
    found = [block for name in CORE_VARIABLES for block in blocks(path, name)]
    assert len({block.name for block in found}) == 9
    for block in found:
        np.testing.assert_array_equal(values(block).ravel(), np.array(hourly[block.name], float))


def test_mosmix_as_kmz_is_an_experts_run(tmp_path):
    with zipfile.ZipFile(tmp_path / "a.kmz", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("MOSMIX_L.kml", mosmix())
    domain = stations(tmp_path, (1001, 70.93, -8.67, 10), ("München", 48.16, 11.54, 515))
    found = read(tmp_path / "a.kmz", product(domain, cycles=[3], leads=[1, 2]), untrusted=True)
    np.testing.assert_allclose([found[3, 1], found[3, 2]], [[[270, 287.35]], [[271, np.nan]]])


def test_mosmix_elements_have_their_statistics(tmp_path):
    path = write(tmp_path / "a.kml", mosmix())
    (rain,), (night,) = blocks(path, "precipitation"), blocks(path, Variable(statistic="minimum"))
    assert (rain.periods.tolist(), values(rain)[:, 0, 0].tolist()) == ([3600] * 3, [0, 1.2, 0.3])
    assert (valid_times(night), night.periods.tolist(), blocks(path, "pressure")[0].units) == (
        ["05-01 06:00"],
        [43200],
        "Pa",
    )
    with pytest.raises(InputError, match="2 values for 3 times"):
        blocks(write(path, mosmix().replace(b"287.35 - ", b"287.35 ")))
