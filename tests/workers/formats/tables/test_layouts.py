"""Tables that are laid out for the eye, or that a spreadsheet or a code page has had its way with."""

import pytest

from adaweather.errors import InputError
from adaweather.variable import Variable
from tests.workers.formats.tables.reading import forecasts, observations, read, values, workbook
from workers.formats.tables import read_stations
from workers.formats.tables.text import workbooks

QUICK_CASES = 2
AT_SIX = "2024-01-13 06:00"


@pytest.mark.parametrize(
    "table",
    [
        "station,date,time,temp_c\nA,45304,06:00,4.5",
        "station,date,time,temp_c\nA,45304,0.25,4.5",
        "station,time,temp_c\nA,2.024011306E+09,4.5",
        'station,time,temp_c\nA,"2,024,011,306",4.5',
        "station,time,utc_offset,temp_c\nA,2024-01-13 11:30,5.5,4.5",
        "station,time,Temp. ('C)\nA,2024-01-13 06:00,4.5",
        "station,time,temp (0.1 °C)\nA,2024-01-13 06:00,45",
        "station,time,temp (tenths of degC)\nA,2024-01-13 06:00,45",
        "station,time,temp\n,,0.1 °C\nA,2024-01-13 06:00,45",
        "Temperature in 0.1 degrees Celsius\nstation,time,T\nA,2024-01-13 06:00,45",
        "Readings in °C, rounded to 0.1\nstation,time,T\nA,2024-01-13 06:00,4.5",
        "站号,时间,气温(℃)\nA,2024/1/13 6:00,4.5",
        "Станция;Дата;Время;Температура, °C\nA;13.01.2024;06:00;4,5",
        "#DEBUG: Time Zone     -> America/Chicago\nstation,valid,tmpc\nA,2024-01-13 00:00,4.5",
        "latitude,longitude,timezone\n28.5,77.25,Asia/Kolkata\n\nstation,time,temp_c\nA,2024-01-13T11:30,4.5",
    ],
)
def test_one_reading_in_many_guises(table):
    block = read(table)

    assert (observations(block), block.units) == ({("A", AT_SIX): 4.5}, "degC")


def test_in_tenths_minus_99_is_a_reading():
    table = "time,temp (0.1 °C)\n2024-01-13 06:00,-99\n2024-01-13 07:00,-9999"

    assert observations(read(table)) == {("", AT_SIX): -9.9}


@pytest.mark.parametrize(("heading", "day"), [("Date (DD/MM/YYYY)", "02-01"), ("date [mm/dd/yy]", "01-02")])
def test_a_heading_can_settle_the_order_of_day_and_month(heading, day):
    assert observations(read(f"{heading},hour,temp_c\n01/02/2024,6,1")) == {("", f"2024-{day} 06:00"): 1}


def test_one_station_in_the_spellings_of_spreadsheets_and_typists():
    ids = ['"42,182"', "42 182", "4.2182E+04", "042182", "DEL.", "del"]
    table = "station,time,temp_c\n" + "".join(f"{id_},2024-01-13 0{hour}:00,1\n" for hour, id_ in enumerate(ids))

    assert list(read(table).geometry.ids) == ["42182", "del"]


def test_merged_cells_are_filled_down_but_a_lone_gap_is_not():
    header = "Station,Date,Time,Temp (°C)\n"
    block = read(header + "A,2024-01-13,00:00,1\n,,06:00,2\nB,2024-01-14,00:00,3\n,,06:00,4")

    assert observations(block)["A", AT_SIX] == 2
    assert observations(block)["B", "2024-01-14 06:00"] == 4
    assert "read as the cell above" in block.notes[0]
    with pytest.raises(InputError, match="Line 3, column 'Station'"):
        read(header + "A,2024-01-13,00:00,1\n,2024-01-13,06:00,2\nB,2024-01-14,00:00,3")


@pytest.mark.parametrize("hours", ["00Z,06Z", "0:00,6:00", "0000 UTC,0600 UTC"])
def test_a_column_for_each_hour(hours):
    table = f"Temperature (°C)\nStation,Date,{hours},Mean\nA,2024-01-13,1,2,1.5\nB,2024-01-13,,x1,3"

    with pytest.raises(InputError, match=r"Line 4, .*'x1'"):
        read(table)
    assert observations(read(table, missing=["x1"])) == {("A", "2024-01-13 00:00"): 1, ("A", AT_SIX): 2}


