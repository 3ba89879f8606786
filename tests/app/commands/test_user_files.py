"""The layouts that users have reported, each through `adaweather inspect`."""

import csv
import json

import pytest

from adaweather.errors import InputError
from tests.commands import invoke
from tests.conftest import REAL_DATA

EXPECTED = REAL_DATA / "user-files" / "expected.tsv"
ROWS = list(csv.DictReader(EXPECTED.read_text().splitlines(), delimiter="\t")) if EXPECTED.exists() else []


@pytest.mark.long
@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["file"])
def test_a_users_file_gives_the_right_value_or_is_refused(real_data, row):
    arguments = real_data / "user-files" / row["file"], *([] if row["where"] == "-" else row["where"].split())
    if row["outcome"] == "refuse":
        with pytest.raises(InputError, match=r"not instants|no station"):
            invoke("inspect", *arguments)
        return
    report = json.loads(invoke("inspect", *arguments, "--json").stdout)
    values = [point["value"] for point in report["points"] if point["valid_time"] == row["valid_time"][:-1] + ":00Z"]
    assert (report["holds"], values) == (row["holds"], [pytest.approx(float(row["kelvin"]), abs=0.0051)])
