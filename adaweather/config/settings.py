"""A deployment's settings, and how they are read."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any, Self

from pydantic import Field, PrivateAttr, ValidationError, ValidationInfo, field_validator, model_validator

from adaweather.config.environment import apply_variables
from adaweather.config.feeds import FeedSettings
from adaweather.config.operations import RetentionSettings, WorkerSettings
from adaweather.config.product import ProductSettings
from adaweather.config.server import ServerSettings
from adaweather.errors import InputError, suggest
from adaweather.sections import WINDOWS_PATHS, Location, Name, Section

FILE_NAME = "adaweather.toml"
CONFIG_VARIABLE = "ADAWEATHER_CONFIG"


class StoreSettings(Section):
    database: Location = "data/adaweather.db"
    """An SQLite file, or `postgresql://user@host/name`."""
    arrays: Location = "data/arrays"
    """A folder, or `s3://bucket/prefix` with the usual `AWS_*` variables."""

    @field_validator("database")
    @classmethod
    def _as_url(cls, database: str, _: ValidationInfo) -> str:
        return database if "://" in database else f"sqlite:///{database}"


class Settings(Section):
    store: StoreSettings = Field(default={}, validate_default=True)
    server: ServerSettings = Field(default={}, validate_default=True)
    worker: WorkerSettings = Field(default={}, validate_default=True)
    retention: RetentionSettings = Field(default={}, validate_default=True)
    feeds: FeedSettings = Field(default={}, validate_default=True)
    products: dict[Name, ProductSettings] = Field(default_factory=dict)
    default_product: Name | None = None
    """The one that is meant where a request or a command names none."""
    _set_aside: dict[str, str] = PrivateAttr(default_factory=dict)

    @property
    def set_aside(self) -> dict[str, str]:
        """The products whose own settings cannot be used, each with the reason."""
        return self._set_aside

    @model_validator(mode="after")
    def _share_feeds(self) -> Self:
        for product in self.products.values():
            product._feeds = self.feeds
        return self

    def require_products(self) -> None:
        if not self.products:
            raise InputError("The configuration has no product. `adaweather init` writes one.")

    def choose_product(self, name: str | None) -> str:
        """The name of the product meant, which may be left out where there is only one, or a default."""
        self.require_products()
        name = name or self.default_product
        if name in self.set_aside:
            raise InputError(self.set_aside[name])
        if name is None and len(self.products) == 1 and not self.set_aside:
            return next(iter(self.products))
        if name is None:
            raise InputError(f"Name a product with --product. {suggest('', [*self.products, *self.set_aside])}")
        if name not in self.products:
            raise InputError(f"There is no product {name!r}. {suggest(name, self.products)}")
        return name


def load_settings(path: Path | None = None, *, required: bool = True) -> Settings:
    """Read `./adaweather.toml` or `path`, and lay the `ADAWEATHER_SECTION__KEY` variables over it.

    A file that is named must exist. The default one need not, unless it is `required`.
    """
    file = path or Path(FILE_NAME)
    written = _read_toml(file) if path or required or file.exists() else {}
    settings = parse_settings(apply_variables(written, Settings), file)
    names = [*settings.products, *settings.set_aside]
    if (name := settings.default_product) and name not in names:
        raise InputError(f"default_product in {file} is {name!r}, which is no product. {suggest(name, names)}")
    return settings


def settings_before(path: Path) -> Settings:
    """What the variables alone say, with no product, while the file at `path` is yet to be written."""
    return parse_settings(apply_variables({}, Settings) | {"products": {}}, path)


def parse_settings(values: dict[str, Any], path: Path) -> Settings:
    """Validate settings as if they stood in the file at `path`. Faulty products are set aside, if others are sound."""
    try:
        return Settings.model_validate(values, context={"folder": path.resolve().parent})
    except ValidationError as error:
        places = {fault["loc"][:2] for fault in error.errors()}
        faulty = {place[1] for place in places if len(place) == 2 and place[0] == "products"}
        if len(faulty) < len(places) or len(faulty) == len(values["products"]):
            raise InputError(f"{path} cannot be used:\n{describe_faults(error)}") from None
    settings = parse_settings(
        values | {"products": {name: each for name, each in values["products"].items() if name not in faulty}}, path
    )
    for name in sorted(map(str, faulty)):
        try:
            parse_settings({"products": {name: values["products"][name]}}, path)
        except InputError as error:
            settings.set_aside[name] = str(error)
    return settings


def describe_faults(error: ValidationError) -> str:
    """One line for each fault, with its key. Values are left out, since they may be secrets."""
    return "\n".join(
        f"  {'.'.join(map(str, fault['loc'])) or 'top level'}: {fault['msg'].removeprefix('Value error, ')}"
        for fault in error.errors()
    )


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        raw = path.read_bytes()
        text = raw.decode(json.detect_encoding(raw))  # UTF-8, 16 or 32, by the byte-order mark or the zero bytes
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except FileNotFoundError:
        raise InputError(f"There is no {path}. Make one with `adaweather init`, or name one with --config.") from None
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"Line {line} of {path} is not UTF-8. Save the file as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not valid TOML: {error}. {_advise(text, error)}".strip()) from None


def _advise(text: str, error: tomllib.TOMLDecodeError) -> str:
    if re.search("Unescaped|hex value", str(error)):
        return WINDOWS_PATHS
    if re.search(r"^\s*(```|~~~)", text, re.MULTILINE):
        return "It has the fence of a Markdown code block. Delete the lines that start with ``` or ~~~."
    pasted = re.search("[\u00a0\u201c\u201d]", text)
    return "The file has curly quotes or no-break spaces. Retype them as plain ones." if pasted else ""
