"""A run as GRIB2: percentiles by the product templates 4.6 and 4.10, and probabilities by 4.5 and 4.9."""

from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from adaweather import units
from adaweather.domain import Grid
from adaweather.errors import InputError, require, suggest
from adaweather.times import valid_time
from app.api.reading import distribution
from app.api.reading.runs import IssuedRun
from app.api.reading.views import ProductView, VariableView

Keys = dict[str, Any]

_MISSING = 9e9
_ROWS_AT_ONCE = 2**22
_ABOVE_UPPER_LIMIT, _POST_PROCESSED, _TEST_PRODUCT = 1, 13, 2
_STATISTICS = {"mean": 0, "sum": 1, "maximum": 2, "minimum": 3}


class _Parameter(NamedTuple):
    """By the WMO's code tables 4.1, 4.2 and 4.5."""

    category: int
    number: int
    units: str
    surface: int
    height: int = 0


_PARAMETERS = {
    "temperature": _Parameter(0, 0, "K", 103, 2),
    "dew_point": _Parameter(0, 6, "K", 103, 2),
    "humidity": _Parameter(1, 1, "%", 103, 2),
    "cloud_cover": _Parameter(6, 1, "%", 10),
    "wind_speed": _Parameter(2, 1, "m/s", 103, 10),
    "wind_gust": _Parameter(2, 22, "m/s", 103, 10),
    "wind_direction": _Parameter(2, 0, "degree", 103, 10),
    "pressure": _Parameter(3, 1, "Pa", 101),
    "precipitation": _Parameter(1, 52, "mm", 1),  # the rate, accumulated: the WMO has deprecated 8, the total
}


def write_grib(
    path: Path,
    product: ProductView,
    runs: Mapping[str, IssuedRun],
    percentiles: Sequence[int],
    thresholds: Mapping[str, Sequence[float]],
) -> None:
    """Values are in the WMO's units, and probabilities in percent. `thresholds` are in each variable's own unit."""
    codes = require("eccodes", extra="grib", purpose="Writing GRIB")
    if unknown := thresholds.keys() - product.variables.keys():
        raise InputError(
            f"There is no variable {min(unknown)!r} for thresholds. {suggest(min(unknown), product.variables)}"
        )
    common = _grid_keys(product) | {"productionStatusOfProcessedData": _TEST_PRODUCT * product.description.simulated}
    with path.open("wb") as file:
        for name, run in runs.items():
            for keys, values in _fields(
                product.variables[name], run, sorted(set(percentiles)), thresholds.get(name, ())
            ):
                message = codes.codes_grib_new_from_samples("regular_ll_sfc_grib2")
                try:
                    for key, value in (common | keys | {"bitmapPresent": 1, "missingValue": _MISSING}).items():
                        codes.codes_set(message, key, value)
                    codes.codes_set_values(message, np.where(np.isnan(values), _MISSING, values))
                    codes.codes_write(message, file)
                finally:
                    codes.codes_release(message)


def _fields(
    variable: VariableView, run: IssuedRun, percentiles: Sequence[int], thresholds: Sequence[float]
) -> Iterator[tuple[Keys, np.ndarray]]:
    settings, parameter = variable.settings, _PARAMETERS.get(variable.name)
    if parameter is None or (settings.statistic != "point" and not settings.period):
        raise InputError(f"GRIB2 has no parameter for {variable.name}, or it has no period. Publish it as NetCDF.")
    cells, levels = np.arange(variable.product.domain.size), tuple(each / 100 for each in percentiles)
    at_once, period = max(1, _ROWS_AT_ONCE // len(cells)), settings.period if settings.statistic != "point" else None
    for leads in (run.leads[start : start + at_once] for start in range(0, len(run.leads), at_once)):
        quantiles = variable.express(run.summarise(leads, cells, levels), parameter.units)[..., 1:]
        cdfs = [
            partial(distribution.cdf, levels=run.levels, threshold=each, circle=variable.circle) for each in thresholds
        ]
        chances = [100 * (1 - run.read("quantiles", leads, cells, cdf)) for cdf in cdfs]
        for row, lead in enumerate(leads):
            about = _parameter_keys(parameter) | _time_keys(run.revision.init_time, lead, period, settings.statistic)
            for column, percentile in enumerate(percentiles):
                template = {"productDefinitionTemplateNumber": 10 if period else 6}
                yield template | about | {"percentileValue": percentile}, quantiles[row, :, column].astype(float)
            for number, threshold in enumerate(thresholds):
                template = {"productDefinitionTemplateNumber": 9 if period else 5}
                limit = _limit_keys(units.convert(threshold, settings.units, parameter.units), number, len(thresholds))
                yield template | about | limit, chances[number][row]


def _grid_keys(product: ProductView) -> Keys:
    grid = product.domain
    steps = [np.diff(axis) for axis in (grid.rows, grid.columns)] if isinstance(grid, Grid) else []
    if not isinstance(grid, Grid) or any(len(each) and np.ptp(each) > 1e-3 for each in steps):
        raise InputError("GRIB2 needs an evenly spaced grid. Publish this product as NetCDF.")
    north, east = (float(each.mean()) if len(each) else 1.0 for each in steps)
    return {
        "centre": 255,
        "tablesVersion": 21,
        "Nj": len(grid.rows),
        "Ni": len(grid.columns),
        "jScansPositively": 1,
        "latitudeOfFirstGridPointInDegrees": float(grid.rows[0]),
        "latitudeOfLastGridPointInDegrees": float(grid.rows[-1]),
        "longitudeOfFirstGridPointInDegrees": float(grid.columns[0] % 360),
        "longitudeOfLastGridPointInDegrees": float(grid.columns[-1] % 360),
        "jDirectionIncrementInDegrees": north,
        "iDirectionIncrementInDegrees": east,
        "bitsPerValue": 24,
    }


def _parameter_keys(parameter: _Parameter) -> Keys:
    return {
        "typeOfGeneratingProcess": _POST_PROCESSED,
        "parameterCategory": parameter.category,
        "parameterNumber": parameter.number,
        "typeOfFirstFixedSurface": parameter.surface,
        "scaleFactorOfFirstFixedSurface": 0,
        "scaledValueOfFirstFixedSurface": parameter.height,
    }


def _time_keys(init_time: datetime, lead: int, period: timedelta | None, statistic: str) -> Keys:
    hours = period // timedelta(hours=1) if period else 0
    keys = {"dataDate": int(f"{init_time:%Y%m%d}"), "dataTime": 100 * init_time.hour, "forecastTime": lead - hours}
    if not period:
        return keys
    end = valid_time(init_time, lead)
    ends = {f"{part}OfEndOfOverallTimeInterval": getattr(end, part) for part in ("year", "month", "day", "hour")}
    return keys | ends | {"typeOfStatisticalProcessing": _STATISTICS[statistic], "lengthOfTimeRange": hours}


def _limit_keys(limit: float, number: int, count: int) -> Keys:
    digits = max(-int(Decimal(f"{limit:.8g}").normalize().as_tuple().exponent), 0)
    return {
        "forecastProbabilityNumber": number + 1,
        "totalNumberOfForecastProbabilities": count,
        "probabilityType": _ABOVE_UPPER_LIMIT,
        "scaleFactorOfUpperLimit": digits,
        "scaledValueOfUpperLimit": round(limit * 10**digits),
    }
