import re
import runpy
import tomllib
from pathlib import Path

import pytest

from adaweather.config.settings import parse_settings

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text() for path in (ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md")))}


def anchors_of(text):
    return {
        re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-")
        for title in re.findall(r"^#+ (.+)", text, re.MULTILINE)
    }


def test_the_reference_is_what_the_code_says():
    written = runpy.run_path(str(ROOT / "docs" / "generate_reference.py"))["write_page"]()
    assert PAGES[ROOT / "docs" / "reference.md"] == written, "Run `make reference`."


@pytest.mark.parametrize("page", ["configuration.md", "tutorial.md", "variables.md"])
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
