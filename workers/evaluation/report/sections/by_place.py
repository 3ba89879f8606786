"""The sections on places: cities, maps, and a grid's verification at stations."""

import pandas as pd

from adaweather import coastlines
from adaweather.domain import Grid
from adaweather.words import count
from workers.evaluation.report import wording
from workers.evaluation.report.atlas import Atlas
from workers.evaluation.report.parts import Cell, Figure, ReportSection, ReportTable
from workers.evaluation.report.sections import skill
from workers.evaluation.report.subject import ReportSubject

_MOST_PLACES = 1000
_MOST_UNSORTED = 24


def places(subject: ReportSubject) -> ReportSection | None:
    domain = subject.product.domain
    if domain.size == 1:
        return None
    grid = domain if isinstance(domain, Grid) else None
    parts: list[ReportTable | Figure] = [*_maps(Atlas(subject, subject.tables["cells"], grid))]
    if "places" in subject.tables and grid:
        parts.append(_places(subject, "", "Cities, at the nearest cell"))
        parts.append(_places(subject, "patch_", "Cities, over a patch of 5x5 cells"))
    elif "places" in subject.tables:
        parts.append(_places(subject, "", "Stations"))
    introduction = (
        f"Here the best raw expert is chosen afterwards for each {subject.cell_noun}, which is a harder test than one "
        "expert for all."
    )
    return ReportSection("places", "Where does it help?", introduction, parts) if parts else None


def stations(subject: ReportSubject) -> ReportSection | None:
    if "station_cells" not in subject.tables:
        return None
    cells = subject.tables["station_cells"]
    summary = subject.tables["station_summary"]
    cases = f"Compared on the same {count(int(summary.cases.max()), 'case')}."
    return ReportSection(
        "stations",
        "Does it hold at stations?",
        f"The gridded forecasts, verified at {count(int((cells.cases > 0).sum()), 'station')} that no method "
        "learned from. Each station gets the forecast of the cell that holds it, with no correction for height.",
        [
            skill.ranking_table(subject, summary, cases),
            *skill.by_lead(subject, subject.tables["station_scores"]),
            *_maps(Atlas(subject, cells, None)),
        ],
    )


def _maps(atlas: Atlas) -> list[Figure]:
    if (atlas.cells.cases > 0).sum() < 2:
        return []
    gains = {name: atlas.gain(name) for name in atlas.subject.methods}
    caption = f"Blue where the method has less error. {coastlines.CREDIT}."
    experts, methods = ({"": atlas.winners(column)} for column in ("best_expert", "best_method"))
    errors = {name: atlas.crps(name) for name in (*atlas.subject.methods[:1], *atlas.subject.rivals)}
    figures = [
        Figure("Gain over the best raw expert", caption, gains, *atlas.size),
        Figure(atlas.subject.label("CRPS"), "Darker where the forecast has more error.", errors, *atlas.size),
        Figure("Best method", "Raw experts compete too, and hindsight does not.", methods, *atlas.size),
    ]
    if len(atlas.subject.experts) > 1:
        figures.append(Figure("Best raw expert", "With each one's share of the places.", experts, *atlas.size))
    return figures


def _places(subject: ReportSubject, prefix: str, title: str) -> ReportTable:
    table = subject.tables["places"]
    cases = table.pivot(index="place", columns="method", values=f"{prefix}cases")
    crps = table.pivot(index="place", columns="method", values=f"{prefix}crps")
    order = cases.max(axis=1)[table.place.unique()]
    if len(order) > _MOST_UNSORTED:
        order = order.sort_values(ascending=False, kind="stable")
    crps = crps.where(cases.eq(cases.max(axis=1), axis=0)).loc[order.index[:_MOST_PLACES]]
    names = {place.id: place.name for place in subject.product.places}
    rows = [
        [Cell(names[place], "name"), *_place_cells(subject, scores), Cell(f"{cases.loc[place].max():,}", "muted")]
        for place, scores in crps.iterrows()
    ]
    more = f" Scroll for all {len(rows):,}: the most verified come first." if len(rows) > _MOST_UNSORTED else ""
    return ReportTable(
        f"{title} ({subject.in_unit('CRPS')})",
        f"The best of each row is marked. The gain is that of {subject.featured}.{more} places.csv has all experts.",
        ["", *subject.methods, "Best raw", "Gain", "Cases"],
        rows,
    )


def _place_cells(subject: ReportSubject, scores: pd.Series) -> list[Cell]:
    raw = scores[subject.experts].dropna().nsmallest(1)
    shown = [*subject.methods, *raw.index]
    cells = skill.score_cells(scores[shown], subject.crps, shown)
    if raw.empty:
        return [*cells, Cell(wording.NOTHING), Cell(wording.NOTHING)]
    gain = 100 * (1 - scores[subject.featured] / raw.iloc[0]) if raw.iloc[0] else float("nan")
    return [
        *cells[:-1],
        cells[-1]._replace(note=raw.index[0], style=f"{cells[-1].style} inline"),
        skill.gain_cell(gain),
    ]
