"""The parameters of a collection, in the standard vocabularies."""

from collections.abc import Iterable
from typing import Any, NamedTuple
from urllib.parse import quote

from adaweather.errors import InputError, suggest
from adaweather.variable import Variable
from app.api.reading.views import ProductView

CRS84 = "http://www.opengis.net/def/crs/OGC/1.3/CRS84"
COVERAGE_JSON = "application/prs.coverage+json"
GEOJSON = "application/geo+json"

LONGEST_LABEL = 50
"""A title or a label is cut to this many characters, for the MetOcean profile of EDR."""

_PERCENTILES = (1, 5, 10, 25, 50, 75, 90, 95, 99)
_QUDT = {
    "K": "K",
    "degC": "DEG_C",
    "degF": "DEG_F",
    "mm": "MilliM",
    "cm": "CentiM",
    "m": "M",
    "km": "KiloM",
    "in": "IN",
    "ft": "FT",
    "mi": "MI",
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
    "W m-2": "W-PER-M2",
    "W": "W",
    "kW": "KiloW",
    "MW": "MegaW",
    "Wh": "W-HR",
    "kWh": "KiloW-HR",
    "MWh": "MegaW-HR",
}
"""What the QUDT vocabulary calls our units. Any other unit is served as a plain symbol."""


class Parameter(NamedTuple):
    """One quantile of a variable, or its mean."""

    variable: Variable
    name: str
    label: str
    level: float | None
    """It is None for the mean."""

    def describe(self, units: str, *, multilingual: bool) -> dict[str, Any]:
        """CoverageJSON gives each text by language, and a collection's metadata does not."""

        def text(words: str) -> Any:
            return {"en": words} if multilingual else words

        variable = self.variable
        if variable.standard_name:
            quantity = variable.standard_name.replace("_", " ")
            if variable.height is not None and variable.usual_name is None:
                quantity += f" at {variable.height:g} m"
            observed_property = {
                "id": f"https://vocab.nerc.ac.uk/standard_name/{quote(variable.standard_name, safe='')}",
                "label": text(quantity.capitalize()[:LONGEST_LABEL]),
            }
        else:
            # No vocabulary knows this quantity, and the standards let a property go without an id.
            quantity = variable.title
            observed_property = {"label": text(quantity[:LONGEST_LABEL])}
        seconds = round(variable.period.total_seconds()) if variable.period else 0
        description = {
            "type": "Parameter",
            "id": self.name,
            "label": text(self.label),
            "description": text(f"{self.label} of the blended forecast of {quantity}"),
            "observedProperty": observed_property,
            "unit": {"label": text(units), "symbol": _symbol(units)},
            "measurementType": {"method": variable.statistic, "duration": f"PT{seconds}S"},
            "variable": variable.name,
        }
        if variable.height is not None:
            description["height"] = variable.height
        if self.level is None:
            return description | {"statistic": "mean"}
        return description | {"statistic": "quantile", "quantile": self.level}


def _symbol(units: str) -> str | dict[str, str]:
    if units not in _QUDT:
        return units
    return {"value": units, "type": f"https://qudt.org/vocab/unit/{_QUDT[units]}"}


def parameters_of(product: ProductView, variables: Iterable[str]) -> list[Parameter]:
    """All parameters of these variables.

    A parameter's name starts with the CF name that stands for its variable, or if there is none, with the variable's
    own name. No two variables get the same start, since a CF name stands for one at most, and never hides a name.
    """
    stems = {name: standard_name for standard_name, name in product.cf_aliases.items()}
    parameters = []
    for name in variables:
        variable = product.description.variables[name]
        stem = stems.get(name, name)
        for percent in _PERCENTILES:
            label = "Median" if percent == 50 else f"{percent}% quantile"
            parameters.append(Parameter(variable, f"{stem}_p{percent:02}", label, percent / 100))
        parameters.append(Parameter(variable, f"{stem}_mean", "Mean", None))
    return parameters


def named_parameters(product: ProductView, names: Iterable[str]) -> list[Parameter]:
    """The parameters with these names, each once. A variable's name stands for all of that variable's."""
    offered = {name: parameters_of(product, [name]) for name in product.variables}
    # A variable may be called like another's parameter, as `power_mean` is. Only the parameter has no other name.
    offered |= {parameter.name: [parameter] for of_variable in offered.values() for parameter in of_variable}
    chosen: dict[str, Parameter] = {}
    for name in names:
        if name not in offered:
            raise InputError(f"There is no parameter {name!r}. {suggest(name, offered)}")
        chosen |= {parameter.name: parameter for parameter in offered[name]}
    return list(chosen.values())
