"""The variables that need no declaring, each written as a user would declare it.

`adaweather.variable.Variable` explains the keys. The plausible values reach well beyond the world records, so that a
value outside them is a fault and never weather. The likely errors and usual changes are round figures for a forecast
one or two days ahead. They matter only until a product has seen some weeks of its own errors.
"""

from typing import Any

# The surfaces of the WMO's GRIB2 code table 4.5.
_GROUND = 1
_WHOLE_ATMOSPHERE = 10
_SEA_LEVEL = 101
ABOVE_GROUND = 103

_TEMPERATURE = {
    "units": "K",
    "height": 2,
    "plausible": (170, 345),
    "likely_error": 1,
    "usual_change": 2,
    "implausible_error": 25,
}
_SHARE = {"units": "%", "minimum": 0, "maximum": 100, "likely_error": 8, "usual_change": 20, "daily": ("mean",)}
_WIND = {
    "units": "m/s",
    "shown_in": {"metric": "km/h", "us": "mph"},
    "height": 10,
    "likely_error": 1,
    "implausible_error": 25,
    "persistence": "fitful",
}
_SPEED = _WIND | {"family": "magnitude", "minimum": 0, "plausible": (0, 150), "daily": ("maximum",)}
_WIND_COMPONENT = _WIND | {"plausible": (-150, 150), "usual_change": 0.7, "daily": ("mean",)}
_PRESSURE = {
    "units": "hPa",
    "shown_in": {"metric": "hPa", "us": "inHg"},
    "likely_error": 1,
    "usual_change": 5,
    "implausible_error": 50,
    "persistence": "smooth",
    "daily": ("mean",),
}
_RAIN = {"family": "amount", "minimum": 0, "plausible": (0, 30000), "likely_error": 1}

DECLARATIONS: dict[str, dict[str, Any]] = {
    "temperature": {
        **_TEMPERATURE,
        "standard_name": "air_temperature",
        "daily": ("minimum", "maximum"),
        "correlations": {"dew_point": 0.2, "humidity": -0.5},
        "grib": {"category": 0, "number": 0, "units": "K", "surface": ABOVE_GROUND},
    },
    "minimum_temperature": {
        **_TEMPERATURE,
        "standard_name": "air_temperature",
        "statistic": "minimum",
        "period": "24h",
        "at_most": "maximum_temperature",
        "grib": {"category": 0, "number": 0, "units": "K", "surface": ABOVE_GROUND},
    },
    "maximum_temperature": {
        **_TEMPERATURE,
        "standard_name": "air_temperature",
        "statistic": "maximum",
        "period": "24h",
        "grib": {"category": 0, "number": 0, "units": "K", "surface": ABOVE_GROUND},
    },
    "dew_point": {
        **_TEMPERATURE,
        "standard_name": "dew_point_temperature",
        "at_most": "temperature",
        "daily": (),
        "correlations": {"humidity": 0.6},
        "grib": {"category": 0, "number": 6, "units": "K", "surface": ABOVE_GROUND},
    },
    "humidity": {
        **_SHARE,
        "standard_name": "relative_humidity",
        "height": 2,
        "correlations": {"precipitation": 0.2},
        "grib": {"category": 1, "number": 1, "units": "%", "surface": ABOVE_GROUND},
    },
    "cloud_cover": {
        **_SHARE,
        "standard_name": "cloud_area_fraction",
        "correlations": {"precipitation": 0.4, "humidity": 0.2},
        "grib": {"category": 6, "number": 1, "units": "%", "surface": _WHOLE_ATMOSPHERE},
    },
    "wind_speed": {
        **_SPEED,
        "standard_name": "wind_speed",
        "title": "Wind",
        "correlations": {"wind_gust": 0.85},
        "grib": {"category": 2, "number": 1, "units": "m/s", "surface": ABOVE_GROUND},
    },
    "wind_gust": {
        **_SPEED,
        "standard_name": "wind_speed_of_gust",
        "title": "Gusts",
        "at_least": "wind_speed",
        "grib": {"category": 2, "number": 22, "units": "m/s", "surface": ABOVE_GROUND},
    },
    "wind_direction": {
        "standard_name": "wind_from_direction",
        "units": "degree",
        "height": 10,
        "family": "direction",
        "persistence": "fitful",
        "grib": {"category": 2, "number": 0, "units": "degree", "surface": ABOVE_GROUND},
    },
    "pressure": {
        **_PRESSURE,
        "standard_name": "air_pressure_at_mean_sea_level",
        "plausible": (800, 1120),
        "grib": {"category": 3, "number": 1, "units": "Pa", "surface": _SEA_LEVEL},
    },
    "precipitation": {
        **_RAIN,
        "standard_name": "lwe_thickness_of_precipitation_amount",
        "units": "mm",
        "shown_in": {"metric": "mm", "us": "in"},
        "statistic": "sum",
        "implausible_error": 500,
        "persistence": "fitful",
        # This is the rate, which GRIB2 accumulates. The WMO has deprecated number 8, the total.
        "grib": {"category": 1, "number": 52, "units": "mm", "surface": _GROUND},
    },
    "precipitation_rate": {
        **_RAIN,
        "standard_name": "lwe_precipitation_rate",
        "units": "mm/day",
        "grib": {"category": 1, "number": 52, "units": "mm/s", "surface": _GROUND},
    },
    "eastward_wind": {
        **_WIND_COMPONENT,
        "standard_name": "eastward_wind",
        "grib": {"category": 2, "number": 2, "units": "m/s", "surface": ABOVE_GROUND},
    },
    "northward_wind": {
        **_WIND_COMPONENT,
        "standard_name": "northward_wind",
        "grib": {"category": 2, "number": 3, "units": "m/s", "surface": ABOVE_GROUND},
    },
    "surface_pressure": {
        **_PRESSURE,
        "standard_name": "surface_air_pressure",
        "plausible": (250, 1120),
        "grib": {"category": 3, "number": 0, "units": "Pa", "surface": _GROUND},
    },
    "irradiance": {
        "standard_name": "surface_downwelling_shortwave_flux_in_air",
        "units": "W m-2",
        "statistic": "mean",
        "minimum": 0,
        "plausible": (0, 2000),
        "likely_error": 60,
        "usual_change": 200,
        "daily": ("maximum", "mean"),
        "grib": {"category": 4, "number": 7, "units": "W m-2", "surface": _GROUND},
    },
}

SYNONYMS = {
    "precipitation_amount": "lwe_thickness_of_precipitation_amount",
    "precipitation_flux": "lwe_precipitation_rate",
}
"""CF names for a mass of water, with the name for its depth. A kilogram on a square metre is a millimetre deep."""

CORE = (
    "temperature",
    "dew_point",
    "humidity",
    "cloud_cover",
    "wind_speed",
    "wind_gust",
    "wind_direction",
    "pressure",
    "precipitation",
)
"""What a place is set up with, and what /v1/weather always has a field for. Programs rely on it, so it never grows."""
