"""Packs a `Calibration` into the memo that waits with a forecast for its observation, and unpacks it.

Every row of every run has a memo, so it is kept small. It has two arrays, whose columns are:

    numbers, float32   `ColumnNames.numbers`, each component's rounds, the consensus, `ColumnNames.levels`
    steps, int16       `ColumnNames.shift`, `ColumnNames.stretch`, each expert's correction
"""

from typing import NamedTuple

import numpy as np

from models.adaptive.calibration import Calibration
from models.adaptive.columns import select, stack, unstack
from models.adaptive.growth import Growth
from models.adaptive.predictors import departure_names
from models.adaptive.storage import released
from models.adaptive.storage.names import ColumnNames
from models.adaptive.track_record import ExpertSummary
from models.method import Arrays, Issued, Setup

NUMBERS = (
    "spread",
    "disagreement",
    "growth factor",
    "relevance",
    "amount",
    "usual error scale",
    "shift",
    "stretch",
    "skew",
    "nowcast",
)
STEPS = 16
"""Predictors and corrections are stored in sixteenths, of the usual error scale where they have a unit. A stored memo
does not say so, and so this cannot change."""
_MOST_STEPS = 32000
_KEPT_BITS = 9
"""Of the mantissa, for a precision of 0.1%. More would only defeat compression."""
_FLOAT32_MANTISSA_BITS = 23


class _Contents(NamedTuple):
    """A memo's tables, with the columns that it was stored with."""

    numbers: Arrays
    centre: np.ndarray
    shift_predictors: np.ndarray
    stretch_predictors: np.ndarray
    corrections: np.ndarray
    rounds: np.ndarray
    cross_variable: np.ndarray


def pack(calibration: Calibration, names: ColumnNames) -> Arrays:
    error_scale = calibration.usual_error_scale
    numbers = {
        "spread": calibration.summary.spread,
        "disagreement": calibration.summary.disagreement,
        "growth factor": calibration.growth.factor,
        "relevance": calibration.growth.relevance,
        "amount": calibration.growth.amount,
        "usual error scale": error_scale,
        "shift": calibration.shift,
        "stretch": calibration.stretch,
        "skew": calibration.skew,
        "nowcast": calibration.nowcast,
    }
    rounded = round_to_bits(stack([*(numbers[name] for name in names.numbers), calibration.rounds]), _KEPT_BITS)
    # The forecasts themselves are not rounded, since 0.1% of 290 K or of 1000 hPa is as much as their error.
    all_numbers = np.hstack([rounded, calibration.summary.centre, calibration.cross_variable], dtype=np.float32)
    unitless = stack(
        [
            calibration.shift_predictors / error_scale,
            calibration.stretch_predictors,
            calibration.corrections / error_scale,
        ]
    )
    steps = np.rint(STEPS * unitless).clip(-_MOST_STEPS, _MOST_STEPS)
    return {"numbers": np.ascontiguousarray(all_numbers), "steps": np.ascontiguousarray(steps, np.int16)}


def unpack(issued: Issued, names: ColumnNames, setup: Setup) -> Calibration | None:
    """The calibration of a stored forecast, with the columns in `names`, or None if it was made in another space.

    A predictor that is newer than the forecast is 0, and so are the correction and the rounds of a newer expert.
    """
    experts = setup.experts[: issued.weights.shape[1] - 1]
    if issued.predictors is None:
        stored_names = released.names_of_memo(issued.memo, experts, setup)
    else:
        stored_names = ColumnNames.read(issued.predictors)
    if stored_names.space != names.space:
        return None
    if released.VERSION_2_MEMO in issued.memo:
        stored = _Contents(*released.split_version_2_memo(issued.memo, len(experts)))
    else:
        stored = _split(issued.memo, stored_names, len(experts))

    numbers = stored.numbers
    stored_levels = stored_names.levels_on_scales_of(names)
    return Calibration(
        summary=ExpertSummary(stored.centre, numbers["spread"], numbers["disagreement"]),
        growth=Growth(numbers["growth factor"], numbers["relevance"], numbers["amount"]),
        usual_error_scale=numbers["usual error scale"],
        shift=numbers["shift"],
        stretch=numbers["stretch"],
        skew=numbers["skew"],
        nowcast=numbers["nowcast"],
        shift_predictors=select(stored.shift_predictors, stored_names.shift, names.shift),
        stretch_predictors=select(stored.stretch_predictors, stored_names.stretch, names.stretch),
        departures=select(stored.shift_predictors, stored_names.shift, departure_names(setup.experts)),
        corrections=_widen(stored.corrections, len(setup.experts)),
        rounds=_widen(stored.rounds, 1 + len(setup.experts)),
        cross_variable=select(stored.cross_variable, stored_levels, names.levels, missing=np.nan),
    )


def round_to_bits(values: np.ndarray, kept_bits: int) -> np.ndarray:
    """The nearest float32 values whose mantissas are 0 after the first `kept_bits`. A tie goes toward zero."""
    bits = np.ascontiguousarray(values, np.float32).view(np.uint32)
    # The bits of a float rise with its size, so rounding them as an integer rounds the float.
    step = 2 ** (_FLOAT32_MANTISSA_BITS - kept_bits)
    just_under_half = step // 2 - 1
    rounded = (bits + just_under_half) // step * step
    return rounded.view(np.float32)


def _split(memo: Arrays, names: ColumnNames, experts: int) -> _Contents:
    all_numbers = np.asfortranarray(memo["numbers"], np.float64)
    named, rounds, centre, cross_variable = _cut(all_numbers, len(names.numbers), 1 + experts, 1)
    numbers = dict(zip(names.numbers, unstack(named), strict=True))
    unitless = np.asfortranarray(memo["steps"], np.float64) / STEPS
    of_shift, of_stretch, corrections = _cut(unitless, len(names.shift), len(names.stretch))
    error_scale = numbers["usual error scale"]
    return _Contents(
        numbers, centre, error_scale * of_shift, of_stretch, error_scale * corrections, rounds, cross_variable
    )


def _cut(table: np.ndarray, *widths: int) -> list[np.ndarray]:
    """Tables with these numbers of columns, and then the rest."""
    parts = []
    for width in widths:
        parts.append(table[:, :width])
        table = table[:, width:]
    return [*parts, table]


def _widen(table: np.ndarray, columns: int) -> np.ndarray:
    if table.shape[1] == columns:
        return table
    return np.pad(table, ((0, 0), (0, columns - table.shape[1])))
