"""The repository's deployment files, read as their tools would."""

import json
import re
from pathlib import Path

import yaml

ROOT = Path(__file__).parents[2]


def read_compose(**variables):
    """With `${NAME:-default}` and `${NAME:?message}` filled in. The second raises KeyError if it is not given."""

    def fill(match):
        name, kind, default = match.groups()
        return variables[name] if kind == "?" else variables.get(name, default)

    return yaml.safe_load(re.sub(r"\$\{(\w+):([-?])([^}]*)\}", fill, (ROOT / "docker-compose.yml").read_text()))


def read_stage(target):
    """The instructions of a Dockerfile's stage and of those that it builds on, as pairs."""
    stages = {}
    for line in (ROOT / "Dockerfile").read_text().replace("\\\n", " ").splitlines():
        word, _, rest = line.partition(" ")
        if word == "FROM":
            base, _, name = rest.split()
            stages[name] = current = list(stages.get(base, []))
        elif stages and word.isupper():
            current.append((word, rest))
    return stages[target]


def image_environment(target):
    pairs = [pair for word, rest in read_stage(target) if word == "ENV" for pair in rest.split()]
    return dict(pair.split("=", 1) for pair in pairs if not pair.startswith("PATH="))


def image_command(target, instruction):
    """The arguments of its ENTRYPOINT, CMD or HEALTHCHECK."""
    text = dict(read_stage(target))[instruction]
    return json.loads(text[text.index("[") :])
