"""When a block's values hold, where the file's times are inexact or have no bounds."""

import re
from dataclasses import replace

import numpy as np

from adaweather.times import format_time
from workers.formats.block import HOUR, Block, to_time

_DAY = 24 * HOUR
_LONGEST_MODEL_STEP = 300


def on_the_hour(block: Block) -> Block:
    """A model with an adaptive step writes its output at the first step after the hour, as at 06:00:36."""
    if block.leads is None or not (block.valid_times % HOUR).any():
        return block
    hours = (block.valid_times + HOUR // 2) // HOUR * HOUR
    misses, runs = np.abs(block.valid_times - hours), block.starts
    order = np.lexsort((misses, hours, runs))
    is_nearest = np.empty(len(order), bool)
    is_nearest[order] = np.append(True, (np.diff(hours[order]) != 0) | (np.diff(runs[order]) != 0))
    off = is_nearest & (misses > 0) & (runs % HOUR == 0)
    moved = off & (misses < _LONGEST_MODEL_STEP)
    notes = [
        f"Steps such as {format_time(to_time(block.valid_times[which][0]))} {fate}."
        for which, fate in ((moved, "count for the full hour"), (off & ~moved, "are off the hour, and make no lead"))
        if which.any()
    ]
    times = np.where(moved, hours, block.valid_times)
    periods = None if block.periods is None else np.where(block.periods == block.leads, times - runs, block.periods)
    return replace(block, valid_times=times, leads=times - runs, periods=periods, notes=(*block.notes, *notes))


def with_interval(block: Block, cell_methods: str) -> Block:
    """A sum's `interval` is that of what was summed. Where it is also the block's step, it is the period."""
    stated = re.search(r"sum \(interval: (\d+) h", cell_methods)
    steps = np.diff(np.unique(block.valid_times if block.leads is None else block.leads)) if stated else ()
    if not (stated and len(steps)) or block.periods is not None or min(steps) != int(stated[1]) * HOUR:
        return block
    return replace(block, periods=np.full(len(block.valid_times), min(steps)))


def with_era5_periods(block: Block) -> Block:
    """Hourly `tp` is that of the last hour in ERA5, and since 00 UTC in ERA5-Land. Only the values tell which."""
    times, shape = block.valid_times, block.geometry.shape
    if block.name != "tp" or block.statistic not in (None, "sum") or block.leads is not None or len(shape) != 2:
        return block
    follows = np.diff(times[: 31 * 24]) == HOUR
    if block.periods is not None or not follows.any():
        return block
    middle = tuple(slice(max(0, size // 2 - 16), size // 2 + 16) for size in shape)
    values = np.nan_to_num(block.load(np.arange(len(follows) + 1), (middle,))[:, 0])
    falls = follows & (np.diff(values, axis=0) < -0.01 * values.max()).any(axis=1)
    since_midnight = (times - 1) % _DAY + 1
    if (falls & (since_midnight[1 : len(values)] != HOUR)).any():
        return replace(block, statistic="sum", periods=np.full(len(times), HOUR))
    rises = np.diff(values, axis=0) > 0
    keeps_rising = rises.sum(axis=0).max() >= 6
    return replace(block, statistic="sum", periods=since_midnight) if falls.any() and keeps_rising else block
