"""The US Climate Reference Network, whose files have no header."""

import re
from functools import partial

from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.layout.sheet import Sheet
from workers.formats.tables.layout.spaces import full_rows, split_at_spaces

LEGEND = {
    "t_calc|air_temperature": "temperature (degC)", "t_hr_avg": "mean temperature 1h (degC)",
    "t_(max|min)": r"\1 temperature 1h (degC)", "t_daily_(max|min|avg)": r"\1 temperature 24h (degC)",
    "t_daily_mean": "midrange", "p_calc": "rain 1h (mm)", "precipitation": "rain 5min (mm)",
    "p_daily_calc": "rain 24h (mm)", "rh_hr_avg|relative_humidity": "rh (%)", "rh(_hr_avg)?_flag": "rh flag",
    "wind_1_5": "wind (m/s)",
}  # fmt: skip
_TIMED = "WBANNO UTC_DATE UTC_TIME - - CRX_VN LONGITUDE LATITUDE "
_HEADERS = {
    # By the number of cells: five minutes, hours and days. A dash is a column that no product needs.
    23: _TIMED + "AIR_TEMPERATURE PRECIPITATION" + " -" * 5 + " RELATIVE_HUMIDITY RH_FLAG - - - - WIND_1_5 WIND_FLAG",
    38: _TIMED + "T_CALC T_HR_AVG T_MAX T_MIN P_CALC" + " -" * 13 + " RH_HR_AVG RH_HR_AVG_FLAG" + " -" * 10,
    28: "WBANNO LST_DATE CRX_VN LONGITUDE LATITUDE T_DAILY_MAX T_DAILY_MIN T_DAILY_MEAN T_DAILY_AVG P_DAILY_CALC"
    + " -" * 18,
}
_RECORD = re.compile(r"\s*(\d{4,5} +\d{8}( +\d{1,4} +\d{8} +\d{1,4})? +\S+ +-?\d+\.\d+ +-?\d+\.\d+ .*)")


def sheet_of(text: str) -> Sheet | None:
    record = _RECORD.match(text[:1000])
    if not (header := record and _HEADERS.get(len(record[1].split()))):
        return None
    headings = [Heading(index, name.strip("-")) for index, name in enumerate(header.split())]
    return Sheet("", [], headings, partial(full_rows, partial(split_at_spaces, text), len(headings)))
