"""Every request in the manual is made, against simulated India."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import pytest

from app.demo import PLACES
from tests.app.api.manual import GENERATED, PAGES, SERVER, blocks, run_script
from tests.app.api.serving import api, bearer
from tests.app.api.worlds import copy_of

CURL = re.compile(r"^[$ ]*(curl .*)", re.MULTILINE)
INLINE = re.compile(r"`(?:(GET|POST) )?(/(?:v1/|edr|healthz|readyz|metrics|docs|openapi)[^` ]*)`")


def commands(text):
    """The words of each `curl` that asks our server, up to any pipe or redirection."""
    lines = (line for line in CURL.findall(text.replace("\\\n", " ")) if SERVER.search(line))
    return [shlex.split(re.split(r" [|>] ", line)[0], comments=True) for line in lines]


def pages_with(find):
    return pytest.mark.parametrize("page", [name for name, text in PAGES.items() if find(text)])


def scripts(text):
    """The generated client has to be made first, and is run with the recipes."""
    return [script for script in blocks(text, "python") if GENERATED not in script]


@pytest.fixture(scope="module")
def site(tmp_path_factory, india_folder_site):
    return copy_of(india_folder_site, tmp_path_factory.mktemp("manual") / "site")


@pytest.fixture(scope="module")
def client(site):
    with api(site) as client:
        client.key = bearer(site)["Authorization"].split()[1]
        yield client


@pages_with(commands)
def test_each_curl_command_succeeds(client, page, tmp_path):
    for written in commands(PAGES[page]):
        for upload in (word[1:] for word in written if word.startswith("@")):
            (tmp_path / Path(upload).name).write_bytes(b"queued, and never read")
        words = [SERVER.sub(client.address, word).replace("$KEY", client.key) for word in written]
        words = [word.replace(f"product={PLACES}&", "") for word in words]  # only the demo has a second product
        assert all(word.startswith(client.address) for word in words if "://" in word)
        options = ["--noproxy", "*", "--silent", "--write-out", "\n%{http_code}"]
        output = subprocess.run([*words, *options], cwd=tmp_path, capture_output=True, text=True, check=True).stdout
        assert output.splitlines()[-1] in ("200", "202", "304"), (words, output)


@pages_with(INLINE.search)
def test_each_route_in_the_text_exists_and_each_whole_request_succeeds(client, page):
    routes = client.read("/openapi.json")["paths"]
    for method, path in INLINE.findall(PAGES[page]):
        if path.endswith(("...", "…", "*")):
            assert any(route.startswith(path.rstrip(".…*")) for route in routes), path
        elif "?" in path or (path not in routes and "{" not in path):
            assert client.get(path).status_code == 200, path
        else:
            assert (method.lower() or next(iter(routes[path]))) in routes[path], path


@pages_with(scripts)
def test_each_python_client_prints_an_answer(client, page, capsys):
    for script in scripts(PAGES[page]):
        run_script(script, client)
        assert "2024-01-" in capsys.readouterr().out


def test_the_sample_answer_has_the_fields_of_a_real_one(client):
    sample = re.search(r"```json\n(.*?)```", PAGES["api.md"], re.DOTALL)[1]
    shown, real = json.loads(sample), client.read("/v1/forecast?place=Delhi")
    for part in (lambda answer: answer, lambda answer: answer["location"], lambda answer: answer["steps"][0]):
        assert part(shown).keys() == part(real).keys()
