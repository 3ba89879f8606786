import re
import tomllib
from pathlib import Path
from typing import get_args

import pytest
from pydantic import BaseModel
from typer.main import get_command

from adaweather.config.settings import Settings, parse_settings
from app.cli import cli

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text() for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}
MANUAL = "\n".join(PAGES.values())


def keys_of(annotation):
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        return {key for name, field in annotation.model_fields.items() for key in {name} | keys_of(field.annotation)}
    return {key for argument in get_args(annotation) for key in keys_of(argument)}


def anchors_of(text):
    return {
        re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
        for title in re.findall(r"^#+ (.+)", text, re.MULTILINE)
    }


def test_every_setting_is_in_the_manual():
    assert not {key for key in keys_of(Settings) if not re.search(rf"[`.\[]{key}\b", MANUAL)}


def test_every_command_is_in_the_manual():
    assert not {name for name in get_command(cli).commands if not re.search(rf"(adaweather |`){name}\b", MANUAL)}


@pytest.mark.parametrize("page", ["configuration.md", "tutorial.md"])
def test_the_first_example_is_a_whole_configuration(page):
    example = re.findall(r"```toml\n(.*?)```", PAGES[ROOT / "docs" / page], re.DOTALL)[0]
    assert parse_settings(tomllib.loads(example), Path(page)).products


def test_every_link_leads_somewhere():
    broken = []
    for page, text in PAGES.items():
        for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", text):
            target = (page.parent / file).resolve() if file else page
            if not target.exists() or (anchor and anchor not in anchors_of(PAGES[target])):
                broken.append(f"{page.name}: {file}#{anchor}")
    assert not broken
