"""The verdict and the ranking, for a terminal."""

from collections.abc import Sequence

from rich.box import SIMPLE_HEAD
from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from workers.evaluation.findings import Findings
from workers.evaluation.report import verdict, wording
from workers.evaluation.report.sections import skill
from workers.evaluation.report.subject import ReportSubject, subjects_of
from workers.evaluation.tables.ranking import EXPERT, OWN_CASES, YARDSTICK

_MARKS = {EXPERT: " (raw)", YARDSTICK: " (yardstick)"}
_ALL_CASES = "The column 'all cases' has the CRPS over all cases with an observation."


def ranked_table(findings: Findings) -> Group:
    """The methods of one variable, or the blend of each of several."""
    subjects = subjects_of(findings)
    table, *lines = _methods(*subjects) if len(subjects) == 1 else _variables(subjects)
    return Group(table, *map(Text, map(str, lines + [verdict.SIMULATED] * findings.product.settings.simulated)))


def _methods(subject: ReportSubject) -> list[RenderableType]:
    table = _table("method", "CRPS", "gain", "95% interval", "10-90%", "cases", *["all cases"] * subject.lost_cases)
    for row in subject.tables["summary"].itertuples():
        cells = (
            row.method + (" (raw, own cases)" if row.scored_on == OWN_CASES else _MARKS.get(row.kind, "")),
            subject.crps(row.crps),
            "reference" if row.method == row.gain_over else wording.change(row.gain_percent),
            "" if row.method == row.gain_over else wording.span(row.gain_low, row.gain_high),
            wording.share(row.coverage_80, 1),
            f"{row.cases:,}",
            *[subject.crps(row.all_crps)] * subject.lost_cases,
        )
        table.add_row(*map(_plain, cells), style="bold" if row.method == subject.featured else None)
    estimators = f"CRPS in {subject.unit}: of the served quantiles, or of a raw expert's plain members."
    lines = [skill.which_cases(subject), estimators, *[_ALL_CASES] * subject.lost_cases]
    return [table, *lines, "", verdict.verdict(subject).headline]


def _variables(subjects: Sequence[ReportSubject]) -> list[RenderableType]:
    methods = list(dict.fromkeys(each.featured for each in subjects if each.is_scored))
    table = _table("variable", "CRPS", "gain", "95% interval", "all cases", "10-90%")
    for each in subjects:
        if not each.is_scored:
            table.add_row(_plain(each.name), _plain("no truth"), style="dim")
            continue
        row = each.summary.loc[each.featured]
        cells = (
            f"{each.name} ({each.unit})" + f", {each.featured}" * (len(methods) > 1),
            each.crps(row.crps),
            wording.change(row.gain_percent),
            wording.span(row.gain_low, row.gain_high),
            each.crps(row.all_crps),
            wording.share(row.all_coverage_80, 1),
        )
        table.add_row(*map(_plain, cells))
    caption = (
        f"The CRPS of {wording.series(methods)} and the gain over the best raw forecast are on the cases that "
        "the regular experts share. The last two columns are the CRPS and the coverage over all cases with an "
        "observation. summary.csv has every method."
    )
    return [table, caption, "", verdict.overall_verdict(subjects).headline]


def _table(first: str, *others: str) -> Table:
    table = Table(box=SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(first, overflow="fold")
    for column in others:
        table.add_column(Text(column), justify="right", no_wrap=True)
    return table


def _plain(text: str) -> Text:
    return Text(text.replace(wording.MINUS, "-").replace(wording.NOTHING, "-"))
