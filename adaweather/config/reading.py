"""Settings that decide what a file leaves open."""

from adaweather.config.base import Section


class FileOptions(Section):
    variable: str | None = None
    units: str | None = None
