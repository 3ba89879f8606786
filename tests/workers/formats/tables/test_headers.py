"""Headers of several rows, tables of sites above them, and legends."""

import numpy as np
import pytest

from adaweather.errors import InputError, MissingVariableError
from tests.workers.formats.tables.reading import notes, observations, read, values, workbook
from workers.formats.tables import read_stations

QUICK_CASES = 2
NOON = "2024-07-15 12:00"


@pytest.mark.parametrize(
    "header",
    [
        ",Indoor,,Outdoor,\nTime,Temperature(℃),Humidity(%),Temperature(℃),Humidity(%)",
        ",Inside,Inside,Outside,Outside\nTime,Temp,RH,Temp,RH\n,°C,%,°C,%",
        "Time,Temp,Hum,Temp,Hum\n,In,In,Out,Out\nUTC,°C,%,°C,%",
        ",In,In,Temp,Out\nTime,Temp,Hum,Out,Hum\n,(°C),(%),(°C),(%)",
        "Time,Soil,,Air,\n,Temperature (°C),Humidity (%),Temperature (°C),Humidity (%)",
        ",Temp and Humidity CH1,,Garden,\nTime,Temperature (°C),Humidity (%),Temperature (°C),Humidity (%)",
        "Time,Indoor Temperature(℃),Indoor Humidity(%),Outdoor Temperature(â„ƒ),Outdoor Humidity(%)",
        "Time,temp_in,humidity_in,temp_out_c,humidity_out",
        "dateutc,tempinf,humidityin,tempc,humidity",
        "Time,inTemp (°C),inHumidity,outTemp (°C),outHumidity",
        '"TOA5","Plot","CR300"\nTIMESTAMP,PTemp_C,Enc_RH,AirTC_Avg,RH\nTS,Deg C,%,Deg C,%\n,Smp,Smp,Avg,Smp',
        "TIMESTAMP,AirT,RH,AirT,RH\nTS,degC,%,degC,%\n,Max,Max,Smp,Smp",
        "# A = soil temperature (°C)\n# B: air temperature (°C) at 2 m\n# U : Humidity (in %)\ntime,A,X,B,U",
    ],
)
def test_the_weather_is_told_from_other_sensors(header):
    table = f"{header}\n{NOON},22,45,15.5,60"

    assert [(values(block), block.units) for block in (read(table), read(table, "humidity"))] == [
        ([15.5], "degC"),
        ([60], "%"),
    ]


@pytest.mark.parametrize(
    "header",
    [
        ",Indoor,\nTime,Temperature (°C),Humidity (%)",
        "Time,In Temp (°C),In Hum (%)",
        "Time,Temp In (°C),Hum In (%)",
        "Time,Temperature,Humidity\n,Indoor,Indoor\n,°C,%",
        "Time,Innentemperatur (°C),Innenfeuchte (%)",
        "T = Temperature (°C) of the soil\nRH = Humidity (%) indoors\ntime,T,RH",
    ],
)
@pytest.mark.parametrize("variable", ["temperature", "humidity"])
def test_an_indoor_sensor_is_neither_read_nor_offered(header, variable):
    with pytest.raises(MissingVariableError, match="No column is") as refusal:
        read(f"{header}\n{NOON},22,45", variable)
    assert "If one of" not in str(refusal.value)


def test_a_joined_heading_can_be_named():
    table = workbook(
        Log=[[None, "Indoor", None, "Outdoor"], ["Time", "Temp (°C)", "RH", "Temp (°C)"], [NOON, 22, 45, 9]]
    )

    assert values(read(table, column="indoor temp")) == [22]
    assert values(read(table, column="Temp")) == [9]


def test_a_second_sensor_is_pointed_out():
    assert "not ['Temp (°C)']" in notes(read(f"time,Temp (°C),Outdoor Temp (°C)\n{NOON},22,9"))


def test_stations_above_their_columns():
    block = read(f",Pune,,Agra,\ntime,temp (°C),rh (%),temp (°C),rh (%)\n{NOON},25,80,35,40")

    assert observations(block) == {("Pune", NOON): 25, ("Agra", NOON): 35}


def test_a_header_block_that_is_repeated_between_the_rows():
    header = "time,temp,wind\nUTC,°C,kt\n"

    assert values(read(f"{header}{NOON},1,5\n{header}2024-07-15 13:00,2,6")) == [1, 2]


PLACES = (
    "location_id,latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
    "0,48.1,11.6,520,3600,Europe/Berlin,GMT+1\n1,28.6,77.2,210,19800,Asia/Kolkata,GMT+5:30\n\n"
    "location_id,time,temperature_2m (°C)\n0,2024-07-15T13:00,19\n1,2024-07-15T17:30,31\n"
)


@pytest.mark.parametrize("setting", [None, "Europe/Berlin", "UTC"])
def test_each_place_above_the_header_has_its_position_and_its_fixed_offset(setting):
    block = read(PLACES, time_zone=setting)

    assert observations(block) == {("0", NOON): 19, ("1", NOON): 31}
    assert block.geometry.longitude.tolist() == [11.6, 77.2]
    assert ("instead of table.time_zone" in notes(block)) == bool(setting)


