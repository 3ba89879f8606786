"""All nine variables, as stations spell them."""

import pytest

from adaweather.errors import InputError, MissingVariableError
from adaweather.units import convert
from adaweather.variable import CORE_VARIABLES, Variable
from tests.workers.formats.tables.reading import notes, read, values
from workers.formats.block import ReadRequest
from workers.formats.tables import Table
from workers.formats.tables.layout import splitting

QUICK_CASES = 2


def column(heading, *cells):
    return f"time;{heading}\n" + "".join(f"2024-07-15 {hour:02}:00Z;{cell}\n" for hour, cell in enumerate(cells))


def measured(name, heading, *cells, **settings):
    """In the variable's usual unit."""
    block = read(column(heading, *cells), name, **settings)
    return [convert(value, block.units, CORE_VARIABLES[name].units) for value in values(block)]


@pytest.mark.parametrize(
    ("name", "heading", "cell", "expected"),
    [
        ("dew_point", "Dew Pt. (°F)", "32", 273.15),
        ("dew_point", "dewptf", "32", 273.15),
        ("dew_point", "Taupunkt [°C]", "-1,5", 271.65),
        ("humidity", "Rel Hum (%)", "64", 64),
        ("humidity", "RH%", "64", 64),
        ("humidity", "RH_1", "64", None),
        ("humidity", "Humidity", "64 %", 64),
        ("humidity", "rh (0-1)", "0.64", 64),
        ("humidity", "Relative humidity in percentage %", "64", 64),
        ("wind_speed", "Wind Spd (km/h)", "36", 10),
        ("wind_speed", "wind_speed_kt", "10", 5.1444),
        ("wind_speed", "Wind speed in knots", "10", 5.1444),
        ("wind_speed", "windspeedmph", "10", 4.4704),
        ("wind_speed", "WS_ms_Avg", "3.5", 3.5),
        ("wind_speed", "wind_speed_10m (km/h)", "Calm", 0),
        ("wind_speed", "Wind", "10 mph", 4.4704),
        ("wind_speed", "FF (0.1 m/s)", "35", 3.5),
        ("wind_speed", "wind_speed_100m (m/s)", "9", None),
        ("wind_speed", "Wind Chill (°C)", "9", None),
        ("wind_speed", "Wind Gust (m/s)", "9", None),
        ("wind_gust", "wind_gusts_10m (kn)", "20", 10.2889),
        ("wind_gust", "Speed of maximum windgust in last 10 minutes in km/h", "72", 20),
        ("wind_gust", "WS_ms_Max", "12", 12),
        ("wind_gust", "Gust direction (°)", "120", None),
        ("wind_direction", "Wind Dir (10s deg)", "27", 270),
        ("wind_direction", "wind_direction_10m (°)", "12", 12),
        ("wind_direction", "Wind", "WSW", 247.5),
        ("wind_direction", "Wind direction", "North-East", 45),
        ("wind_direction", "winddir", "200°", 200),
        ("wind_direction", "風向", "北北西", 337.5),
        ("wind_direction", "Направление ветра", "ЮВ", 135),
        ("pressure", "Sea Level Pressure (inHg)", "29.92", 1013.2076),
        ("pressure", "baromrelin", "29.92", 1013.2076),
        ("pressure", "REL Pressure(mmHg)", "760", 1013.2501),
        ("pressure", "pressure_msl (hPa)", "999.9", 999.9),
        ("pressure", "SLP", "1,013.2", 1013.2),
        ("pressure", "Mean sea level pressure in hPa", "999", 999),
        ("pressure", "Barometer", "30.01 in", 1016.2553),
        ("pressure", "Stn Press (kPa)", "101.2", None),
        ("pressure", "surface_pressure (hPa)", "1012", None),
        ("pressure", "ABS Pressure(hPa)", "1012", None),
        ("pressure", "Vapour pressure in hPa", "12", None),
        ("cloud_cover", "Total cloud (oktas)", "6", 75),
        ("cloud_cover", "Cloud cover (tenths)", "7", 70),
        ("cloud_cover", "Clouds", "3/8", 37.5),
        ("cloud_cover", "Sky condition", "FEW020 BKN100", 75),
        ("cloud_cover", "Total Low Cloud (%)", "40", None),
        ("cloud_cover", "cloud_cover_low (%)", "40", None),
        ("precipitation", "Precip. Amount (in)", "0.1", 2.54),
        ("precipitation", "Rain_mm_Tot", "1.2", 1.2),
        ("precipitation", "Rainfall (mm)", "T", 0),
        ("precipitation", "precip", "Trace", 0),
        ("precipitation", "RR (0.1 mm)", "-1", 0),
        ("precipitation", "precipitation_probability (%)", "40", None),
    ],
)
def test_a_heading_and_a_cell(name, heading, cell, expected):
    if expected is None:
        with pytest.raises(MissingVariableError, match="No column is"):
            measured(name, heading, cell)
    else:
        assert measured(name, heading, cell) == [pytest.approx(expected, abs=1e-4)]


