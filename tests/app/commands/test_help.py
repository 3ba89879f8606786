import re
from importlib.metadata import version

from typer.main import get_command

from app.cli import TASKS, cli
from tests.commands import adaweather, invoke


def test_every_command_is_listed_under_its_task_with_the_first_steps_first():
    listed = [name for names in TASKS.values() for name in names]
    assert sorted(listed) == sorted(get_command(cli).commands)
    shown = invoke("--help", env={"COLUMNS": "200"}).stdout
    assert re.findall(r"^│ ([a-z][\w-]*) ", shown, re.MULTILINE) == listed
    assert re.findall(r"╭─ (.+?) ─", shown) == ["Options", *TASKS]


def test_no_flag_shows_a_type():
    for command in (["--help"], ["backtest", "--help"], ["withdraw", "run", "--help"]):
        assert "<bool>" not in invoke(*command).stdout


def test_the_version_is_the_packages():
    assert adaweather("--version").stdout == f"adaweather {version('adaweather')}\n"
