"""Writes a run as GRIB2: percentiles by the product templates 4.6 and 4.10, and probabilities by 4.5 and 4.9."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO, cast

import numpy as np

from adaweather import units
from adaweather.domain import Grid
from adaweather.errors import InputError, require, suggest
from adaweather.times import valid_time
from adaweather.variable import GribCode, Variable
from adaweather.variable.usual import ABOVE_GROUND
from app.api.reading import distribution
from app.api.reading.runs import IssuedRun
from app.api.reading.views import ProductView, VariableView

Keys = dict[str, Any]

_MISSING = 9e9
_VALUES_AT_ONCE = 2**22
"""This many leads times cells are read at once."""
_LARGEST_SCALED = 2**31 - 1
"""A scaled value has four bytes, of which one bit is its sign."""

# These numbers are from the WMO's code tables, of which each line names one.
_NO_CENTRE = 255  # C-11
_OPERATIONAL, _TEST_PRODUCT = 0, 2  # 1.3
_POST_PROCESSED = 13  # 4.3
_MINUTES, _HOURS = 0, 1  # 4.4
_ABOVE_UPPER_LIMIT = 1  # 4.9
_STATISTICS = {"mean": 0, "sum": 1, "maximum": 2, "minimum": 3}  # 4.10
_PERCENTILE, _PERCENTILE_OF_PERIOD = 6, 10  # 4.0
_PROBABILITY, _PROBABILITY_OF_PERIOD = 5, 9  # 4.0


def write_grib(
    path: Path,
    product: ProductView,
    runs: Mapping[str, IssuedRun],
    percentiles: Sequence[int],
    thresholds: Mapping[str, Sequence[float]],
) -> list[str]:
    """Writes the variables that GRIB2 can describe, and returns a sentence on each that it has left out.

    Values are in the units of each variable's `grib`, and probabilities in percent. `thresholds` are in each variable's
    own unit.
    """
    codes = require("eccodes", extra="grib", purpose="Writing GRIB")
    _check_thresholds(product, thresholds)
    obstacles = {name: _obstacle(run.variable) for name, run in runs.items()}
    left_out = [obstacle for obstacle in obstacles.values() if obstacle]
    if len(left_out) == len(runs):
        raise InputError(" ".join([*left_out, "NetCDF takes any variable."]))
    common = _grid_keys(product)
    common["productionStatusOfProcessedData"] = _TEST_PRODUCT if product.description.simulated else _OPERATIONAL
    with path.open("wb") as file:
        for name, run in runs.items():
            if obstacles[name]:
                continue
            fields = _fields(product.variables[name], run, sorted(set(percentiles)), thresholds.get(name, ()))
            for keys, values in fields:
                _write_message(codes, file, common | keys, values)
    return left_out


def _check_thresholds(product: ProductView, thresholds: Mapping[str, Sequence[float]]) -> None:
    for name in sorted(thresholds):
        if name not in product.variables:
            raise InputError(f"There is no variable {name!r} for thresholds. {suggest(name, product.variables)}")
        obstacle = _obstacle(product.variables[name].settings)
        if obstacle:
            raise InputError(f"{obstacle} Without it, it can have no thresholds.")


def _obstacle(variable: Variable) -> str | None:
    """Why GRIB2 cannot describe a variable, if that is so."""
    if variable.grib is None:
        return f"GRIB2 has no code for {variable.name}. Declare its `grib`."
    if variable.statistic != "point" and not variable.period:
        return f"GRIB2 needs the period of {variable.name}, which is a {variable.statistic}. Declare its `period`."
    return None


def _write_message(codes: Any, file: BinaryIO, keys: Keys, values: np.ndarray) -> None:
    """The keys are set in their order, since a template decides which of the later keys exist."""
    message = codes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
    try:
        for key, value in (keys | {"bitmapPresent": 1, "missingValue": _MISSING}).items():
            codes.codes_set(message, key, value)
        codes.codes_set_values(message, np.where(np.isnan(values), _MISSING, values))
        codes.codes_write(message, file)
    finally:
        codes.codes_release(message)


def _fields(
    variable: VariableView, run: IssuedRun, percentiles: Sequence[int], thresholds: Sequence[float]
) -> Iterator[tuple[Keys, np.ndarray]]:
    """Yields the keys and the values of each message: for each lead the percentiles, and then the probabilities."""
    settings = variable.settings
    code = cast(GribCode, settings.grib)
    period = None if settings.statistic == "point" else settings.period
    percentile_template = {"productDefinitionTemplateNumber": _PERCENTILE_OF_PERIOD if period else _PERCENTILE}
    probability_template = {"productDefinitionTemplateNumber": _PROBABILITY_OF_PERIOD if period else _PROBABILITY}
    cells = np.arange(variable.product.domain.size)
    levels = tuple(percentile / 100 for percentile in percentiles)
    leads_at_once = max(1, _VALUES_AT_ONCE // len(cells))
    for start in range(0, len(run.leads), leads_at_once):
        leads = run.leads[start : start + leads_at_once]
        quantiles = variable.express(run.summarise(leads, cells, levels), code.units)[..., 1:]
        chances = [_percent_above(run, leads, cells, threshold) for threshold in thresholds]
        for row, lead in enumerate(leads):
            about = _parameter_keys(code, settings.height)
            about |= _time_keys(run.revision.init_time, lead, period, settings.statistic)
            for column, percentile in enumerate(percentiles):
                keys = percentile_template | about | {"percentileValue": percentile}
                yield keys, quantiles[row, :, column].astype(float)
            for number, threshold in enumerate(thresholds):
                limit = units.convert(threshold, settings.units, code.units)
                keys = probability_template | about | _limit_keys(limit, number, len(thresholds))
                yield keys, chances[number][row]


def _percent_above(run: IssuedRun, leads: tuple[int, ...], cells: np.ndarray, threshold: float) -> np.ndarray:
    cdf = partial(distribution.cdf, levels=run.levels, threshold=threshold, circle=run.circle)
    return 100 * (1 - run.read("quantiles", leads, cells, cdf))


def _grid_keys(product: ProductView) -> Keys:
    grid = product.domain
    if not (isinstance(grid, Grid) and _is_even(grid.rows) and _is_even(grid.columns)):
        raise InputError("GRIB2 needs an evenly spaced grid. Publish this product as NetCDF.")
    return {
        "centre": _NO_CENTRE,
        "tablesVersion": 21,
        "Nj": len(grid.rows),
        "Ni": len(grid.columns),
        "jScansPositively": 1,
        "latitudeOfFirstGridPointInDegrees": float(grid.rows[0]),
        "latitudeOfLastGridPointInDegrees": float(grid.rows[-1]),
        "longitudeOfFirstGridPointInDegrees": float(grid.columns[0] % 360),
        "longitudeOfLastGridPointInDegrees": float(grid.columns[-1] % 360),
        "jDirectionIncrementInDegrees": _spacing(grid.rows),
        "iDirectionIncrementInDegrees": _spacing(grid.columns),
        "bitsPerValue": 24,
    }


def _is_even(axis: np.ndarray) -> bool:
    return len(axis) == 1 or bool(np.ptp(np.diff(axis)) <= 1e-3)


def _spacing(axis: np.ndarray) -> float:
    """The degrees between two rows or columns. Where there is only one, any spacing will do."""
    return 1.0 if len(axis) == 1 else float(np.diff(axis).mean())


def _parameter_keys(code: GribCode, height: float | None) -> Keys:
    scale_factor, scaled_height = _scaled(height if height and code.surface == ABOVE_GROUND else 0)
    return {
        "discipline": code.discipline,
        "typeOfGeneratingProcess": _POST_PROCESSED,
        "parameterCategory": code.category,
        "parameterNumber": code.number,
        "typeOfFirstFixedSurface": code.surface,
        "scaleFactorOfFirstFixedSurface": scale_factor,
        "scaledValueOfFirstFixedSurface": scaled_height,
    }


def _time_keys(init_time: datetime, lead: int, period: timedelta | None, statistic: str) -> Keys:
    """For a period, GRIB2 gives the time to its start, its length, and the time of its end."""
    keys: Keys = {"dataDate": int(f"{init_time:%Y%m%d}"), "dataTime": 100 * init_time.hour}
    if not period:
        return keys | {"forecastTime": lead}
    if period % timedelta(hours=1):
        unit, unit_code = timedelta(minutes=1), _MINUTES
    else:
        unit, unit_code = timedelta(hours=1), _HOURS
    end = valid_time(init_time, lead)
    return keys | {
        "indicatorOfUnitOfTimeRange": unit_code,
        "forecastTime": (timedelta(hours=lead) - period) // unit,
        "yearOfEndOfOverallTimeInterval": end.year,
        "monthOfEndOfOverallTimeInterval": end.month,
        "dayOfEndOfOverallTimeInterval": end.day,
        "hourOfEndOfOverallTimeInterval": end.hour,
        "typeOfStatisticalProcessing": _STATISTICS[statistic],
        "indicatorOfUnitForTimeRange": unit_code,
        "lengthOfTimeRange": period // unit,
    }


def _limit_keys(limit: float, number: int, count: int) -> Keys:
    scale_factor, scaled_limit = _scaled(limit)
    return {
        "forecastProbabilityNumber": number + 1,
        "totalNumberOfForecastProbabilities": count,
        "probabilityType": _ABOVE_UPPER_LIMIT,
        "scaleFactorOfUpperLimit": scale_factor,
        "scaledValueOfUpperLimit": scaled_limit,
    }


def _scaled(number: float) -> tuple[int, int]:
    """A number, to eight digits, as GRIB2 writes it: a factor `f` and a whole number `n` that stand for n / 10^f."""
    decimal = Decimal(f"{number:.8g}").normalize()
    factor = -int(decimal.as_tuple().exponent)
    if factor < 0 and abs(decimal) <= _LARGEST_SCALED:
        factor = 0
    return factor, int(decimal.scaleb(factor))
