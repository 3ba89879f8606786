"""Settings that decide what a table of station readings leaves open."""

from datetime import timedelta

from adaweather.config.base import Duration, Section


class TableOptions(Section):
    window: Duration = timedelta(minutes=30)
    """How far from a valid time a reading may be and still count for it."""
