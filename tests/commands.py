"""Runs the `adaweather` command: installed, as a user would, or in this process, which is quick."""

import os
import subprocess
import sys
from functools import cache
from pathlib import Path

import typer.testing

from app.cli import cli

ADAWEATHER = str(Path(sys.executable).with_name("adaweather"))

# The runner would build the whole command line anew for each call, which is a quarter of a small command's time.
typer.testing._get_command = cache(typer.testing._get_command)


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
    result = typer.testing.CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False, env=env)
    assert result.exit_code == 0 or not check, result.output
    return result
