"""The formats of observing networks, and lists of stations."""
# ruff: noqa: E501

import numpy as np
import pytest

from adaweather.errors import InputError
from adaweather.variable import CORE_VARIABLES
from tests.workers.formats.tables.reading import forecasts, observations, read, values
from tests.workers.formats.tables.samples import NOON, SAMPLES
from workers.formats.tables import read_stations

QUICK_CASES = 2


def isd_record(stamp, temperature, station="42182099999"):
    return (
        f"0000{station}{stamp}4+28585+077206FM-12+0216VIDD V0203301N00311220001CN0030001N9{temperature}+00501101321\n"
    )


def test_isd_leaves_out_missing_flagged_and_cut_records():
    records = [("202401020000", "-00121"), ("202401020300", "+99999"), ("202401020600", "+04503")]
    text = "".join(isd_record(*record) for record in records) + isd_record("202401020900", "+01231")[:90]
    block = read(text)
    assert observations(block) == {("421820", "2024-01-02 00:00"): -1.2}
    assert (block.geometry.latitude[0], block.geometry.aliases[0]) == (28.585, "421820-99999")
    assert len(block.notes) == 2
    assert values(read(text, "wind_speed"))[0] == 3.1


def test_isd_stations_without_a_usaf_number_stay_apart():
    text = "".join(isd_record("202401020000", "+00101", f"999999{wban}") for wban in ("00001", "00002"))
    assert list(read(text).geometry.ids) == ["999999-00001", "999999-00002"]


@pytest.mark.parametrize(
    "text",
    [
        (
            '"STATION","DATE","NAME","TMP"\n"42182099999","2024-01-02T06:00:00","DELHI, IN","+0141,1"\n'
            '"42182099999","2024-01-02T09:00:00","DELHI, IN","+9999,9"\n'
        ),
        (
            "2024 01 02 06   141    50 10132   330    31 -9999 -9999 -9999\n"
            "2024 01 02 09 -9999    50 10132   330    31 -9999 -9999 -9999\n"
        ),
    ],
)
def test_isd_csv_and_lite(text):
    assert observations(read(text, name="421820-99999-2024")) == {("421820", "2024-01-02 06:00"): 14.1}


def test_ghcn_hourly_with_one_date_column():
    block = read(
        "STATION|Station_name|DATE|temperature|temperature_Quality_Code|dew_point_temperature\n"
        "INI1|DELHI|2024-01-02T06:00:00|14.1|1|3\nINI1|DELHI|2024-01-02T07:00:00|44.1|3|3\n"
    )
    assert observations(block) == {("INI1", "2024-01-02 06:00"): 14.1}


@pytest.mark.parametrize(("column", "unit"), [("tmpf", "degF"), ("tmpc", "degC")])
def test_iem_asos(column, unit):
    block = read(
        "#DEBUG: Format Typ    -> comma\n#DEBUG: Time Zone     -> Etc/UTC\n"
        f"station,valid,lon,lat,{column},dwpf,feel\nDSM,2024-01-02 05:54,-93.6,41.5,21.0,9,3\n"
        "DSM,2024-01-02 06:00,-93.6,41.5,M,M,M\n"
    )
    assert observations(block) == {("DSM", "2024-01-02 05:54"): 21}
    assert (block.units, block.notes) == (unit, ())


def test_dwd_ten_minute_and_daily_files():
    header = "STATIONS_ID;MESS_DATUM;  QN;{};TM5_10;eor\n"
    text = header.format("TT_10") + "  44;202401020610; 3; -1.5;-4;eor\n  44;202401020620; 3;-999;-4;eor\n"
    assert observations(read(text)) == {("44", "2024-01-02 06:10"): -1.5}
    with pytest.raises(InputError, match="No column is air_temperature"):
        read(header.format("TMK") + "44;20240102;3;1.5;0;eor")


