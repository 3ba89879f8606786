"""Runs the installed `adaweather` command as a user would."""

import os
import subprocess
import sys
from pathlib import Path

ADAWEATHER = str(Path(sys.executable).with_name("adaweather"))


def adaweather(*arguments, cwd=None, env=None, check=True):
    """Runs a command to its end. With `check=False` it may fail, but never with a traceback."""
    result = subprocess.run(
        [ADAWEATHER, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {"COLUMNS": "200"} | (env or {}),
        capture_output=True,
        text=True,
        timeout=600,
        check=False,
    )
    assert "Traceback" not in result.stderr, result.stderr
    assert result.returncode == 0 or not check, result.stderr
    return result
