"""The manual's pages, and the code in them."""

import re
from pathlib import Path

ROOT = Path(__file__).parents[3]
PAGES = {path.name: path.read_text(encoding="utf-8") for path in (ROOT / "README.md", *sorted(ROOT.glob("docs/*.md")))}
SERVER = re.compile(r"(?:http://)?(?:127\.0\.0\.1|localhost):\d+")
GENERATED = "adaweather_client"


def blocks(text, language):
    """Those that ask our server."""
    return [block for block in re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL) if SERVER.search(block)]


def run_script(script, client):
    """Returns its variables."""
    variables = {}
    exec(SERVER.sub(client.address, script), variables)
    return variables
