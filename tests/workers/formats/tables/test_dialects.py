import re
import subprocess
import sys
from pathlib import Path

import pytest

from adaweather.errors import InputError
from adaweather.units import convert
from adaweather.variable import CORE_VARIABLES
from tests.workers.formats.tables.dialects import write_table
from tests.workers.formats.tables.reading import observations, read

SEEDS = range(60)


def outcome(seed):
    content, variable, settings, expected = write_table(seed)
    try:
        block = read(content, variable, **settings)
    except InputError as error:
        # Only a local clock without its zone leaves anything open.
        if re.search(r"marked 'local'.*table\.time_zone", str(error)):
            return "refused"
        raise
    found = {
        key: convert(value, block.units, CORE_VARIABLES[variable].units) for key, value in observations(block).items()
    }
    assert found == pytest.approx(expected, abs=1e-3), seed
    return "equal"


def test_a_few_dialects():
    assert "equal" in list(map(outcome, SEEDS[:4]))


@pytest.mark.long
def test_one_table_reads_the_same_in_any_dialect_or_is_refused_with_the_cause():
    outcomes = list(map(outcome, SEEDS))

    assert outcomes.count("equal") > 0.8 * len(outcomes)


@pytest.mark.long
def test_damage_gives_no_traceback_and_no_hang():
    command = [sys.executable, "-m", "tests.workers.formats.tables.fuzzing", "0", "80"]
    result = subprocess.run(command, cwd=Path(__file__).parents[4], capture_output=True, text=True, check=False)

    assert (result.returncode, result.stderr) == (0, "")