@pytest.mark.parametrize("order", [1, -1])
def test_dwd_current_reports_put_the_day_first(order):
    table = (
        "surface observations;Parameter description;cloud_cover_total;dry_bulb_temperature_at_2_meter_above_ground\n"
        "P0489;Unit;%;Grad C\nDatum;Uhrzeit (UTC);Wolkenbedeckung;Temperatur (2m)\n06.04.20;08:00;---;-3,1\n"
    )
    block = read("\n".join(";".join(line.split(";")[::order]) for line in table.splitlines()))
    assert observations(block) == {("P0489", "2020-04-06 08:00"): -3.1}


def test_verif_probabilities_are_not_percentiles():
    table = "# variable: {}\n# units: $^oC$\ndate hour leadtime location obs fcst p10 p90\n20240102 12 6 7 1 2 0.1 1\n"
    block = read(table.format("T"))
    assert forecasts(block) == {("2024-01-02 12", 6, 0, "7"): 2}
    assert observations(read(table.format("T"), role="truth")) == {("7", "2024-01-02 18:00"): 1}
    with pytest.raises(InputError, match="It holds 'Dewpoint'"):
        read(table.format("Dewpoint"))


@pytest.mark.long
def test_the_list_of_indian_stations(real_data):
    stations = read_stations(real_data / "stations-india.csv")
    assert (stations.size, stations.ids[0], stations.names[0], stations.elevation[0]) == (537, "42026", "Gulmarg", 2652)


def test_a_list_of_stations_as_people_write_it(tmp_path):
    path = tmp_path / "stations.csv"
    path.write_text(
        "Our sites\n\nID;Name;Lat;Lon;Height (ft)\n007;Ås;59,66;350,5;1.000\n8;;28°30'S;77°15'W;\n", "cp1252"
    )
    stations = read_stations(path)
    assert (stations.ids, stations.names) == (("007", "8"), ("Ås", "8"))
    np.testing.assert_allclose(
        [stations.latitude, stations.longitude, stations.elevation], [[59.66, -28.5], [-9.5, -77.25], [304.8, np.nan]]
    )


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        ("id,lat\na,1", "needs rows with id, latitude and longitude"),
        ("id,lat,lon\na,120,30", "swapped"),
        ("id,lat,lon,height\na,1,2,high", "'high' is not a number. Correct it, or leave it empty"),
        ("id,lat,lon\na,,30", "Line 2.*not a position"),
        ("id,lat,lon\na,1,2\nA,3,4", "Line 3.*two positions"),
    ],
)
def test_an_unusable_list_of_stations(tmp_path, text, complaint):
    (tmp_path / "stations.csv").write_text(text)
    with pytest.raises(InputError, match=complaint):
        read_stations(tmp_path / "stations.csv")


@pytest.mark.parametrize(("text", "expected"), SAMPLES.values(), ids=SAMPLES)
def test_a_networks_file_needs_no_setting(text, expected):
    for name, measure in expected.items():
        block = read(text, name, role="truth" * ("lead" in text.lower()) or None)
        found = [(time, f"{value:g} {block.units}") for (_, time), value in observations(block).items()]
        assert found == [(NOON, measure)], name


def test_the_stations_above_a_networks_header():
    sites = read(SAMPLES["KNMI"][0]).geometry
    assert (sites.ids, sites.names, sites.latitude[0]) == (("260",), ("De Bilt",), 52.1)
    assert read(SAMPLES["JMA"][0].encode("cp932")).geometry.ids == ("東京",)


@pytest.mark.long
def test_davis_weatherlink():
    text = (
        "\t\tTemp\tHi\tLow\tOut\tDew\tWind\tWind\tWind\tHi\tHi\tWind\tTHW\t\t\tRain\tIn \tIn\tIn \n"
        "Date\tTime\tOut\tTemp\tTemp\tHum\tPt.\tSpeed\tDir\tRun\tSpeed\tDir\tChill\tIndex\tBar  \tRain\tRate\tTemp\tHum\tDew\n"
        "7/15/24\t12:00 p\t61\t62\t60\t70\t51\t3\tSW\t1.5\t9\tWSW\t59\t58\t30.01\t0.02\t0.4\t72\t41\t47\n"
    )
    units = {"temperature": "F", "dew_point": "F", "wind_speed": "mph", "wind_gust": "mph", "precipitation": "in"}
    found = {
        name: values(read(text, name, units=units.get(name)))[0] for name in CORE_VARIABLES if name != "cloud_cover"
    }
    assert list(found.values()) == [61, 51, 70, 3, 9, 225, 30.01, 0.02]


