"""Runs the `adaweather` command: installed, as a user would, or in this process, which is quick."""

import os
import subprocess
import sys
from pathlib import Path

from typer.testing import CliRunner

from app.cli import cli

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


def invoke(*arguments, env=None, check=True):
    """Runs a command in this process. Errors are raised. With `check=False` it may exit with another status than 0."""
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False, env=env)
    assert result.exit_code == 0 or not check, result.output
    return result