@pytest.mark.parametrize(
    ("name", "heading", "cells", "kept"),
    [
        ("wind_speed", "wind (m/s)", ["99.0", "999.9", "9"], [9]),
        ("wind_speed", "wind (km/h)", ["99", "-99"], [27.5]),
        ("humidity", "rh (%)", ["99", "999"], [99]),
        ("wind_direction", "wdir (deg)", ["99", "999", "990", "VRB", "Calm"], [99]),
        ("pressure", "mslp (0.1 hPa)", ["9999", "99999"], [999.9]),
        ("precipitation", "rain (in)", ["99.99", "1"], [25.4]),
        ("cloud_cover", "cloud (okta)", ["9", "8"], [100]),
    ],
)
def test_nines_are_missing_only_where_they_cannot_be_weather(name, heading, cells, kept):
    assert measured(name, heading, *cells) == pytest.approx(kept)


def test_the_other_points_tell_whether_o_is_east_or_west():
    assert measured("wind_direction", "Windrichtung", "NO", "SW") == [45, 225]
    assert measured("wind_direction", "Direction du vent", "NO", "SE") == [315, 135]
    with pytest.raises(InputError, match=r"Line 3.*east \(Ost\) or west \(Ouest\)"):
        measured("wind_direction", "dir", "N", "NO")


def test_a_calm_has_no_direction():
    block = read(column("wind (kt);wind dir (°)", "0;0", "5;0", "0;90"), "wind_direction")

    assert (values(block), notes(block)) == ([0, 90], "Left out 1 directions of 0 in a calm.")


def test_a_trace_that_is_listed_as_missing_stays_missing():
    assert measured("precipitation", "rain (mm)", "T", "2", missing=["T"]) == [2]


def test_a_flag_leaves_out_its_own_readings_only():
    table = column("temp (°C);temp flag;rh (%);QC", "5;suspect;50;", "6;;60;bad")

    assert (values(read(table)), values(read(table, "humidity"))) == ([6], [50])


def test_sea_level_outranks_the_altimeter_and_that_a_bare_pressure():
    assert measured("pressure", "Pressure (hPa);Altimeter (hPa);SLP (hPa)", "1001;1012;1013") == [1013]
    assert "altimeter setting" in notes(read(column("Pressure (hPa);QNH (hPa)", "1001;1012"), "pressure"))


def test_a_bare_pressure_must_look_reduced():
    assert "read as reduced to sea level" in notes(read(column("elevation;Pressure (hPa)", "400;1008"), "pressure"))
    for table in (column("Pressure (hPa)", "850"), column("elevation;Pressure (hPa)", "150;996")):
        with pytest.raises(InputError, match="pressure at the station"):
            read(table, "pressure")
    assert values(read(column("Pressure (hPa)", "975"), "pressure", column="Pressure")) == [975]


def test_tenths_can_be_set_and_are_never_applied_to_decimals():
    with pytest.raises(InputError, match=r'with "0\.1 " before it for tenths'):
        measured("temperature", "T", "45")
    assert measured("temperature", "T", "45", units="0.1 degC") == [277.65]
    with pytest.raises(InputError, match="has decimals, but its column is in tenths"):
        measured("temperature", "T (0.1 °C)", "4.5")
    assert measured("temperature", "T (0.1 °C)", "4.5", units="1 degC") == [277.65]


def test_a_column_that_is_named_keeps_its_own_quantity_and_statistic():
    table = "date,TMAX (°C),WSPD (kt)\n2024-07-15,30,5\n2024-07-16,31,6"
    highest, wind = read(table, column="TMAX"), read(table, column="WSPD")

    assert (highest.statistic, highest.periods.tolist()) == ("maximum", [86400] * 2)
    assert (wind.standard_name, wind.units) == ("wind_speed", "kt")


def test_a_mean_stands_for_an_instant_only_up_to_an_hour():
    assert read(column("AirTC_Avg", 5, 6)).statistic is None
    with pytest.raises(InputError, match="mean over more than an hour"):
        read("date,Mean Temp (°C)\n2024-07-15,5\n2024-07-16,6")


def test_hourly_extremes_are_not_those_of_a_day():
    daily = Variable(statistic="maximum", period="24h")

    assert read(column("Tmax (°C)", 5, 6), daily).periods.tolist() == [3600] * 2


def test_a_row_for_each_quantity():
    rows = {"TMP (0.1 degC)": 155, "wind_speed [kt]": 10, "relative_humidity": 60, "max temperature (°C)": 20}
    table = "time,parameter,value\n" + "".join(f"2024-07-15 12:00,{name},{value}\n" for name, value in rows.items())

    assert [values(read(table, name)) for name in ("temperature", "wind_speed", "humidity")] == [[15.5], [10], [60]]


def test_a_file_is_split_once_for_all_its_variables(monkeypatch):
    table = Table(column("temp (°C);rh (%);wind (kt);wind dir", *["5;60;7;NW"] * 24).encode(), "table.csv")
    table.read(ReadRequest())
    monkeypatch.setattr(splitting.csv, "reader", None)

    found = [values(table.read(ReadRequest(CORE_VARIABLES[name]))[1][0])[0] for name in ("humidity", "wind_direction")]
    assert found == [60, 315]
