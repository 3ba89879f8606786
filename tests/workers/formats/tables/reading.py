import io

import numpy as np
import openpyxl
import pandas as pd

from adaweather.config.reading import FileOptions
from adaweather.config.tables import TableOptions
from adaweather.variable import CORE_VARIABLES, Variable
from workers.formats.block import ReadRequest
from workers.formats.geometry import whole
from workers.formats.tables import Table


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer := io.BytesIO())
    return buffer.getvalue()


def blocks(content, variable=None, *, column=None, units=None, period=None, role=None, name="table.csv", **options):
    variable = CORE_VARIABLES[variable] if isinstance(variable, str) else variable or Variable()
    request = ReadRequest(
        variable, FileOptions(variable=column, units=units, period=period), role, TableOptions(**options)
    )
    return Table(content.encode() if isinstance(content, str) else content, name).read(request)[1]


def read(content, variable=None, **settings):
    (block,) = blocks(content, variable, **settings)
    return block


def _cells(block):
    values = block.load(np.arange(len(block.valid_times)), whole(block.geometry))
    for slot, member, station in np.argwhere(~np.isnan(values)):
        yield slot, block.members[member], block.geometry.ids[station], round(values[slot, member, station], 6)


def _time(seconds):
    return pd.Timestamp(int(seconds), unit="s")


def observations(block):
    """{(station, "2024-01-02 06:00"): value}"""
    assert block.leads is None
    return {(at, f"{_time(block.valid_times[slot]):%Y-%m-%d %H:%M}"): value for slot, _, at, value in _cells(block)}


def forecasts(block):
    """{(init, lead hours, member, station): value}"""
    return {
        (f"{_time(block.starts[slot]):%Y-%m-%d %H}", block.leads[slot] / 3600, member, station): value
        for slot, member, station, value in _cells(block)
    }


def values(block):
    return [value for *_, value in _cells(block)]


def notes(block):
    return " ".join(block.notes)
