"""DWD's MOSMIX: one run's forecasts for stations, as KML."""

from collections import defaultdict
from collections.abc import Collection
from pathlib import Path
from typing import NamedTuple
from xml.etree.ElementTree import Element, iterparse

import numpy as np

from adaweather.errors import InputError, MissingVariableError, suggest
from adaweather.times import parse_time
from adaweather.variable import USUAL_VARIABLES, Statistic
from workers.formats import names
from workers.formats.block import HOUR, Block, ReadRequest, held, to_seconds
from workers.formats.cf.container import require_room
from workers.formats.geometry.sites import Sites


class _Meaning(NamedTuple):
    standard_name: str | None
    units: str
    statistic: Statistic = "point"
    hours: int = 0
    scale: float = 1
    """Turns the file's numbers into `units`."""


_ELEMENTS = {
    "TTT": _Meaning("air_temperature", "K"),
    "TX": _Meaning("air_temperature", "K", "maximum", 12),
    "TN": _Meaning("air_temperature", "K", "minimum", 12),
    "Td": _Meaning("dew_point_temperature", "K"),
    "N": _Meaning("cloud_area_fraction", "%"),
    "FF": _Meaning("wind_speed", "m/s"),
    "FX1": _Meaning("wind_speed_of_gust", "m/s", "maximum", 1),
    "DD": _Meaning("wind_from_direction", "degree"),
    "PPPP": _Meaning("air_pressure_at_mean_sea_level", "Pa"),
    "RR1c": _Meaning(names.AMOUNTS[0], "mm", "sum", 1),
    "RR3c": _Meaning(names.AMOUNTS[0], "mm", "sum", 3),
    "VV": _Meaning("visibility_in_air", "m"),
    # The file has the kJ m-2 of the last hour.
    "Rad1h": _Meaning("surface_downwelling_shortwave_flux_in_air", "W m-2", "mean", 1, 1000 / HOUR),
}
"""The elements that are found by what they are. Any other is read by its name, with `read.units`."""


class Mosmix:
    """Read as a stream: the file of all stations has hundreds of megabytes, mostly of other elements."""

    def __init__(self, path: Path, kept: Collection[str] = _ELEMENTS) -> None:
        self._path = path
        self._kept = kept
        self._elements: dict[str, None] = {}
        """The names of all that it has, in their order."""
        self._values: dict[str, dict[int, np.ndarray]] = defaultdict(dict)
        self._stations: list[tuple[str, str, float, float]] = []
        times: dict[str, list[int]] = {"IssueTime": [], "TimeStep": []}
        # The format is told by its root coming first, so no entities can have been declared.
        for _, element in iterparse(path):  # noqa: S314
            if (tag := element.tag.rpartition("}")[2]) in times:
                times[tag].append(to_seconds(parse_time((element.text or "").strip())))
            elif tag == "Placemark":
                self._add_station(element, len(times["TimeStep"]))
                element.clear()
        if len(times["IssueTime"]) != 1 or not self._values:
            raise InputError("It is KML without a MOSMIX forecast. Give one of DWD's MOSMIX_S or MOSMIX_L files.")
        self._start, self._times = times["IssueTime"][0], np.array(times["TimeStep"])

    def _add_station(self, place: Element, steps: int) -> None:
        for forecast in place.iterfind(".//{*}Forecast"):
            name = next(iter(forecast.attrib.values()))
            self._elements[name] = None
            if name in self._kept:
                words = forecast.findtext("{*}value", "").split()
                if len(words) != steps:
                    raise InputError(f"{name} has {len(words)} values for {steps} times. Download it again.")
                row = np.array(["nan" if word == "-" else word for word in words], float)
                self._values[name][len(self._stations)] = row
        longitude, latitude, *_ = map(float, place.findtext(".//{*}coordinates", "nan,nan").split(","))
        label, title = (place.findtext(tag, "").strip() for tag in ("{*}name", "{*}description"))
        self._stations.append((label, title, latitude, longitude))

    def blocks(self, request: ReadRequest) -> list[Block]:
        name, options = self._choose(request), request.options
        if name not in self._values:
            return Mosmix(self._path, [name]).blocks(request)
        meaning = _ELEMENTS.get(name, _Meaning(None, ""))
        if not (options.units or meaning.units):
            raise InputError(f"It does not state the unit of {name!r}. Look it up, and give it in read.units.")
        ids, titles, latitude, longitude = zip(*self._stations, strict=True)
        require_room((len(self._times), len(ids)))
        values = np.full((len(self._times), 1, len(ids)), np.nan)
        values[:, 0, list(self._values[name])] = np.transpose(list(self._values[name].values()))
        known = ~np.isnan(values).all(axis=(1, 2))
        block = Block(
            name=name,
            units=options.units or meaning.units,
            geometry=Sites((len(ids),), ids, np.array(latitude), np.array(longitude), titles),
            valid_times=self._times[known],
            leads=self._times[known] - self._start,
            members=(None,),
            load=held(values[known] * meaning.scale),
            statistic=options.statistic or (meaning.statistic if name in _ELEMENTS else None),
            periods=np.full(known.sum(), meaning.hours * HOUR) if meaning.hours else None,
            labelled=False,
            standard_name=meaning.standard_name,
        )
        return [block]

    def _choose(self, request: ReadRequest) -> str:
        variable, wanted = request.variable, request.options.variable
        if wanted in self._elements:
            return str(wanted)
        if wanted and wanted not in USUAL_VARIABLES:
            raise MissingVariableError(f"It has no variable {wanted!r}. {suggest(wanted, self._elements)}")
        for name in self._elements:
            if names.is_own_name(name, variable):
                return name
        # Its elements lie at the usual heights, so their CF names are not among the names of another height.
        usual = names.usual_names(variable)
        fitting = [name for name in _ELEMENTS if name in self._values and _ELEMENTS[name].standard_name in usual]
        if not fitting:
            raise names.lacking(variable, list(self._values))
        return max(fitting, key=lambda name: _ELEMENTS[name].statistic == variable.statistic)
