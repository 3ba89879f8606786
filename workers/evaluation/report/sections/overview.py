"""The opening of a report on several variables: all of them side by side."""

from collections.abc import Sequence
from itertools import cycle

from workers.evaluation.report import charts, wording
from workers.evaluation.report.parts import Cell, Figure, ReportSection, ReportTable
from workers.evaluation.report.sections.skill import gain_cell
from workers.evaluation.report.subject import PALETTE, ReportSubject


def overview(subjects: Sequence[ReportSubject]) -> ReportSection:
    scored = [each for each in subjects if each.is_scored]
    table = ReportTable(
        "The blend of each variable",
        "The gain is over the best raw forecast, on the cases that the regular experts share. The last three columns "
        "are over all cases with an observation.",
        ["", "Method", "CRPS", "Best raw", "Gain", "95% interval", "All cases", "CRPS", "In 10-90%"],
        [[Cell(each.title, "name"), *overview_cells(each)] for each in subjects],
    )
    charted = _by_lead(scored) if len(subjects[0].product.settings.leads) > 1 else []
    introduction = "The CRPS is the average error of a forecast that gives probabilities. Lower is better."
    return ReportSection("overview", "All variables at a glance", introduction, [table, *charted])


def overview_cells(subject: ReportSubject) -> list[Cell]:
    if not subject.is_scored:
        no_truth = "No truth: blended, but neither calibrated nor scored"
        lack = no_truth if subject.has_forecasts else "No forecasts: no expert has this variable"
        return [Cell(lack, "muted prose", columns=8)]
    row = subject.summary.loc[subject.featured]
    return [
        Cell(subject.featured),
        Cell(subject.crps_with_unit(row.crps), "strong"),
        Cell(subject.crps(subject.rival_crps)),
        gain_cell(row.gain_percent),
        Cell(wording.span(row.gain_low, row.gain_high), "muted"),
        Cell(f"{row.all_cases:,}", "muted"),
        Cell(subject.crps(row.all_crps)),
        Cell(wording.share(row.all_coverage_80, 1)),
    ]


def _by_lead(subjects: Sequence[ReportSubject]) -> list[Figure]:
    def lines(column: str) -> list[charts.Trace]:
        traces = []
        for subject, colour in zip(subjects, cycle(PALETTE)):
            scores = subject.tables["scores"]
            rows = scores[scores.method == subject.featured]
            points = {"x": rows.lead_hours.tolist(), "y": charts.numbers(rows[column])}
            traces.append({"name": charts.text(subject.title), **points, "line": {"color": colour, "width": 1.8}})
        return traces

    leads = subjects[0].product.settings.leads
    x = charts.lead_axis(leads)
    ideal = charts.guide("", [leads[0], leads[-1]], [0.8, 0.8]) | {"showlegend": False}
    gains = charts.plot(
        lines("gain_percent"), x, charts.axis("Gain", ticksuffix="%", rangemode="tozero", zeroline=True)
    )
    coverage = charts.plot([*lines("all_coverage_80"), ideal], x, charts.axis("In 10-90%", tickformat=".0%"))
    return [
        Figure(
            "Gain by lead", "Over the best raw expert of each lead. Click a name to hide it.", {"": gains}, height=400
        ),
        Figure(
            "Coverage by lead",
            "Over all cases with an observation. The dashed line is right.",
            {"": coverage},
            height=400,
        ),
    ]
