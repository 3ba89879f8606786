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
    variogram = subject.tables.get("variogram")
    if variogram is None:
        return None
    lags = wording.series([str(lag) for lag in VARIOGRAM_LAGS])
    pairs = count(variogram.pairs.max(), "pair")
    caption = f"Lower is better. It is of order ½, and the mean over {pairs} that are {lags} steps apart."
    cells = _scores(variogram.set_index("steps").variogram_score, wording.decimals(variogram.variogram_score.min()))
    rows = [[Cell(name.capitalize(), "name"), cell] for name, cell in zip(COUPLINGS, cells, strict=True)]
    parts = [ReportTable("Variogram score", caption, ["", "Score"], rows, wide=False)]
    if "days" in subject.tables:
        parts.insert(0, _days_table(subject, subject.tables["days"]))
    introduction = (
        f"A day's figures come from scenarios. Here {SCENARIOS} are drawn from each forecast of {variogram.method[0]}, "
        f"at {count(len(sample_cells(subject.findings.product)), subject.cell_noun)}. "
        "Their steps move together as had been learned by then. For comparison the "
        "same quantiles are also joined at random (independent) and level by level (fully dependent)."
    )
    return ReportSection("days", "Are whole days right?", introduction, parts)


def _days_table(subject: ReportSubject, table: pd.DataFrame) -> ReportTable:
    rows = []
    for statistic, part in table.groupby("statistic"):
        cases = part.groupby("steps").cases.sum()
        sums = part[["crps", "coverage_80"]].mul(part.cases, axis=0).groupby(part.steps).sum()
        means = sums.div(cases, axis=0)
        shares = [
            Cell(wording.share(means.coverage_80[name], 1), "" if name == LEARNED else "muted") for name in COUPLINGS
        ]
        heading = Cell(str(statistic).capitalize(), "name")
        rows.append([heading, *_scores(means.crps, subject.digits), *shares, Cell(f"{cases.max():,}", "muted")])
    columns = [f"{measure}, {name}" for measure in ("CRPS", "In 10-90%") for name in COUPLINGS]
    caption = "Local days of which every step was forecast and observed. The interval should hold 80%."
    return ReportTable(subject.label("Days"), caption, ["", *columns, "Days"], rows)


def _scores(scores: pd.Series, digits: int) -> list[Cell]:
    best = scores.idxmin()
    return [Cell(wording.number(scores[name], digits), "strong" if name == best else "") for name in COUPLINGS]
