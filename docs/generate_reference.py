"""Writes reference.md from the commands' help and the settings' docstrings. Run it as `make reference`."""

import ast
import inspect
import json
from collections import Counter
from collections.abc import Iterator
from datetime import timedelta
from itertools import pairwise
from pathlib import Path
from typing import Any, Literal, get_args, get_origin

from pydantic.fields import FieldInfo
from typer.main import get_command

from adaweather.config.settings import Settings
from adaweather.sections import Section
from adaweather.times import format_duration
from app.cli import TASKS, cli

PAGE = Path(__file__).with_name("reference.md")

_INTRODUCTION = """# Reference

Every [command](#commands) and [key](#keys). A key's value is its default, and `*` is any source.
`make reference` writes this page from the code.
"""
_SHARED_FROM = 3

Uses = dict[type[Section], list[tuple[type[Section], str]]]
"""For each section, the sections that hold it and the key under which they do."""


def write_page() -> str:
    return "\n".join([_INTRODUCTION, "## Commands\n", *_commands(), "\n## Keys", *_sections(), ""])


def _commands() -> Iterator[str]:
    """An option that many commands have stands once."""
    root = get_command(cli).commands
    tasks = {task: [each for name in names for each in _leaves(name, root[name])] for task, names in TASKS.items()}
    uses = Counter(_option(each) for own in tasks.values() for _, command in own for each in _options(command))
    shared = [option for option, number in uses.items() if number >= _SHARED_FROM]
    yield "Where they apply:"
    yield from (f"- {option}" for option in shared)
    for task, own in tasks.items():
        yield f"\n### {task}"
        for name, command in own:
            yield _headline(name, command)
            yield from (f"  - {option}" for option in map(_option, _options(command)) if option not in shared)


def _headline(name: str, command: Any) -> str:
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    usage = " ".join([name, *map(_argument, arguments)])
    meanings = (f"`{_argument(each).strip('[.]')}`: {each.help}" for each in arguments if each.help)
    return " ".join([f"- **`{usage}`**", _one_line(command.help), *meanings])


def _leaves(name: str, command: Any) -> Iterator[tuple[str, Any]]:
    if not hasattr(command, "commands"):
        yield name, command
    for part, each in getattr(command, "commands", {}).items():
        yield from _leaves(f"{name} {part}", each)


def _options(command: Any) -> list[Any]:
    return [each for each in command.params if each.param_type_name == "option" and not each.hidden]


def _argument(argument: Any) -> str:
    name = (argument.metavar or argument.name.upper()).strip("[.]") + "..." * (argument.nargs < 0)
    return name if argument.required else f"[{name}]"


def _option(option: Any) -> str:
    shown = option.metavar or option.display_type(None).strip("<>")
    value = shown if not option.is_flag and (option.metavar or "|" in shown) else ""
    default = "" if option.is_flag or option.default in (None, "", (), []) else f"(default {option.default})"
    usage = f"{'/'.join(option.opts[:1] + option.secondary_opts)} {value}".strip()
    return " ".join(filter(None, [f"`{usage}`", "(required)" * option.required, default, option.help]))


def _sections() -> Iterator[str]:
    """A section that is used in several places stands once, and one that extends another has only its own keys."""
    uses: Uses = {}
    _find_uses(Settings, uses)
    yield from _keys(Settings)
    for section in uses:
        yield f"\n### {', '.join(f'`{path}`' for path in _paths(section, uses))}"
        yield from [_one_line(section.__doc__)] if section.__doc__ else []
        yield from _keys(section)


def _find_uses(owner: type[Section], uses: Uses) -> None:
    for name in _own_keys(owner):
        for held, suffix in _sections_in(owner.model_fields[name].annotation):
            for section in filter(_is_section, reversed(held.__mro__)):
                is_new = section not in uses
                uses.setdefault(section, []).append((owner, name + suffix))
                if is_new:
                    _find_uses(section, uses)


def _sections_in(annotation: Any, suffix: str = "") -> Iterator[tuple[type[Section], str]]:
    if _is_section(annotation):
        yield annotation, suffix
    for each in get_args(annotation):
        yield from _sections_in(each, suffix + ".NAME" * (get_origin(annotation) is dict))


def _is_section(annotation: Any) -> bool:
    return isinstance(annotation, type) and issubclass(annotation, Section) and annotation is not Section


def _paths(section: type[Section], uses: Uses) -> Iterator[str]:
    for owner, key in uses[section]:
        above = [] if owner is Settings else list(_paths(owner, uses))
        yield ".".join([*(["*"] if above[1:] else above), key])


def _own_keys(section: type[Section]) -> dict[str, str]:
    """Each with its docstring."""
    body = ast.parse(inspect.getsource(section)).body[0].body
    return {
        line.target.id: _one_line(after.value.value) if isinstance(after, ast.Expr) else ""
        for line, after in pairwise([*body, None])
        if isinstance(line, ast.AnnAssign) and line.target.id in section.model_fields
    }


def _keys(section: type[Section]) -> Iterator[str]:
    """A docstring that starts with "These" is also that of the keys before it which have none."""
    waiting = []
    for name, text in _own_keys(section).items():
        field = section.model_fields[name]
        if not text and any(_sections_in(field.annotation)):
            continue
        if text and waiting and not text.startswith("These"):
            break
        waiting.append(_key(name, field))
        if text:
            yield f"- {', '.join(waiting)} {text}"
            waiting = []
    if waiting:
        raise ValueError(f"Give {waiting[0]} of {section.__name__} a docstring.")


def _key(name: str, field: FieldInfo) -> str:
    default = format_duration(field.default) if isinstance(field.default, timedelta) else field.default
    has_default = isinstance(default, str | int | float | tuple) and default not in ("", ())
    written = f"{name} = {json.dumps(default)}" if has_default else name
    choices = "|".join(_choices(field.annotation))
    return f"`{written}`" + " (required)" * field.is_required() + f" (`{choices}`)" * ("|" in choices)


def _choices(annotation: Any) -> list[str]:
    if get_origin(annotation) is Literal:
        return list(get_args(annotation))
    return [choice for each in get_args(annotation) for choice in _choices(each)]


def _one_line(text: str) -> str:
    return " ".join(text.split())


if __name__ == "__main__":
    PAGE.write_text(write_page(), encoding="utf-8")
