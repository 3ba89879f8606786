"""The parameters of a collection, in the standard vocabularies."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from adaweather.errors import InputError, suggest
from adaweather.variable import Variable

CRS84 = "http://www.opengis.net/def/crs/OGC/1.3/CRS84"
COVERAGE_JSON = "application/prs.coverage+json"
GEOJSON = "application/geo+json"

_PERCENTILES = (1, 5, 10, 25, 50, 75, 90, 95, 99)
_QUDT = {
    "K": "K",
    "degC": "DEG_C",
    "degF": "DEG_F",
    "mm": "MilliM",
    "cm": "CentiM",
    "m": "M",
    "in": "IN",
    "mm/day": "MilliM-PER-DAY",
    "mm/h": "MilliM-PER-HR",
    "mm/s": "MilliM-PER-SEC",
    "m/s": "M-PER-SEC",
    "km/h": "KiloM-PER-HR",
    "kt": "KN",
    "mph": "MI-PER-HR",
    "Pa": "PA",
    "hPa": "HectoPA",
    "%": "PERCENT",
    "degree": "DEG",
}


class Parameter(NamedTuple):
    variable: Variable
    name: str
    label: str
    level: float | None
    """None for the mean."""

    def describe(self, units: str, *, multilingual: bool) -> dict[str, Any]:
        """CoverageJSON gives each text by language, and a collection's metadata does not."""

        def text(words: str) -> Any:
            return {"en": words} if multilingual else words

        variable = self.variable
        quantity = variable.standard_name.replace("_", " ")
        symbol = {"value": units, "type": f"https://qudt.org/vocab/unit/{_QUDT[units]}"} if units in _QUDT else units
        seconds = round(variable.period.total_seconds()) if variable.period else 0
        return {
            "type": "Parameter",
            "id": self.name,
            "label": text(self.label),
            "description": text(f"{self.label} of the blended forecast of {quantity}"),
            "observedProperty": {
                "id": f"https://vocab.nerc.ac.uk/standard_name/{variable.standard_name}",
                "label": text(quantity.capitalize()[:50]),
            },
            "unit": {"label": text(units), "symbol": symbol},
            "measurementType": {"method": variable.statistic, "duration": f"PT{seconds}S"},
            **({"statistic": "mean"} if self.level is None else {"statistic": "quantile", "quantile": self.level}),
        }


def choose_parameters(variables: Iterable[Variable], names: tuple[str, ...] = ()) -> list[Parameter]:
    """Those named, or else all. A variable's name stands for all of its own."""
    by_variable = {variable.name: _parameters(variable) for variable in variables}
    offered = {each.name: [each] for own in by_variable.values() for each in own} | by_variable
    for name in names:
        if name not in offered:
            raise InputError(f"There is no parameter {name!r}. {suggest(name, offered)}")
    return list({each.name: each for name in names or by_variable for each in offered[name]}.values())


def _parameters(variable: Variable) -> list[Parameter]:
    stem = variable.standard_name
    quantiles = [
        Parameter(
            variable, f"{stem}_p{percent:02}", "Median" if percent == 50 else f"{percent}% quantile", percent / 100
        )
        for percent in _PERCENTILES
    ]
    return [*quantiles, Parameter(variable, f"{stem}_mean", "Mean", None)]
