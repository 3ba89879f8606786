"""A deployment's settings, and how they are read."""

import codecs
import tomllib
from pathlib import Path
from typing import Any

from pydantic import Field, ValidationError, ValidationInfo, field_validator
from pydantic_settings import BaseSettings, EnvSettingsSource, SettingsConfigDict, SettingsError

from adaweather.config.base import Location, Name, Section
from adaweather.config.operations import RetentionSettings, WorkerSettings
from adaweather.config.product import ProductSettings
from adaweather.config.server import ServerSettings
from adaweather.errors import InputError, suggest

FILE_NAME = "adaweather.toml"
ENVIRONMENT_PREFIX = "ADAWEATHER_"
CONFIG_VARIABLE = f"{ENVIRONMENT_PREFIX}CONFIG"


class StoreSettings(Section):
    database: Location = "data/adaweather.db"
    """An SQLAlchemy URL, or the path of an SQLite file."""
    arrays: Location = "data/arrays"
    """A folder, or `s3://bucket/prefix`."""

    @field_validator("database")
    @classmethod
    def _as_url(cls, database: str, _: ValidationInfo) -> str:
        return database if "://" in database else f"sqlite:///{database}"


class Settings(Section):
    store: StoreSettings = Field(default={})
    server: ServerSettings = Field(default={})
    worker: WorkerSettings = Field(default={})
    retention: RetentionSettings = Field(default={})
    products: dict[Name, ProductSettings] = Field(default_factory=dict)

    def choose_product(self, name: str | None) -> str:
        """The name of the product meant, which may be left out where there is only one."""
        if name is None and len(self.products) == 1:
            return next(iter(self.products))
        if name is None:
            raise InputError(f"Name a product with --product. {suggest('', self.products)}")
        if name not in self.products:
            raise InputError(f"There is no product {name!r}. {suggest(name, self.products)}")
        return name


def load_settings(path: Path | None = None) -> Settings:
    """Read `./adaweather.toml` or `path`, and lay the `ADAWEATHER_SECTION__KEY` variables over it."""
    path = path or Path(FILE_NAME)
    return parse_settings(_overlay(_read_toml(path), _read_environment()), path)


def parse_settings(values: dict[str, Any], path: Path) -> Settings:
    """Validate settings as if they stood in the file at `path`."""
    try:
        return Settings.model_validate(values, context={"folder": path.resolve().parent})
    except ValidationError as error:
        raise InputError(f"{path} cannot be used:\n{describe_faults(error)}") from None


def describe_faults(error: ValidationError) -> str:
    """One line for each fault, with its key. Values are left out, since they may be secrets."""
    return "\n".join(
        f"  {'.'.join(map(str, fault['loc'])) or 'top level'}: {fault['msg'].removeprefix('Value error, ')}"
        for fault in error.errors()
    )


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        utf16 = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        text = raw.decode("utf-16" if utf16 else "utf-8-sig")
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except FileNotFoundError:
        raise InputError(f"There is no {path}. Make one with `adaweather init`, or name one with --config.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} of {path} is not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None


class _Environment(BaseSettings):
    model_config = SettingsConfigDict(env_prefix=ENVIRONMENT_PREFIX, env_nested_delimiter="__")

    store: StoreSettings
    server: ServerSettings
    worker: WorkerSettings
    retention: RetentionSettings
    products: dict[str, ProductSettings]


def _read_environment() -> dict[str, Any]:
    try:
        return EnvSettingsSource(_Environment)()
    except SettingsError as error:
        raise InputError(f"An {ENVIRONMENT_PREFIX}* variable is not valid JSON: {error}.") from None


def _overlay(base: dict[str, Any], overrides: dict[str, Any]) -> dict[str, Any]:
    # A variable's name can hold neither a hyphen nor, portably, a letter's case.
    spelled = {key.lower().replace("-", "_"): key for key in base}
    merged = dict(base)
    for name, value in overrides.items():
        key = spelled.get(name, name)
        nested = isinstance(value, dict) and isinstance(base.get(key), dict)
        merged[key] = _overlay(base[key], value) if nested else value
    return merged
