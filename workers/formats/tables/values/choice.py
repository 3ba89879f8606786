"""Which columns of a sheet, or which of its rows, hold the variable."""

import pandas as pd

from adaweather import units as unit_table
from adaweather.errors import InputError, MissingVariableError
from workers.formats.tables.headings import vocabulary as known
from workers.formats.tables.headings.heading import Heading
from workers.formats.tables.headings.meaning import Meaning
from workers.formats.tables.headings.units import split_measure
from workers.formats.tables.request import TableRequest
from workers.formats.tables.values.columns import Candidates, ValueColumn
from workers.formats.tables.values.declared import has_chosen_name, with_its_unit
from workers.formats.tables.values.forecasts import forecast_columns, mean_and_spread, members
from workers.formats.tables.values.suitability import best, rank


def choose_columns(free: Candidates, *, is_forecast: bool) -> list[ValueColumn]:
    name, subject = free.request.read.variable, free.subject
    if name and not free.sheet.role("element") and not (subject and subject.is_called(name)):
        found = free.sheet.called(name) or [free.sheet.require(name, "read.variable or --variable")]
        found = [with_its_unit(heading, free.variable) for heading in found]
        found = best(found, free.variable) or [heading for heading in found if not heading.meaning.is_flag] or found
        return free.one_of(found, observed=not is_forecast or found[0].is_observed)
    chosen = forecast_columns(free) if is_forecast else _observations(free)
    if chosen:
        return chosen
    if subject and rank(subject.meaning, free.variable) is None:
        raise MissingVariableError(f"It holds {subject.text!r}, not {_wanted(free.request)}. Give a file that has it.")
    raise _lacks("column", free.headings, free.request)


def rows_of_variable(elements: pd.Series, request: TableRequest) -> tuple[pd.Series, Heading]:
    """In a table with a row for each quantity: the rows of ours, and what they call it."""
    name = request.read.variable
    cells = {with_its_unit(Heading(0, cell), request.variable): cell for cell in elements.unique()}
    headings = list(cells)
    ours = [heading for heading in headings if heading.is_called(name)] if name else best(headings, request.variable)
    if not ours:
        raise _lacks("row", headings, request)
    return elements.isin([cells[heading] for heading in ours]), ours[0]


def _observations(free: Candidates) -> list[ValueColumn]:
    chosen = free.single(lambda heading: not heading.is_forecast, observed=True)
    if members(free) or (not chosen and (free.single(lambda _: True) or mean_and_spread(free))):
        raise InputError("It holds forecasts, but does not say when their runs started. Add an init_time column.")
    return chosen or _column_per_station(free)


def _column_per_station(free: Candidates) -> list[ValueColumn]:
    """A guess, which any sign of other quantities or of stations in the rows outweighs."""
    numeric, meaning = list(filter(free.has_numbers, free.headings)), free.resolved(Meaning())
    if not (numeric and meaning) or free.rows_name_stations or free.names_other_variables:
        return []
    bases = {unit_table.lookup(units).base for each in numeric if (units := each.meaning.measure.units)}
    labels_rows = any(free.sheet.holds_words(each) for each in free.headings if each.index < numeric[0].index)
    have_units = all(each.meaning.measure.units for each in numeric)
    if len(bases) > 1 or (labels_rows and not have_units) or any(map(_is_no_place, free.headings)):
        return []
    free.request.notes.append("No heading names a quantity, so each column was read as a station.")
    return [ValueColumn(each, meaning, observed=True, station=each.outside_brackets) for each in numeric]


def _is_no_place(heading: Heading) -> bool:
    return heading.is_weather or bool(heading.legend or known.ELSEWHERE.fullmatch(heading.meaning.name))


def _wanted(request: TableRequest) -> str:
    variable = request.variable
    if has_chosen_name(variable):
        return variable.name
    return f"{variable.standard_name}" + ("" if variable.statistic == "point" else f" ({variable.statistic})")


def _lacks(part: str, headings: list[Heading], request: TableRequest) -> InputError:
    """Offers a choice only among those that are not known to be something else."""
    wordings = {each: f"{each.legend.lower()} {split_measure(each.label)[0]}".strip() for each in headings}
    unknown = [each for each in headings if not (each.documented or known.ELSEWHERE.search(wordings[each]))]
    open_to_it = [each for each in unknown if not each.is_weather]
    cure = "Give a file that has it."
    if open_to_it:
        cure = f"If one of {[each.label for each in open_to_it][:12]} is, name it in read.variable or --variable."
    elif any(not each.meaning.quantity for each in unknown):
        cure = "If it goes by another name, give that in read.variable or --variable."
    found = [heading.label for heading in headings][:12]
    return MissingVariableError(f"No {part} is {request.read.variable or _wanted(request)}: found {found}. {cure}")
