"""Whose each row of a sheet is, and when. This is the same for every variable, so it is worked out once."""

from contextlib import suppress
from typing import NamedTuple

import pandas as pd

from adaweather.config.tables import Role, TableOptions
from adaweather.errors import InputError
from workers.formats.names import NO_MEMBER
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.layout.sheet import STATION_KEY, Sheet, fault, map_distinct
from workers.formats.tables.stations import STATION_ROLES, describe_stations, sites_by_id, station_ids
from workers.formats.tables.times.timing import Timing
from workers.formats.tables.times.zones import site_offset
from workers.formats.tables.values.forecasts import split_statistic
from workers.formats.tables.values.numbers import Numbers

NAMELESS_EXPERT = "table"
_ROLES: tuple[Role, ...] = (*STATION_ROLES, "member", "quantile", "expert", "element")


class Rows(NamedTuple):
    frame: pd.DataFrame
    """By line: station, member, holds, expert, time, and for forecasts init_time."""
    stations: pd.DataFrame
    notes: list[str]


def describe_rows(sheet: Sheet, timing: Timing, options: TableOptions, filled: pd.Index) -> Rows:
    """Of all rows. If some cannot be read, of those that are `filled`: a row without a value need not be sound."""
    key = Rows, timing.over_period
    if key not in sheet.found:
        sheet.found[key] = None
        with suppress(InputError):
            sheet.found[key] = _describe(sheet, timing, options, slice(None))
    return sheet.found[key] or _describe(sheet, timing, options, filled)


def _describe(sheet: Sheet, timing: Timing, options: TableOptions, chosen: pd.Index | slice) -> Rows:
    roles = {role: heading for role in _ROLES if (heading := sheet.role(role))}
    cells = {heading: each.loc[chosen] for heading, each in sheet.read([*timing.headings, *roles.values()]).items()}
    by_role, numbers = {role: cells[heading] for role, heading in roles.items()}, Numbers(sheet, options)
    ids, stated = station_ids(by_role), options.station or sheet.stated(STATION_KEY) or sheet.station
    notes: list[str] = []
    if ids is None and not stated:
        ids, notes = _unheaded_stations(sheet, pd.DataFrame(dict(enumerate(cells.values()))), [*cells])
    frame = pd.DataFrame({"station": stated if ids is None else ids}, cells[timing.headings[0]].index)
    frame["member"], frame["holds"] = _members(by_role, numbers) if timing.is_forecast else ("", "values")
    frame["expert"] = by_role.get("expert", NAMELESS_EXPERT)
    series = frame.assign(element=by_role.get("element", "")).groupby([*frame, "element"]).ngroup()
    offsets = {station: site_offset(site) for station, site in sites_by_id(sheet, frame["station"].unique()).items()}
    times = timing.read(cells, series, map_distinct(frame["station"], lambda station: offsets.get(station, "")))
    stations = describe_stations(frame["station"], sheet, numbers)
    return Rows(frame.join(times), stations, timing.notes + notes)


def _unheaded_stations(sheet: Sheet, keys: pd.DataFrame, used: list[Heading]) -> tuple[pd.Series | None, list[str]]:
    """A first column of words names the stations, whatever its heading, if only it tells rows of one time apart."""
    for heading in sheet.headings:
        is_free = heading not in used and not (heading.ranked_role or heading.is_weather)
        if not (is_free and sheet.holds_words(heading) and len(set(sheet.examples(heading))) > 1):
            continue
        labels = sheet.read([heading])[heading].loc[keys.index]
        if heading.index == 0 and keys.duplicated().any() and not keys.assign(label=labels).duplicated().any():
            return station_ids({"station": labels}), [f"{heading.label!r} was read as the station."]
        cure = f"If {heading.label!r} names stations, set table.columns.station."
        return None, [f"All rows were read as one station's. {cure}"]
    return None, []


def _members(cells: dict[Role, pd.Series], numbers: Numbers) -> tuple[pd.Series | str, pd.Series | str]:
    """Each row's member, and what it holds."""
    if "quantile" in cells:
        levels = pd.Series(numbers.measures(cells["quantile"].str.rstrip("% "), small=True)[0], cells["quantile"].index)
        if (wrong := ~levels.between(0, 100)).any():
            raise fault(cells["quantile"], wrong, "is not a level. Write the median as 0.5 or 50.")
        return levels / 100 if levels.max() > 1 else levels, "quantiles"
    if "member" not in cells:
        return "0", "values"
    holds = map_distinct(cells["member"], _holds)
    return cells["member"].where(holds == "values", "0"), holds


def _holds(member: str) -> str:
    rest, holds = split_statistic(member)
    if holds and not rest:
        return holds
    if NO_MEMBER.fullmatch(member) or member.lower() in ("median", "variance", "var", "minimum", "maximum"):
        raise ValueError("is a statistic of the ensemble, not a member. Leave those rows out.")
    return "values"
