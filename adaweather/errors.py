"""Errors that a user can cure. Each message names the cause and the cure."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class AdaWeatherError(Exception):
    """Shown as it is, with no traceback."""


class InputError(AdaWeatherError):
    """A file, a setting or a request that cannot be used as it stands."""


class MissingVariableError(InputError):
    """A sound file that does not hold what was asked for, which is normal where there are several variables."""


class NotFoundError(AdaWeatherError):
    """A product, place or run that the store does not hold."""


class UnavailableError(AdaWeatherError):
    """A database, disk, bucket or feed that failed. The same work may succeed later."""


def suggest(name: str, known: Iterable[str]) -> str:
    """A sentence that offers the nearest known name, or else the first few."""
    names = {candidate.casefold(): candidate for candidate in known}
    if nearest := difflib.get_close_matches(name.casefold(), names, n=1):
        return f"Did you mean {names[nearest[0]]!r}?"
    if not names:
        return "There are none."
    more = f" and {len(names) - 12} more" if len(names) > 12 else ""
    return f"Choose from: {', '.join(list(names.values())[:12])}{more}."


def require(module: str, *, extra: str, purpose: str) -> ModuleType:
    """Import an optional dependency, or name the extra that brings it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the '{extra}' extra. In the checkout, run: pip install '.[{extra}]'"
        ) from error