@pytest.mark.parametrize(
    ("above", "hour"),
    [
        ("Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\nX,7,39.7,-105.2,-7,1820,-7", 5),
        ("Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Local Time Zone\nX,7,39.7,-105.2,0,1820,-7", 12),
        ("lat,lon,utc offset\ndeg,deg,h\n39.7,-105.2,-7", 5),
        ("SiteID,7,Site Timezone,-7,Data Timezone,0,Longitude,-105.2,Latitude,39.7", 12),
        ("Latitude: 39.7 N\nLongitude: 105.2 W\nUTC offset: -7", 5),
        ("Location: Latitude  39.7   Longitude -105.2", 12),
        ("latitude,longitude,utc_offset_seconds,timezone\n39.7,-105.2,-25200,America/Denver\n", 5),
    ],
)
def test_a_site_above_the_header(above, hour):
    block = read(f"{above}\nYear,Month,Day,Hour,Minute,Temperature (C)\n2024,7,15,{hour},0,21")

    assert observations(block) == {("", NOON): 21}
    assert [axis[0] for axis in block.geometry.positions()] == [39.7, -105.2]


def test_units_among_the_facts_of_a_site():
    table = "Latitude,Longitude,Temperature Units,Wind Speed Units\n1,2,F,mph\ntime,Temperature,Wind Speed\n"

    assert [read(f"{table}{NOON},70,5", name).units for name in ("temperature", "wind_speed")] == ["degF", "mph"]


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("Lat (°S),Longitude (W)", "33.5,70.5"),
        ("Latitude South,Longitude West", "33.5,70.5"),
        ("lat_s,lon_w", "33.5,70.5"),
        ("lat [degrees_south],lon [degW]", "33.5,70.5"),
        ("Latitud (Sur),Longitud (Oeste)", "33°30',70°30'"),
        ("Lat (S),Lon (W)", "-33.5,-70.5"),
        ("Lat (N/S),Lon (E/W)", "-33.5,-70.5"),
        ("Lat (N),Lon (E)", "33.5S,70.5W"),
        ("Lat (negative south),Lon (positive west)", "-33.5,70.5"),
        ("lat,ns,lon,ew", "33.5,S,70.5,W"),
        ("lat,lon\n,,,°S,°W", "33.5,70.5"),
    ],
)
def test_a_hemisphere_in_the_header(headings, cells, tmp_path):
    (path := tmp_path / "stations.csv").write_text(table := f"id,time,temp_c,{headings}\nA,{NOON},9,{cells}")

    for places in (read(table).geometry, read_stations(path)):
        np.testing.assert_allclose([places.latitude[0], places.longitude[0]], [-33.5, -70.5])


def test_longitudes_that_count_westward_on_both_sides_of_greenwich():
    block = read(f"id,lat,lon (°W),time,temp_c\nA,53,6,{NOON},9\nB,52,-1,{NOON},9")

    assert block.geometry.longitude.tolist() == [-6, 1]


@pytest.mark.parametrize("first", ["station_abbr", "Station/Location", "Messort"])
def test_coded_columns_are_not_stations(first):
    with pytest.raises(InputError, match=r"No column is air_temperature.*If one of .*'x100', 'y200'"):
        read(f"{first};time;x100;y200\nBER;{NOON};1.4;68", units="degC")


def test_columns_in_different_units_are_not_stations():
    with pytest.raises(InputError, match="No column is air_temperature"):
        read(f"time,a1 (°C),b2 (%)\n{NOON},1.4,68")


def test_a_title_names_the_quantity_of_plain_columns():
    table = f"Dew point (°C)\ntime,Pune,Agra\n{NOON},12,15"

    assert (values(read(table, "dew_point")), read(table, "dew_point").standard_name) == (
        [12, 15],
        "dew_point_temperature",
    )
    with pytest.raises(MissingVariableError, match="It holds 'Dew point"):
        read(table)
    assert read(table.replace("Dew point", "Readings"), "dew_point").standard_name is None


def test_what_is_left_out_is_reported():
    block = read(f"id,time,temp_c\nA,{NOON}Z,1\nB,{NOON}Z,NA\nC,{NOON}Z,7s\nTotal,,8")

    assert observations(block) == {("A", NOON): 1}
    assert block.notes == (
        "Passed over line 5 as a total or a remark (1 in all).",
        "Left out 1 readings of 'temp_c' that are marked as suspect or estimated.",
        "'temp_c' has no value at B, C.",
    )


def test_tables_below_each_other_share_the_site_above_them():
    text = (
        "latitude,longitude,utc_offset_seconds\n48,11,7200\n\ntime,temperature_2m (°C)\n2024-07-15T14:00,19\n\n"
        "time,wind_speed_10m (kn),temperature_2m (°C)\n2024-07-15T15:00,7,20\n"
    )

    assert observations(read(text)) == {("", NOON): 19, ("", "2024-07-15 13:00"): 20}
    assert values(read(text, "wind_speed")) == [7]


def test_a_first_column_that_tells_rows_apart_names_the_stations():
    block = read(f"Messort,time,temp_c\nBER,{NOON}Z,1\nSIO,{NOON}Z,2")

    assert (observations(block), notes(block)) == (
        {("BER", NOON): 1, ("SIO", NOON): 2},
        "'Messort' was read as the station.",
    )


def test_the_line_of_an_export_does_not_swallow_the_zone_below_it():
    assert observations(read("Export of our network\nTime zone: +02:00\ntime,temp_c\n2024-07-15 14:00,1")) == {
        ("", NOON): 1
    }


def test_two_rows_of_headings_that_spaces_line_up():
    text = (
        "                    Temp     Hi   Out            In\n"
        "   Date    Time      Out   Temp   Hum    Bar   Temp\n"
        "---------------------------------------------------\n"
        "7/15/24  12:00 p    61.2   61.9    70  30.01   72.5\n"
    )

    assert observations(read(text, units="F")) == {("", NOON): 61.2}
    assert values(read(text, "humidity")) == [70]
