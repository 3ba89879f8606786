"""The section on whether the probabilities can be taken at their word."""

import pandas as pd

from adaweather.words import count
from workers.evaluation.report import charts, wording
from workers.evaluation.report.parts import Figure, Plot, ReportSection, ReportTable
from workers.evaluation.report.sections import skill
from workers.evaluation.report.subject import ReportSubject
from workers.evaluation.scoring.ranks import PIT_BINS

_FEWEST_IN_A_BIN = 8


def calibration(subject: ReportSubject) -> ReportSection:
    names = [name for name in subject.methods + subject.experts if name not in subject.part_timers]
    parts: list[ReportTable | Figure] = [
        Figure(
            "PIT histogram",
            "Where observations fell within the forecast. Flat is right, a U is too narrow, and a slope is a bias.",
            {name: _pit(subject, name) for name in names},
            height=max(charts.bars_height(len(names)), 300),
        ),
        _coverage(subject, names),
    ]
    if "brier" in subject.tables:
        events = subject.tables["reliability"].groupby("threshold")
        caption = "On the diagonal, what is given a 30% chance happens 30% of the time. Thin bins are joined."
        views = {_event(subject, threshold): _reliability(subject, rows, names) for threshold, rows in events}
        parts += [Figure("Reliability", caption, views, height=max(400, 34 * len(names))), _brier(subject, names)]
    introduction = "A forecast is calibrated if events happen as often as it says. Raw ensembles are often too narrow."
    return ReportSection("calibration", "Can its probabilities be trusted?", introduction, parts)


def _event(subject: ReportSubject, threshold: float) -> str:
    return subject.with_unit(f"above {threshold:g}")


def _pit(subject: ReportSubject, name: str) -> Plot:
    table = subject.tables["pit"]
    rows = table[table.method == name]
    bars = {"type": "bar", "x": charts.numbers(rows.bin_from + 0.5 / PIT_BINS), "y": charts.numbers(rows.share)}
    traces = [
        bars | {"marker": {"color": subject.colour(name)}, "name": ""},
        charts.guide("", [0, 1], [1 / PIT_BINS] * 2),
    ]
    x = charts.axis("Forecast probability of a lower value", tickformat=".0%", range=[0, 1])
    y = charts.axis("Share of cases", tickformat=".0%", range=[0, 1.05 * max(rows.share.max(), 2 / PIT_BINS)])
    return charts.plot(traces, x, y, showlegend=False, bargap=0.08)


def _coverage(subject: ReportSubject, names: list[str]) -> Figure:
    colours = [subject.colour(name) for name in names]
    views = {}
    for label, column, ideal in (("10-90%", "coverage_80", 0.8), ("1-99%", "coverage_98", 0.98)):
        x = charts.axis("Observations inside the interval", tickformat=".0%", hoverformat=".1%", range=[0, 1])
        views[label] = charts.ranked_bars(names, subject.summary[column][names], colours, x)
        mark = {"type": "line", "x0": ideal, "x1": ideal, "y0": 0, "y1": 1, "yref": "paper"}
        views[label]["layout"]["shapes"] = [mark | {"line": {"dash": "dash", "width": 1.3}}]
    caption = "The dashed line is right. A single run has no interval."
    bounds = [bound for bound in (subject.variable.minimum, subject.variable.maximum) if bound is not None]
    if bounds:
        values = subject.with_unit(" or ".join(f"{bound:g}" for bound in bounds))
        caption += f" An observation of exactly {values} counts by its randomised PIT."
    return Figure("Interval coverage", caption, views, height=max(charts.bars_height(len(names)), 300))


def _reliability(subject: ReportSubject, rows: pd.DataFrame, names: list[str]) -> Plot:
    lines = [charts.guide("perfect", [0, 1], [0, 1]) | {"showlegend": False}]
    for name in names:
        bins = _join_thin_bins(rows[rows.method == name])
        shown = name in (subject.featured, subject.best_expert, "equal")
        line = charts.line(subject, name, charts.numbers(bins.forecast), bins.observed, shown=shown, dots=True)
        lines.append(line | {"text": [count(cases, "case") for cases in bins.cases]})
    x, y = (charts.axis(title, tickformat=".0%", range=[-0.02, 1.02]) for title in ("Forecast chance", "It happened"))
    return charts.plot(lines, x, y)


def _join_thin_bins(bins: pd.DataFrame) -> pd.DataFrame:
    """Neighbours are joined from the lowest chance up until they have enough cases. The last takes what is left."""
    groups = []
    group = 0
    gathered = 0
    for cases, to_come in zip(bins.cases, bins.cases[::-1].cumsum()[::-1], strict=True):
        if min(gathered, to_come) >= _FEWEST_IN_A_BIN:
            group += 1
            gathered = 0
        groups.append(group)
        gathered += cases
    sums = bins[["forecast", "observed"]].mul(bins.cases, axis=0).assign(cases=bins.cases).groupby(groups).sum()
    return sums.assign(forecast=sums.forecast / sums.cases, observed=sums.observed / sums.cases)


def _brier(subject: ReportSubject, names: list[str]) -> ReportTable:
    table = subject.tables["brier"]
    events = {threshold: rows.set_index("method").loc[names] for threshold, rows in table.groupby("threshold")}
    columns = [skill.score_cells(rows.brier, lambda score: wording.number(score, 4), names) for rows in events.values()]
    counts = [f"{rows.events.max():,} {_event(subject, threshold)}" for threshold, rows in events.items()]
    return ReportTable(
        "Brier score",
        f"The mean squared error of the chance. Of {subject.cases:,} observations: {wording.series(counts)}.",
        ["", *(_event(subject, threshold).replace("above", "Above") for threshold in events)],
        [[skill.name_cell(subject, name), *cells] for name, *cells in zip(names, *columns, strict=True)],
        wide=False,
    )
