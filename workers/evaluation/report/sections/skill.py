"""The section on skill: the ranking, over all leads and by lead."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from adaweather.words import count
from workers.evaluation.report import charts, wording
from workers.evaluation.report.parts import Cell, Figure, ReportSection, ReportTable
from workers.evaluation.report.subject import INK, ReportSubject
from workers.evaluation.tables.ranking import EXPERT, OWN_CASES, YARDSTICK


def ranking(subject: ReportSubject) -> ReportSection:
    parts: list[ReportTable | Figure] = [ranking_table(subject, subject.tables["summary"], which_cases(subject))]
    if "own_cases" in subject.tables:
        parts.append(_own_cases(subject))
    parts += by_lead(subject, subject.tables["scores"])
    return ReportSection(
        "ranking",
        "Which forecast is best?",
        "The CRPS is the average error of a forecast that gives probabilities. Lower is better, and for a single "
        f"number it is the mean absolute error. A gain of 10% is a tenth less error than {subject.best_expert} has.",
        parts,
    )


def which_cases(subject: ReportSubject) -> str:
    """A sentence or two on the cases that the ranking rests on."""
    cases = subject.cases
    verified = subject.all_cases
    ranked = set(subject.experts).difference(subject.part_timers)
    unranked = [name for name in subject.product.settings.experts if name not in ranked]
    needs = "the regular experts" if unranked else "every expert"
    sentence = f"Compared on the same {count(cases, 'case')}: those with an observation and {needs}"
    sentence += f", out of {verified:,} with any expert." if verified > cases else "."
    if unranked:
        sentence += f" Not ranked, for lack of some of these cases: {wording.series(unranked)}."
    return sentence


def name_cell(subject: ReportSubject, name: str, note: str = "") -> Cell:
    return Cell(name, "name featured" if name == subject.featured else "name", note, subject.colour(name))


def row_note(kind: str, scored_on: str) -> str:
    """What stands beside the name of a row that is not a method."""
    if scored_on == OWN_CASES:
        return "raw, own cases"
    return {EXPERT: "raw", YARDSTICK: "yardstick"}.get(kind, "")


def ranking_table(subject: ReportSubject, summary: pd.DataFrame, cases: str) -> ReportTable:
    """`cases` is a sentence that says which cases the summary is of."""
    has_lost_cases = summary.all_cases.max() > summary.cases.max()
    rows = []
    for row in summary.itertuples():
        is_reference = row.method == row.gain_over
        cells = [
            name_cell(subject, row.method, row_note(row.kind, row.scored_on)),
            Cell(subject.crps(row.crps), "muted" if row.scored_on == OWN_CASES else "strong"),
            Cell("reference", "muted") if is_reference else gain_cell(row.gain_percent),
            Cell("" if is_reference else wording.span(row.gain_low, row.gain_high), "muted"),
            Cell(subject.crps(row.fair_crps)),
            Cell(wording.share(row.coverage_80, 1)),
            Cell(wording.share(row.coverage_98, 1)),
            Cell(f"{row.cases:,}", "muted"),
        ]
        if has_lost_cases:
            cells.append(Cell(subject.crps(row.all_crps), "muted" if row.kind == EXPERT else ""))
        rows.append(cells)

    columns = ["", subject.label("CRPS"), "Gain", "95% interval", "Fair CRPS", "In 10-90%", "In 1-99%", "Cases"]
    caption = (
        f"{cases} Methods are scored on their served quantiles, and raw experts on their members as they are. The fair "
        "CRPS is what an endless ensemble would score. Intervals come from a block bootstrap over runs."
    )
    if has_lost_cases:
        columns.append("CRPS, all cases")
        caption += " The last column is over all cases with an observation that the row has."
    if (summary.kind == YARDSTICK).any():
        caption += (
            " Hindsight is the best fixed mixture of the raw experts, found afterwards: nobody could have issued it."
        )
    return ReportTable("Ranking over all leads", caption, columns, rows)


def gain_cell(percent: float) -> Cell:
    """It is coloured unless it rounds to zero."""
    style = ""
    if percent >= 0.05:
        style = "better"
    elif percent <= -0.05:
        style = "worse"
    return Cell(wording.change(percent), style)


def score_cells(scores: pd.Series, write: Callable[[float], str], contenders: list[str]) -> list[Cell]:
    """The lowest score among the contenders is marked."""
    best = write(scores[scores.index.isin(contenders)].min())
    return [
        Cell(write(score), "best" if name in contenders and write(score) == best != wording.NOTHING else "")
        for name, score in scores.items()
    ]


def by_lead(subject: ReportSubject, scores: pd.DataFrame) -> list[ReportTable | Figure]:
    """Charts and a table, or with one lead a chart of gains."""
    ranked = scores[scores.scored_on != OWN_CASES]
    if scores.lead_hours.nunique() == 1:
        return [_gains(subject, ranked)]
    order = [name for name in subject.summary.index if name in set(ranked.method)]
    crps = ranked.pivot(index="lead_hours", columns="method", values="crps")[order]
    leads = crps.index.tolist()
    x = charts.lead_axis(leads)
    few = len(leads) <= charts.MOST_LEADS
    shown = order if few else [*subject.methods, *subject.experts[:1]]
    lines = [charts.line(subject, name, leads, crps[name], shown=name in shown, dots=few) for name in order]
    gains = []
    for name in subject.methods:
        rows = ranked[ranked.method == name]
        hours = rows.lead_hours.tolist()
        interval = rows.gain_low, rows.gain_high, subject.colour(name)
        trace = charts.line(subject, name, hours, rows.gain_percent, dots=few)
        if name == subject.featured and few:
            trace["error_y"] = charts.whiskers(rows.gain_percent, *interval)
        elif name == subject.featured:
            gains += charts.band(hours, *interval)
        gains.append(trace)
    return [
        Figure(
            "CRPS by lead",
            "Dotted lines are raw experts and yardsticks. Click a name to show or hide it.",
            {"": charts.plot(lines, x, charts.axis(subject.label("CRPS")))},
            height=380,
        ),
        Figure(
            "Gain over the best raw expert of each lead",
            f"With the 95% block-bootstrap intervals of {subject.featured}. scores.csv has the others.",
            {"": charts.plot(gains, x, charts.axis("Gain", ticksuffix="%", rangemode="tozero", zeroline=True))},
            height=380,
        ),
        _lead_table(subject, crps if few else crps.iloc[_round_leads(leads)], ranked),
    ]


def _round_leads(leads: list[int]) -> np.ndarray:
    """The places of the first and the last lead, and of those that begin a round step."""
    return np.union1d(np.unique(np.array(leads) // charts.lead_step(leads), return_index=True)[1], [len(leads) - 1])


def _lead_table(subject: ReportSubject, crps: pd.DataFrame, scores: pd.DataFrame) -> ReportTable:
    contenders = subject.methods + subject.experts
    details = scores.set_index(["method", "lead_hours"])
    columns = {lead: score_cells(row, subject.crps, contenders) for lead, row in crps.iterrows()}
    is_thinned = len(columns) < scores.lead_hours.nunique()

    def with_gain(cell: Cell, name: str, lead: int) -> Cell:
        if name not in subject.methods:
            return cell
        row = details.loc[name, lead]
        is_short = is_thinned or pd.isna(row.gain_low)
        note = wording.change(row.gain_percent) if is_short else wording.span(row.gain_low, row.gain_high)
        return cell._replace(note=note)

    rows = [
        [name_cell(subject, name), *(with_gain(cells[index], name, lead) for lead, cells in columns.items())]
        for index, name in enumerate(crps.columns)
    ]
    caption = "The best of each lead is marked. Under a method's score is its gain"
    caption += ". scores.csv has every lead, with intervals." if is_thinned else ", as a 95% interval if there is one."
    return ReportTable(
        subject.label("CRPS by method and lead"), caption, ["", *(f"{lead} h" for lead in columns)], rows
    )


def _gains(subject: ReportSubject, rows: pd.DataFrame) -> Figure:
    """An expert that is far behind would squeeze all others into a corner, so its bar is cut off."""
    left, right = (rows[["gain_percent", side]].stack() for side in ("gain_low", "gain_high"))
    edge = -max(2 * right.max(), 30)
    is_cut = rows.gain_percent < edge
    scale = {"range": [edge, 1.05 * right.max() + 1]} if left.min() < edge else {}
    bars = charts.ranked_bars(
        list(rows.method),
        rows.gain_percent,
        [subject.colour(name) for name in rows.method],
        charts.axis("Gain", ticksuffix="%", zeroline=True, showgrid=True, **scale),
        error_x=charts.whiskers(rows.gain_percent, rows.gain_low, rows.gain_high, INK),
    )
    bars["layout"]["annotations"] = [
        {"x": edge, "y": row, "text": f"◂ {wording.change(percent)}", "xanchor": "left", "showarrow": False}
        for row, percent in enumerate(rows.gain_percent)
        if is_cut.iloc[row]
    ]
    title = f"Gain over the best raw expert at a lead of {rows.lead_hours.iloc[0]} h"
    caption = "A whisker is a 95% interval. One that crosses zero shows no clear difference."
    return Figure(title, caption, {"": bars}, wide=True, height=charts.bars_height(len(rows)))


def _own_cases(subject: ReportSubject) -> ReportTable:
    rows = [
        [
            name_cell(subject, row.expert),
            Cell(f"{row.cases:,}", "muted"),
            Cell(subject.crps(row.expert_crps)),
            Cell(subject.crps(row.crps)),
            gain_cell(row.gain_percent),
        ]
        for row in subject.tables["own_cases"].itertuples()
        if row.method == subject.featured
    ]
    return ReportTable(
        "Experts that cover only some cases",
        "Each is compared with the blend on the cases that it has.",
        ["", "Cases", subject.label("Its CRPS"), f"CRPS of {subject.featured}", "Gain of the blend"],
        rows,
    )
