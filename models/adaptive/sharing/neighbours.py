"""What the stations, which here are all cells with truth, say of the cells around them.

Each tile lists its stations' records. The lists are joined into one table for the domain, as departures from the
domain's mean, and each tile kriges that table to its own cells. The bias also gets a trend with height, which is fitted
to what kriging misses at stations that are left out.
"""

import math
from typing import NamedTuple

import numpy as np

from models.adaptive.averages import WeightedSums
from models.adaptive.sharing.kriging import CELL_NUMBER, krige, locate
from models.adaptive.track_record import BIASES, FAST, LATEST, MISSES, Biases, Misses
from models.method import Arrays, Cells, Setup

MOST_STATIONS = 8192
"""A larger domain is cut into this many runs of cells, and the first station of each speaks for it."""
MOST_LEFT_OUT = 512
"""At most this many stations are left out in turn. Both limits only bound the cost."""
NO_TRUTH_PENALTY = 1.4
"""A cell without truth also lacks its own regression and its recent errors, and so errs by more than its bias does.
The factor is a guess."""
LEAST_RISE_M = 300.0
"""The slope with height starts as if one station this far above its neighbours had shown none. A guess."""
UNBIASED_STATIONS = 0.2
"""The domain's mean bias starts as if this many stations had shown none. A guess."""
_LISTED = ("place", "bias", "miss", "rounds", "errors", "clock")


class NeighbourEstimate(NamedTuple):
    """The records of some cells, as estimated from the other stations. Arrays are `(lead, cell, column)`."""

    bias: np.ndarray
    """Of each expert."""
    miss: np.ndarray
    """The usual absolute error of each component."""
    rounds: np.ndarray
    """How many rounds each expert's bias rests on."""
    errors: np.ndarray
    """The latest and the recent error of the corrected experts."""
    bias_doubt: np.ndarray
    """The likely error of `bias`, in one column."""


def list_stations(state: Arrays, cells: Cells, setup: Setup) -> Arrays:
    """The records of a tile's stations, each as `(station, lead, column)`, with their places and clocks."""
    lead_count = len(setup.leads)
    clock = state["clock"].reshape(lead_count, -1)
    stations = np.flatnonzero(np.isfinite(clock).any(axis=0))
    stations = stations[_thin_out(cells.first + stations, setup)]
    rows = (stations[:, None] + clock.shape[1] * np.arange(lead_count)).ravel()
    of_stations = {name: state[name][rows] for name in (BIASES.name, MISSES.name)}
    biases = Biases.read(of_stations)
    bias = biases.settled()
    tables = {
        "bias": bias,
        "miss": Misses.read(of_stations).usual.mean(),
        "rounds": biases.slow.count,
        "errors": np.stack([_error_beyond(bias, biases.latest), _error_beyond(bias, biases.fast)], axis=1),
    }
    listed = {name: table.reshape(len(stations), lead_count, table.shape[1]) for name, table in tables.items()}
    return listed | {"place": locate(cells)[stations], "clock": clock.T[stations]}


def join_stations(parts: list[Arrays], setup: Setup) -> Arrays:
    """The table of the domain's stations, from the lists of all tiles. It is empty if there are none."""
    kept = _thin_out(np.concatenate([part["place"][:, CELL_NUMBER] for part in parts]), setup)
    if not len(kept):
        return {}
    table = {name: np.concatenate([part[name] for part in parts])[kept] for name in _LISTED}

    # The errors of a station that has fallen silent fade. A lead without any observation gets a finite day long ago.
    clock = table.pop("clock")
    table["newest"] = np.maximum(clock.max(axis=0), -1e9)
    ages = (table["newest"] - clock)[:, :, None] / setup.interval_days
    table["errors"] *= np.exp2(-ages / np.array([LATEST, FAST]))
    # The error of the whole domain is a predictor of its own.
    table["errors"] -= table["errors"].mean(axis=0)

    expert_trust = table["rounds"] / (table["rounds"] + 1)
    station_trust = expert_trust.max(axis=2, keepdims=True)
    _take_mean_off(table, "bias", expert_trust, UNBIASED_STATIONS)
    _take_mean_off(table, "miss", station_trust)
    _take_mean_off(table, "rounds", station_trust)
    return table | _cross_validate(table, expert_trust)


