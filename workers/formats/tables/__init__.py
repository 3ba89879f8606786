"""Station observations and forecasts in text files and spreadsheets."""

from workers.formats.tables.reader import Table
from workers.formats.tables.stations import read_stations

__all__ = ["Table", "read_stations"]
