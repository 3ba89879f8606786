"""The sections that are made on request: leaving experts out, and the number of samples."""

import pandas as pd

from adaweather.words import count
from workers.evaluation.report import charts, wording
from workers.evaluation.report.parts import Cell, Figure, ReportSection, ReportTable
from workers.evaluation.report.subject import GREY, INK, ReportSubject
from workers.evaluation.studies.sensitivity import REFERENCE_SAMPLES, SEEDS


def leave_out(subject: ReportSubject) -> ReportSection | None:
    table = subject.tables.get("leave_out")
    if table is None:
        return None
    is_single = table.without.isin(subject.product.settings.experts)
    groups = {"Leaving one expert out": table[is_single], "Leaving a pair out": table[~is_single]}
    height = charts.bars_height(max(map(len, groups.values())))
    figures = []
    for title, rows in groups.items():
        if len(rows):
            bars = charts.ranked_bars(
                list(rows.without),
                rows.loss_percent,
                [subject.colour(name) for name in rows.without],
                charts.axis("Rise in CRPS", ticksuffix="%", zeroline=True, showgrid=True),
                error_x=charts.whiskers(rows.loss_percent, rows.loss_low, rows.loss_high, INK),
            )
            figures.append(Figure(title, "With 95% intervals.", {"": bars}, wide=is_single.all(), height=height))
    most = table[is_single].iloc[0]
    introduction = (
        f"The {most.method} blend was learned anew without each expert and each pair, and with no network. "
        f"Without {most.without}, which it misses most, its error changes by {wording.change(most.loss_percent)}."
    )
    return ReportSection("leave-out", "Which experts does it need?", introduction, figures)


def sensitivity(subject: ReportSubject) -> ReportSection | None:
    table = subject.tables.get("sensitivity")
    if table is None:
        return None
    sampled = table[table.samples.fillna(REFERENCE_SAMPLES) < REFERENCE_SAMPLES]
    solver = table.iloc[-1]
    samples = sampled.samples.tolist()
    errors = sampled.cdf_rmse
    colour = subject.colour(subject.featured)
    spread = charts.whiskers(errors, errors - sampled.cdf_rmse_sd, errors + sampled.cdf_rmse_sd, GREY)
    traces = [
        {"name": "Algorithm 1", "x": samples, "y": charts.numbers(errors), "error_y": spread, "line": {"color": GREY}},
        charts.guide("moment solver", samples, [solver.cdf_rmse] * len(samples)) | {"line": {"color": colour}},
    ]
    x = charts.axis("Samples M", type="log", tickvals=samples)
    y = charts.axis("RMSE of the CDF", rangemode="tozero")
    rows = [
        [
            Cell("Moment solver" if pd.isna(row.samples) else f"M = {row.samples:,}", "name"),
            Cell(wording.number(row.cdf_rmse, 4))
            if row.cdf_rmse_sd > 0 or pd.isna(row.samples)
            else Cell(wording.NOTHING),
            Cell(subject.crps(row.crps)),
        ]
        for row in table.itertuples()
    ]
    cases = f"{count(solver.cases, 'case')} at {count(solver.cells, subject.cell_noun)}"
    return ReportSection(
        "sensitivity",
        "How many samples does VT-MOS need?",
        "The paper's Algorithm 1 averages over M sampled mixtures, and the moment solver needs none. Both are held "
        f"against M = {REFERENCE_SAMPLES:,}, which has some sampling error of its own.",
        [
            Figure("Sensitivity to M", f"Mean and deviation over {SEEDS} seeds.", {"": charts.plot(traces, x, y)}),
            ReportTable(
                "Distance and score",
                f"On {cases}, at a lead of {solver.lead_hours} h, learning from nothing.",
                ["", "RMSE of the CDF", subject.label("CRPS")],
                rows,
                wide=False,
            ),
        ],
    )