def estimate_from_neighbours(table: Arrays, cells: Cells, chosen: np.ndarray) -> NeighbourEstimate:
    """Kriges the domain's table to the `chosen` cells of a tile."""
    kriging = krige(table["place"], locate(cells)[chosen])

    def estimate(name: str) -> np.ndarray:
        by_cell = kriging.combine(table[name]) + table.get(f"mean {name}", 0)
        return by_cell.swapaxes(0, 1)

    return NeighbourEstimate(
        bias=estimate("bias") + np.outer(table["slope"], kriging.rise)[:, :, None],
        # Kriging's weights can be negative, so these two need a floor. The third of the mean is a guess.
        miss=np.maximum(estimate("miss"), table["mean miss"][:, None] / 3),
        rounds=np.maximum(estimate("rounds"), 0),
        errors=estimate("errors"),
        bias_doubt=np.outer(table["doubt"], kriging.deviation)[:, :, None],
    )


def stand_in(state: Arrays, rows: np.ndarray, estimate: NeighbourEstimate, mask: np.ndarray) -> Arrays:
    """A copy of the state in which the long record of some `rows` is the estimate's, where `mask` is true."""
    bias, miss, rounds = estimate.bias[mask], estimate.miss[mask], estimate.rounds[mask]
    most_rounds = np.broadcast_to(rounds.max(axis=1, keepdims=True), miss.shape)
    biases = state[BIASES.name].copy()
    misses = state[MISSES.name].copy()
    # The longest half-life is the last, and holds a total and its count.
    biases[rows, -1] = np.stack([bias * rounds, rounds], axis=1)
    misses[rows, -1] = np.stack([miss * most_rounds, most_rounds], axis=1)
    return state | {BIASES.name: biases, MISSES.name: misses}


def _error_beyond(bias: np.ndarray, lately: WeightedSums) -> np.ndarray:
    """The observation less the corrected experts, averaged over them. The 0.1 makes it 0 where there is none."""
    return (bias * lately.count - lately.total).sum(axis=1) / (lately.count.sum(axis=1) + 0.1)


def _thin_out(cell_numbers: np.ndarray, setup: Setup) -> np.ndarray:
    """The places, among these rising cell numbers, of the first in each run of cells."""
    cells_in_a_run = math.ceil(setup.cells / MOST_STATIONS)
    runs = cell_numbers // cells_in_a_run
    return np.flatnonzero(np.diff(runs, prepend=-1))


def _take_mean_off(table: Arrays, name: str, trust: np.ndarray, stations_at_zero: float = 1e-9) -> None:
    """Splits an entry, in place, into its mean and each station's departure, which counts in full from one round on."""
    mean = (trust * table[name]).sum(axis=0) / (trust.sum(axis=0) + stations_at_zero)
    table[f"mean {name}"] = mean
    table[name] = np.minimum(2 * trust, 1) * (table[name] - mean)


def _cross_validate(table: Arrays, expert_trust: np.ndarray) -> Arrays:
    """What kriging misses of the bias at a station left out, by lead: its slope with height, and the size of the rest.

    A model's ground is smooth, so a place that lies above its neighbours is above the model's ground too. The slope is
    a ridge regression through the origin. The size is per kriging deviation, and starts at one error scale.
    """
    left_out = slice(None, None, math.ceil(len(expert_trust) / MOST_LEFT_OUT))
    kriging = krige(table["place"], table["place"][left_out])
    trust = expert_trust[left_out].mean(axis=2)
    missed = table["bias"][left_out] - kriging.combine(table["bias"])
    weighted_errors = (missed * expert_trust[left_out]).mean(axis=2)
    slope = kriging.rise @ weighted_errors / (kriging.rise**2 @ trust + LEAST_RISE_M**2)
    sizes = abs(weighted_errors - trust * np.outer(kriging.rise, slope)) / kriging.deviation[:, None]
    error_scale = table["mean miss"][:, 0]
    doubt = NO_TRUTH_PENALTY * (sizes.sum(axis=0) + error_scale) / (trust.sum(axis=0) + 1)
    return {"slope": slope, "doubt": doubt}