def test_a_column_for_each_lead():
    block = read("station,init_time,member,+24h,+48h\nA,2024-01-13 00:00,1,281.5,282")

    assert forecasts(block) == {("2024-01-13 00", 24, 1, "A"): 281.5, ("2024-01-13 00", 48, 1, "A"): 282}


@pytest.mark.parametrize("headings", ["gfs (K),ifs (K)", "forecast_gfs,forecast_ifs", "t2m_GFS,t2m_IFS"])
def test_a_column_for_each_expert(headings):
    table = f"station,init_time,lead,{headings},dewpoint (K),obs (K)\nA,2024-01-12 06:00,24,281.5,282.5,270,283"

    assert [values(read(table, role=role)) for role in ("gfs", "ifs", "truth")] == [[281.5], [282.5], [283]]
    with pytest.raises(InputError, match=r"no forecast of dewpoint, only of gfs, ifs\."):
        read(table, role="dewpoint")


def test_a_days_extreme_needs_the_time_at_which_its_day_ends():
    highest, table = Variable(statistic="maximum", period="24h"), "date,tmax (°C)\n2024-01-12,9"

    with pytest.raises(InputError, match=r"When does its period end\? Set table\.time_of_day"):
        read(table, variable=highest)
    block = read(table, variable=highest, time_of_day="35.5h", time_zone="+05:30")
    assert observations(block) == {("", AT_SIX): 9}
    assert observations(read(table.replace("date", "valid_time"), variable=highest)) == {("", "2024-01-12 00:00"): 9}


def test_a_column_that_may_name_stations_is_pointed_out():
    block = read("Posten,time,temp_c\nA,2024-01-13T00:00Z,1\nB,2024-01-13T06:00Z,2")

    assert "If 'Posten' names stations" in block.notes[0]


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("time,temp_c\n2.02E+09,1", "lost its last digits"),
        ("station,time,temp_c\n1.001E+09,2024-01-13 06:00,1", "lost its last digits"),
        ("date,time,temp_c\n2024-01-13,5.3,1", "hours and minutes, or a fraction"),
        ("T in 0.1 degrees Celsius\nTD in degrees Celsius\ntime,T\n2024-01-13 06:00,45", "speak of tenths"),
    ],
)
def test_what_cannot_be_known_is_refused(table, cause):
    with pytest.raises(InputError, match=cause):
        read(table)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Гину Зизуги", "cp1251"),
        ("ЯКУТСК АЭРОПОРТ", "cp1251"),
        ("乌鲁木齐", "gbk"),
        ("東京", "cp932"),
        ("São Gonçalo das Relações", "cp1252"),
        ("Jyväskylä Äänekoski", "cp1252"),
        ("さっぽろ 札幌", "cp932"),
        ("서울 부산 인천 대구 광주 제주 울산 강릉", "cp949"),
        ("Besançon Thônes Évry", "cp1252"),
    ],
)
def test_a_code_page_is_told_by_its_script(name, encoding, tmp_path):
    content = f"station,lat,lon,time,temp_c\n{name},1,2,{AT_SIX},1".encode(encoding)
    (path := tmp_path / "stations.csv").write_bytes(content)

    assert read(content).geometry.ids == read_stations(path).ids == (name,)


def test_a_name_that_two_code_pages_spell_is_a_question_unless_a_heading_answers_it():
    table = f"station,time,temp_c\n北京,{AT_SIX},1"

    with pytest.raises(InputError, match=r"gb18030 or cp949\. Set table\.encoding"):
        read(table.encode("gbk"))
    assert list(read(table.encode("gbk"), encoding="gbk").geometry.ids) == ["北京"]
    assert list(read(table.replace("temp_c", "气温(℃)").encode("gbk")).geometry.ids) == ["北京"]


def test_names_keep_their_symbols():
    assert read(f"id,name,time,temp_c\n1,Plot № 2 (30 m²),{AT_SIX},1").geometry.names[0] == "Plot № 2 (30 m²)"


def test_stations_that_are_called_like_quantities():
    assert observations(read(f"weekday,time,Bar (°C),Kotor (°C)\nSat,{AT_SIX},1,2")) == {
        ("Bar", AT_SIX): 1,
        ("Kotor", AT_SIX): 2,
    }


def test_a_workbook_of_mostly_empty_cells_is_refused_before_it_fills_the_memory(monkeypatch):
    monkeypatch.setattr(workbooks, "_MOST_CELLS", 30_000)
    with pytest.raises(InputError, match="spans over 30,000 cells"):
        read(workbook(Data=[{16_000: 1}] * 2))
