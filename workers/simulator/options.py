"""The options that the simulated grid and the simulated stations share."""

import math
from collections.abc import Sequence
from datetime import UTC, datetime

from adaweather.errors import InputError
from adaweather.times import as_utc, start_of_day
from workers.simulator.experts import EXPERTS, MEMBERS

START = datetime(2024, 1, 1, tzinfo=UTC)


def first_run(start: datetime | None) -> datetime:
    return start_of_day(as_utc(start or START))


def day_of_changes(changes_from: datetime | None, start: datetime, days: int) -> float:
    """Counted from the first run, and infinite if the experts never change."""
    if changes_from is None:
        return math.inf
    if not 0 <= (day := (first_run(changes_from) - start).days) < days:
        raise InputError(f"No run starts on {changes_from:%F}. Put --changes-from within {days} days of {start:%F}.")
    return day


def parse_members(text: str) -> tuple[int, ...]:
    """`small`, `paper`, one size for all ensembles, or a size for each."""
    try:
        sizes = MEMBERS.get(text) or tuple(int(size) for size in text.split(","))
    except ValueError:
        raise InputError(f"{text!r} gives no ensemble sizes. Write small, paper, 20 or 16,64,48,50,50.") from None
    return sizes * len(EXPERTS) if len(sizes) == 1 else sizes


def check_options(days: int, seed: int, start: datetime, members: Sequence[int]) -> None:
    if not 1 <= days <= 36525:
        raise InputError(f"Cannot simulate {days} days. Choose from 1 to 36525.")
    if seed < 0:
        raise InputError(f"The seed is {seed}. Choose 0 or more.")
    if not 1900 <= start.year <= 2150:
        raise InputError(f"Cannot start in the year {start.year}. Choose from 1900 to 2150.")
    if len(members) != len(EXPERTS) or not all(1 <= size <= 1000 for size in members):
        raise InputError(f"There are {len(EXPERTS)} ensembles. Give each from 1 to 1000 members, as in 16,64,48,50,50.")
