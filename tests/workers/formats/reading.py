"""What a reader makes of a file, before any product is involved."""

from contextlib import ExitStack

import numpy as np

from adaweather.config.reading import FileOptions
from adaweather.config.tables import TableOptions
from adaweather.variable import USUAL_VARIABLES
from workers.formats.block import ReadRequest, to_time
from workers.formats.geometry import whole
from workers.formats.reader import read_file


def blocks(location, variable="temperature", role=None, table=None, **read):
    request = ReadRequest(
        USUAL_VARIABLES.get(variable, variable), FileOptions(**read), role, TableOptions(**(table or {}))
    )
    with ExitStack() as scratch:
        return read_file(location, request, scratch).blocks


def values(block):
    """`(slot, member, point)`"""
    return block.load(np.arange(len(block.valid_times)), whole(block.geometry))


def valid_times(block):
    return [f"{to_time(seconds):%m-%d %H:%M:%S}".removesuffix(":00") for seconds in block.valid_times]
