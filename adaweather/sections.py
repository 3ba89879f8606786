"""The building blocks of every settings model."""

import re
from datetime import datetime, timedelta
from pathlib import Path
from typing import Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    PlainSerializer,
    StringConstraints,
    ValidationInfo,
    model_validator,
)

from adaweather.errors import InputError, suggest
from adaweather.times import as_utc, format_duration, parse_duration

WINDOWS_PATHS = r"Write a Windows path in single quotes, as in 'C:\data\new'."


class Section(BaseModel):
    """A frozen table of the configuration, which answers a typo with the nearest right key."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, validate_default=True)

    @model_validator(mode="before")
    @classmethod
    def _name_typos(cls, given: Any) -> Any:
        if not isinstance(given, dict):
            return given
        for key in given:
            if key not in cls.model_fields:
                raise ValueError(f"unknown key {key!r}. {suggest(key, cls.model_fields)}")
        return given


def _to_duration(value: Any) -> timedelta:
    try:
        return value if isinstance(value, timedelta) else parse_duration(str(value))
    except InputError as error:
        raise ValueError(str(error)) from None


def _refuse_number(value: Any) -> Any:
    """Pydantic would take it as seconds since 1970."""
    if re.fullmatch(r"[\d.]+", str(value)):
        raise ValueError(f"'{value}' is a number. Write a time as 2024-05-01 or 2024-05-01T12:00:00Z.")
    return value


def _check_name(name: str) -> str:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,63}", name):
        raise ValueError(
            "a name has up to 64 letters, digits and the signs _ . -, and starts with a letter or a digit."
        )
    return name


def _anchor(location: str, info: ValidationInfo) -> str:
    if re.search(r"[\x00-\x1f]", location):
        raise ValueError(f"it holds a control character. {WINDOWS_PATHS}")
    if "://" in location:
        return location
    return str(Path((info.context or {}).get("folder", ".")) / Path(location).expanduser())


Duration = Annotated[timedelta, BeforeValidator(_to_duration), PlainSerializer(format_duration)]
Time = Annotated[datetime, BeforeValidator(_refuse_number), AfterValidator(as_utc)]
Name = Annotated[str, AfterValidator(_check_name)]
"""The name of a product or an expert: safe in a path, a URL and a NetCDF variable."""
Location = Annotated[str, StringConstraints(min_length=1), AfterValidator(_anchor)]
"""A URL, or a path. A relative path starts at the folder of the configuration file."""
