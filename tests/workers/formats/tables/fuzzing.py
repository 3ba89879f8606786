"""Damages tables at random and reads them, under a cap on CPU time and memory.

For a longer run than the tests make: python -m tests.workers.formats.tables.fuzzing FIRST_SEED COUNT
"""

import contextlib
import random
import resource
import signal
import sys
import warnings

import pandas as pd

from adaweather.errors import InputError
from adaweather.variable import Variable
from tests.workers.formats.tables.dialects import write_table
from tests.workers.formats.tables.reading import blocks
from tests.workers.formats.tables.samples import SAMPLES

DAILY_RAIN = Variable(standard_name="precipitation_amount", units="mm", statistic="sum", period="24h")
CPU_SECONDS = 10
BYTES = 3 << 30
PIECES = [
    *b',;|\t\n "#:=-.()[]/09',
    *(
        text.encode()
        for text in ["°", "٣", "²", "東", "1e999", "24:00", "0000", "9" * 30, "nan", "%", "UTC+99", "\n\n"]
    ),
    *(b"time", b"year", b"lead", b"member", b"lat", b"timezone", b"rain", b"mean", b"\xff", b"\x00"),
]


def damaged(choose, data):
    for _ in range(choose.choice([1, 1, 2, 5])):
        start, piece = choose.randrange(len(data) + 1), choose.choice(PIECES)
        piece, stop = bytes([piece]) if isinstance(piece, int) else piece, start + choose.choice([0, 1, 3, 30])
        lines = data.split(b"\n")
        line = choose.randrange(len(lines))
        data = choose.choice(
            [
                data[:start] + piece + data[stop:],
                data[:start] + piece + data[stop:],
                data[:start] + data[stop:],
                data[:start] + (data[start:stop][:3] or piece) * 5000 + data[stop:],
                data[:start],
                b"\n".join(lines[:line] + lines[line + 1 :]),
                b"\n".join([*lines[:line], choose.choice(lines), *lines[line:]]),
            ]
        )
    return data


def gauge(choose):
    heading = choose.choice(["rain (mm)", "Daily Rain (in)", "Yearly Rain (mm)", "Rain Rate (mm/h)", "rain_3h (mm)"])
    times = pd.date_range(
        "2024-10-26 22:00", periods=choose.choice([1, 2, 30]), freq=choose.choice(["10min", "h", "D"])
    )
    rows = [f"{station},{time},{hour % 24 // 3}" for station in "AB" for hour, time in enumerate(times)]
    return "\n".join([f"station,time,{heading}", *rows]).encode()


def read_damaged(seed):
    choose = random.Random(seed)
    if (kind := choose.random()) < 0.3:
        data, variable, _, _ = write_table(seed)
    elif kind < 0.45:
        data, variable = gauge(choose), choose.choice(["precipitation", DAILY_RAIN])
    else:
        text, expected = choose.choice(list(SAMPLES.values()))
        data, variable = text.encode(), choose.choice(list(expected))
    settings = choose.choice([{}, {"time_zone": "Europe/Oslo", "role": "truth"}, {"units": "degC"}])
    with contextlib.suppress(InputError):
        blocks(damaged(choose, data), variable, **settings)


def _give_up(*_):
    raise TimeoutError


def main(first, count):
    warnings.simplefilter("error")
    resource.setrlimit(resource.RLIMIT_DATA, (BYTES, BYTES))
    signal.signal(signal.SIGVTALRM, _give_up)
    for seed in range(first, first + count):
        signal.setitimer(signal.ITIMER_VIRTUAL, CPU_SECONDS)
        try:
            read_damaged(seed)
        except Exception as error:
            error.add_note(f"Seed {seed}")
            raise


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
