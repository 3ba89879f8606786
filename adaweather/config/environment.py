"""The variables that override the configuration file: `ADAWEATHER_SERVER__PORT` sets `server.port`."""

import json
import os
from typing import Any

from pydantic import BaseModel

from adaweather.errors import InputError, suggest

_PREFIX = "ADAWEATHER_"


def apply_variables(written: dict[str, Any], model: type[BaseModel]) -> dict[str, Any]:
    """A list or a table is written as JSON. All else stays text, which `model` then converts."""
    for variable, text in sorted(os.environ.items()):
        if not variable.upper().startswith(_PREFIX):
            continue
        keys = variable[len(_PREFIX) :].lower().split("__")
        if keys[0] in model.model_fields:
            written = _with_value(written, keys, _parse(variable, text))
        elif not text.startswith("tcp://"):  # Kubernetes sets such variables for a service that has our name
            _refuse_misspelling(variable, keys, model)
    return written


def _parse(variable: str, text: str) -> Any:
    try:
        return json.loads(text) if text.lstrip().startswith(("[", "{")) else text
    except ValueError as error:
        raise InputError(f'{variable} is not valid JSON: {error}. Write a list as ["a", "b"].') from None


def _with_value(table: Any, keys: list[str], value: Any) -> Any:
    if not keys:
        return value
    table = table if isinstance(table, dict) else {}
    # A variable's name can hold neither a hyphen, a dot nor, portably, a letter's case.
    key = next((key for key in table if key.lower().replace("-", "_").replace(".", "_") == keys[0]), keys[0])
    return table | {key: _with_value(table.get(key), keys[1:], value)}


def _refuse_misspelling(variable: str, keys: list[str], model: type[BaseModel]) -> None:
    """A variable that was meant as a setting must not be passed over in silence."""
    if len(keys) > 1:
        raise InputError(f"{variable} names no section of the configuration. {suggest(keys[0], model.model_fields)}")
    section, _, key = keys[0].partition("_")
    if section in model.model_fields and key in getattr(model.model_fields[section].annotation, "model_fields", ()):
        raise InputError(f"{variable} needs two underscores: {_PREFIX}{section.upper()}__{key.upper()}.")
