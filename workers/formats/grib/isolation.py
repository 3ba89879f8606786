"""Decodes an uploaded GRIB file in a process of its own first, since some damage makes ecCodes abort."""

import json
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import numpy as np

from adaweather.config.reading import FileOptions
from adaweather.errors import InputError
from adaweather.variable import Variable
from workers.formats.block import Request
from workers.formats.geometry import whole
from workers.formats.grib.blocks import file_blocks
from workers.formats.untrusted import Guard

_LONGEST_SECONDS = 600


def check_in_subprocess(path: Path, request: Request, guard: Guard) -> None:
    task = [str(path), request.variable.model_dump_json(), request.options.model_dump_json(), guard.limit]
    command, text = [sys.executable, "-P", "-m", __name__], json.dumps(task).encode()
    try:
        subprocess.run(command, input=text, capture_output=True, check=True, timeout=_LONGEST_SECONDS)  # noqa: S603
    except (subprocess.CalledProcessError, subprocess.TimeoutExpired):
        raise InputError("It is so damaged that the GRIB decoder fails on it. Write or fetch it again.") from None


def _decode(path: str, variable: str, options: str, limit: float) -> None:
    """Only a crash counts. Any other fault is met again, and explained, by the reading proper."""
    request = Request(Variable.model_validate_json(variable), FileOptions.model_validate_json(options))
    with suppress(Exception):
        for block in file_blocks(Path(path), request, Guard(max_unpacked_bytes=limit)):
            for load in filter(None, (block.load, block.heights)):
                with suppress(Exception):
                    load(np.zeros(1, int), whole(block.geometry))


if __name__ == "__main__":
    _decode(*json.load(sys.stdin))
