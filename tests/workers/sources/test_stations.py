"""Station files matched to a product's stations and valid times."""

import numpy as np
import pytest
import xarray as xr

from tests.workers.sources.making import product, read, save, stations, times


@pytest.fixture
def places(tmp_path):
    return stations(tmp_path, ("03772", 51.48, -0.45, 25), ("EGCC", 53.35, -2.27, 78))


def table(path, *rows):
    path.write_text("\n".join(["station,time,temperature (K)", *rows]))
    return path


def observed(paths, chosen):
    return {hour: np.nan_to_num(values[0]).tolist() for (hour, _), values in read(paths, chosen, "truth").items()}


def test_each_station_gives_its_nearest_reading_within_the_window(tmp_path, places):
    early = table(tmp_path / "a.csv", "3772,2024-05-01T05:50Z,281", "egcc,2024-05-01T05:35Z,282")
    late = table(
        tmp_path / "b.csv", "3772,2024-05-01T06:20Z,283", "egcc,2024-05-01T06:20Z,284", "egcc,2024-05-01T11:15Z,285"
    )
    assert observed([early, late], product(places)) == observed([late, early], product(places)) == {6: [281, 284]}
    assert observed([early, late], product(places, table={"window": "45min"})) == {6: [281, 284], 12: [0, 285]}
    assert observed([early, late], product(places, table={"window": "10min"})) == {6: [281, 0]}


def test_a_reading_before_midnight_counts_for_the_next_day_and_wins_a_tie(tmp_path, places):
    path = table(tmp_path / "a.csv", "EGCC,2024-05-01T23:50Z,281", "EGCC,2024-05-02T00:10Z,282")
    assert observed(path, product(places, leads=[24])) == {24: [0, 281]}


def test_readings_outside_every_window_are_reported(tmp_path, places):
    found = read(table(tmp_path / "a.csv", "EGCC,2024-05-01T09:00Z,281"), product(places), "truth")
    assert "not used. It holds 2024-05-01T09:00:00Z" in found.problems


def test_stations_match_by_id_or_position_but_not_by_an_id_that_lies_far_away(tmp_path, places):
    positions = {"latitude": ("station", [10, 51.481, 40]), "longitude": ("station", [10, -0.451, 0])}
    data = xr.Dataset(
        {"t2m": (("time", "station"), [[281.0, 282, 283]], {"units": "K"})},
        {"time": times(6), "station": ["EGCC", "heathrow", "other"]} | positions,
    )
    assert observed(save(data, tmp_path / "a.nc"), product(places)) == {6: [282, 0]}
    assert (
        "None of its stations"
        in read(save(data.isel(station=[0]), tmp_path / "b.nc"), product(places), "truth").problems
    )


def test_a_station_verifies_the_grid_cell_that_holds_it(tmp_path):
    path = tmp_path / "a.csv"
    path.write_text("station,lat,lon,time,temp (°C)\nA,50.1,-0.9,2024-05-01T06:00Z,10\nB,50.4,-1,2024-05-01T06:00Z,20")
    assert observed(path, product())[6] == pytest.approx([0, 283.15] + [0] * 18)


def test_a_nameless_series_near_the_only_station_is_its_own(tmp_path):
    chosen, path = product(stations(tmp_path, ("home", 48.1, 11.5, 520))), tmp_path / "a.csv"
    path.write_text(text := "latitude,longitude\n48.14,11.58\n\ntime,temperature (K)\n2024-05-01T06:00Z,281")
    assert observed(path, chosen) == {6: [281]}
    path.write_text(text.replace("48.14", "52.5"))
    assert "None of its stations" in read(path, chosen, "truth").problems


def test_a_loggers_counter_and_its_short_totals_make_the_products_rain(tmp_path):
    chosen = product(stations(tmp_path, ("home", 48, 11, 520)), variables=["precipitation"])
    for heading, cells in (("Daily Rain (in)", np.arange(73) / 100), ("Rain (in)", [0.01] * 73)):
        rows = (f"{time}Z,{cell}" for time, cell in zip(times(*np.arange(73) / 6), cells, strict=True))
        (path := tmp_path / "a.csv").write_text("\n".join([f"time,{heading}", *rows]))
        assert observed(path, chosen) == {6: [pytest.approx(0.36 * 25.4)], 12: [pytest.approx(0.36 * 25.4)]}
