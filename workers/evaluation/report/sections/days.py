"""The section on days and scenarios."""

import pandas as pd

from adaweather.words import count
from models.scenarios.scores import VARIOGRAM_LAGS
from workers.engine.publish.dependence import sample_cells
from workers.evaluation.report import wording
from workers.evaluation.report.parts import Cell, ReportSection, ReportTable
from workers.evaluation.report.subject import ReportSubject
from workers.evaluation.studies.days import COUPLINGS, LEARNED, SCENARIOS


def days(subject: ReportSubject) -> ReportSection | None:
    if (variogram := subject.tables.get("variogram")) is None:
        return None
    lags = wording.series([str(lag) for lag in VARIOGRAM_LAGS])
    pairs = count(variogram.pairs.max(), "pair")
    caption = f"Lower is better. It is of order ½, and the mean over {pairs} that are {lags} steps apart."
    cells = _scores(variogram.set_index("steps").variogram_score, wording.decimals(variogram.variogram_score.min()))
    rows = [[Cell(name.capitalize(), "name"), cell] for name, cell in zip(COUPLINGS, cells, strict=True)]
    parts = [ReportTable("Variogram score", caption, ["", "Score"], rows, wide=False)]
    if (table := subject.tables.get("days")) is not None:
        parts.insert(0, _days_table(subject, table))
    introduction = (
        f"A day's figures come from scenarios. Here {SCENARIOS} are drawn from each forecast of {variogram.method[0]}, "
        f"at {count(len(sample_cells(subject.findings.product)), subject.cell_noun)}. "
        "Their steps move together as had been learned by then. For comparison the "
        "same quantiles are also joined at random (independent) and level by level (fully dependent)."
    )
    return ReportSection("days", "Are whole days right?", introduction, parts)


def _days_table(subject: ReportSubject, table: pd.DataFrame) -> ReportTable:
    rows = []
    for statistic, own in table.groupby("statistic"):
        cases = own.groupby("steps").cases.sum()
        means = own[["crps", "coverage_80"]].mul(own.cases, axis=0).groupby(own.steps).sum().div(cases, axis=0)
        shares = [Cell(wording.share(means.coverage_80[name], 1), "muted" * (name != LEARNED)) for name in COUPLINGS]
        name, size = Cell(str(statistic).capitalize(), "name"), Cell(f"{cases.max():,}", "muted")
        rows.append([name, *_scores(means.crps, subject.digits), *shares, size])
    columns = [f"{measure}, {name}" for measure in ("CRPS", "In 10-90%") for name in COUPLINGS]
    caption = "Local days of which every step was forecast and observed. The interval should hold 80%."
    return ReportTable(f"Days ({subject.unit})", caption, ["", *columns, "Days"], rows)


def _scores(scores: pd.Series, digits: int) -> list[Cell]:
    return [Cell(wording.number(scores[name], digits), "strong" * (name == scores.idxmin())) for name in COUPLINGS]