def test_local_climatological_data_are_in_standard_time_and_have_special_reports():
    text = "STATION,DATE,REPORT_TYPE,HourlyDryBulbTemperature,HourlyPrecipitation\n" + "".join(
        f"1,2024-07-15T{row}\n" for row in ("03:53,FM-15,60,T", "04:20,FM-16,61s,0.10", "04:53,FM-15,62,0.25")
    )
    with pytest.raises(InputError, match="marked 'local'"):
        read(text, units="F")
    rain = read(text, "precipitation", units="in", time_zone="America/Los_Angeles")
    assert observations(rain) == {("1", "2024-07-15 11:53"): 0, ("1", "2024-07-15 12:53"): 0.25}
    assert values(read(text, units="F", time_zone="-08:00")) == [60, 62]


@pytest.mark.long
def test_model_output_statistics():
    text = "station,model,runtime,ftime,n_x,tmp,cld,wsp,p06,p12,q06,q12\nKAAA,GFS,2024-07-15 00:00,2024-07-15 12:00,,66,OV,7,5,9,0,1"
    assert [values(read(text, name)) for name in ("temperature", "cloud_cover", "wind_speed")] == [[66], [8], [7]]


@pytest.mark.long
@pytest.mark.parametrize("named", ["", " TOTAL INDEX OBS_SID OBS_LAT OBS_LON OBS_LVL OBS_ELV FCST OBS OBS_QC"])
def test_matched_pairs_of_met(named):
    text = (
        "VERSION MODEL FCST_LEAD FCST_VALID_BEG FCST_VALID_END FCST_VAR FCST_UNITS FCST_LEV OBS_UNITS INTERP_MTHD "
        f"INTERP_PNTS LINE_TYPE{named}\n"
    ) + "".join(
        f"V11 WRF 1080000 20240715_120000 20240715_120000 {line}\n"
        for line in (
            "TMP K Z2 C NEAREST 1 MPR 1 1 KDEN 39.8 -104.7 NA 1650 290.15 18 NA",
            "TMP K Z2 C BILIN 4 MPR 1 1 KDEN 39.8 -104.7 NA 1650 291 18 NA",
            "TMP K P500 K NEAREST 1 MPR 1 1 KDEN 39.8 -104.7 500 1650 260 261 NA",
            "TMP K Z2 K NEAREST 1 SL1L2 1 290 291 84390 84100 84681 1",
            "APCP_03 kg/m^2 A3 NA NEAREST 1 MPR 1 1 KDEN 39.8 -104.7 NA 1650 1.5 2 NA",
        )
    )
    assert forecasts(read(text)) == {("2024-07-11 00", 108, 0, "KDEN"): 290.15}
    assert observations(read(text, role="truth")) == {("KDEN", NOON): 291.15}
    assert read(text, "precipitation").periods.tolist() == [3 * 3600]


def test_isds_list_of_stations(tmp_path):
    (path := tmp_path / "isd-history.csv").write_text(
        '"USAF","WBAN","STATION NAME","CTRY","ICAO","LAT","LON","ELEV(M)"\n"010010","99999","A","NO","ENJA","+70.9","-008.7","+0009.0"\n'
        '"010020","99999","B","NO","","+80.0","+016.2","-0999.0"\n"999999","00123","C","US","","+40.0","-100.0",""\n'
    )
    assert read_stations(path).ids == ("010010", "010020", "999999-00123")
