"""What the cells with truth, the stations, tell those around them."""

from typing import NamedTuple

import numpy as np

from models.adaptive.averages import WeightedSums
from models.adaptive.sharing.kriging import krige, locate
from models.adaptive.track_record import BIASES, LATEST, MISSES
from models.method import Arrays, Cells, Setup

MOST_STATIONS = 8192
"""A larger domain is cut into this many runs of cells, and the first station of each speaks for it."""
UNSEEN = 1.4
"""A cell without truth also lacks its own regression and its recent errors, and so errs by more than its bias does."""
LEAST_RISE_M = 300.0
"""The slope with height starts as if one station this far above its neighbours had shown none."""
_CHECKED = 512
_ENTRIES = ("place", "bias", "miss", "rounds", "errors", "clock")


class Advice(NamedTuple):
    """What the neighbours say of some cells, each without its own word. Arrays are `(lead, cell, column)`."""

    bias: np.ndarray
    miss: np.ndarray
    rounds: np.ndarray
    errors: np.ndarray
    """The latest and the recent error, beyond the bias."""
    doubt: np.ndarray
    """The likely error of `bias`."""


def list_stations(state: Arrays, cells: Cells, setup: Setup) -> Arrays:
    """A tile's stations, on the first axis."""
    clock = state["clock"].reshape(len(setup.leads), -1)
    found = np.flatnonzero(np.isfinite(clock).any(axis=0))
    found = found[_firsts(cells.first + found, setup)]
    rows = (found[:, None] + clock.shape[1] * np.arange(len(clock))).ravel()
    latest, fast, medium, slow = BIASES.read({BIASES.name: state[BIASES.name][rows]})
    misses = MISSES.read({MISSES.name: state[MISSES.name][rows]})[-1]
    bias = medium.mean(slow.mean(), 1)
    errors = np.stack([_beyond(bias, latest), _beyond(bias, fast)], axis=1)
    columns = {"bias": bias, "miss": misses.mean(), "rounds": slow.count, "errors": errors}
    tables = {name: each.reshape(len(found), len(clock), each.shape[1]) for name, each in columns.items()}
    return tables | {"place": locate(cells)[found], "clock": clock.T[found]}


def join_stations(parts: list[Arrays], setup: Setup) -> Arrays:
    """The domain's stations, as departures from their mean, and how far off one is that is left out."""
    kept = _firsts(np.concatenate([part["place"][:, -1] for part in parts]), setup)
    table = {name: np.concatenate([part[name] for part in parts])[kept] for name in _ENTRIES}
    if not len(kept):
        return {}
    clock = table.pop("clock")
    newest = np.maximum(clock.max(axis=0), -1e9)
    ages = (newest - clock)[:, :, None] / setup.interval_days
    table["errors"] *= np.exp2(-ages / np.array([LATEST, 4]))
    trust = table["rounds"] / (table["rounds"] + 1)
    overall = trust.max(axis=2, keepdims=True)
    for name, weights, doubters in ("bias", trust, 0.2), ("miss", overall, 1e-9), ("rounds", overall, 1e-9):
        table[f"mean {name}"] = mean = (weights * table[name]).sum(axis=0) / (weights.sum(axis=0) + doubters)
        table[name] = np.minimum(2 * weights, 1) * (table[name] - mean)
    table["errors"] -= table["errors"].mean(axis=0)  # that of the whole domain is a predictor of its own
    return table | {"newest": newest} | _leave_out(table, trust)


def advise(table: Arrays, cells: Cells, chosen: np.ndarray) -> Advice:
    """For the `chosen` cells of a tile."""
    kriging = krige(table["place"], locate(cells)[chosen])
    parts = (kriging.combine(table[name]) + table.get(f"mean {name}", 0) for name in Advice._fields[:-1])
    bias, miss, rounds, errors = (each.swapaxes(0, 1) for each in parts)
    bias = bias + np.outer(table["slope"], kriging.rise)[:, :, None]
    miss, rounds = np.maximum(miss, table["mean miss"][:, None] / 3), np.maximum(rounds, 0)
    return Advice(bias, miss, rounds, errors, np.outer(table["doubt"], kriging.deviation)[:, :, None])


def _beyond(bias: np.ndarray, lately: WeightedSums) -> np.ndarray:
    """The observation less the corrected experts."""
    return (bias * lately.count - lately.total).sum(axis=1) / (lately.count.sum(axis=1) + 0.1)


def _firsts(indices: np.ndarray, setup: Setup) -> np.ndarray:
    return np.flatnonzero(np.diff(indices // -(-setup.cells // MOST_STATIONS), prepend=-1))


def _leave_out(table: Arrays, trust: np.ndarray) -> Arrays:
    """What kriging misses of the bias at a station left out, by lead: its slope with height, and the size of the rest.

    A model's ground is smooth, so a place that lies above its neighbours is above the model's too. The size is per
    kriging deviation, and starts at one width.
    """
    some = slice(None, None, -(-len(trust) // _CHECKED))
    kriging, known = krige(table["place"], table["place"][some]), trust[some].mean(axis=2)
    errors = ((table["bias"][some] - kriging.combine(table["bias"])) * trust[some]).mean(axis=2)
    slope = kriging.rise @ errors / (kriging.rise**2 @ known + LEAST_RISE_M**2)
    sizes = abs(errors - known * np.outer(kriging.rise, slope)) / kriging.deviation[:, None]
    return {"slope": slope, "doubt": UNSEEN * (sizes.sum(axis=0) + table["mean miss"][:, 0]) / (known.sum(axis=0) + 1)}


def stand_in(state: Arrays, advice: Advice, rows: np.ndarray, unseen: np.ndarray) -> Arrays:
    """The state with the neighbours' biases and errors as the long record of those advised `rows` that are `unseen`."""
    biases, misses = state[BIASES.name].copy(), state[MISSES.name].copy()
    rounds = advice.rounds[unseen]
    overall = np.broadcast_to(rounds.max(axis=1, keepdims=True), advice.miss[unseen].shape)
    biases[rows[unseen], -1] = np.stack([advice.bias[unseen] * rounds, rounds], axis=1)
    misses[rows[unseen], -1] = np.stack([advice.miss[unseen] * overall, overall], axis=1)
    return state | {BIASES.name: biases, MISSES.name: misses}
