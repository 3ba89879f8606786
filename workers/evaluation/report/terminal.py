"""The verdict and the ranking, for a terminal."""

from collections.abc import Sequence

from rich.box import SIMPLE_HEAD
from rich.console import Group
from rich.table import Table
from rich.text import Text

from workers.evaluation.findings import Findings
from workers.evaluation.report import verdict, wording
from workers.evaluation.report.sections import skill
from workers.evaluation.report.subject import ReportSubject, subjects_of

_ALL_CASES = "The column 'all cases' has the CRPS over all cases with an observation."


def ranked_table(findings: Findings) -> Group:
    """The methods of one variable, or the blend of each of several."""
    subjects = subjects_of(findings)
    table, lines = _methods(subjects[0]) if len(subjects) == 1 else _variables(subjects)
    if findings.product.settings.simulated:
        lines.append(verdict.SIMULATED)
    return Group(table, *map(Text, lines))


def _methods(subject: ReportSubject) -> tuple[Table, list[str]]:
    columns = ["method", "CRPS", "gain", "95% interval", "10-90%", "cases"]
    lines = [
        skill.which_cases(subject),
        f"{subject.in_unit('CRPS')}: of the served quantiles, or of a raw expert's plain members.",
    ]
    if subject.lost_cases:
        columns.append("all cases")
        lines.append(_ALL_CASES)
    table = _table(*columns)
    for row in subject.tables["summary"].itertuples():
        note = skill.row_note(row.kind, row.scored_on)
        is_reference = row.method == row.gain_over
        cells = [
            f"{row.method} ({note})" if note else row.method,
            subject.crps(row.crps),
            "reference" if is_reference else wording.change(row.gain_percent),
            "" if is_reference else wording.span(row.gain_low, row.gain_high),
            wording.share(row.coverage_80, 1),
            f"{row.cases:,}",
        ]
        if subject.lost_cases:
            cells.append(subject.crps(row.all_crps))
        table.add_row(*map(_plain, cells), style="bold" if row.method == subject.featured else None)
    return table, [*lines, "", verdict.verdict(subject).headline]


def _variables(subjects: Sequence[ReportSubject]) -> tuple[Table, list[str]]:
    methods = list(dict.fromkeys(subject.featured for subject in subjects if subject.is_scored))
    table = _table("variable", "CRPS", "gain", "95% interval", "all cases", "10-90%")
    for subject in subjects:
        if not subject.is_scored:
            lack = "no truth" if subject.has_forecasts else "no forecasts"
            table.add_row(_plain(subject.name), _plain(lack), style="dim")
            continue
        row = subject.summary.loc[subject.featured]
        name = subject.label(subject.name)
        cells = (
            f"{name}, {subject.featured}" if len(methods) > 1 else name,
            subject.crps(row.crps),
            wording.change(row.gain_percent),
            wording.span(row.gain_low, row.gain_high),
            subject.crps(row.all_crps),
            wording.share(row.all_coverage_80, 1),
        )
        table.add_row(*map(_plain, cells))
    caption = (
        f"The CRPS of {wording.series(methods)} and the gain over the best raw forecast are on the cases that "
        "the regular experts share. The last two columns are the CRPS and the coverage over all cases with an "
        "observation. summary.csv has every method."
    )
    return table, [caption, "", verdict.overall_verdict(subjects).headline]


def _table(first: str, *others: str) -> Table:
    table = Table(box=SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column(first, overflow="fold")
    for column in others:
        table.add_column(Text(column), justify="right", no_wrap=True)
    return table


def _plain(text: str) -> Text:
    return Text(text.replace(wording.MINUS, "-").replace(wording.NOTHING, "-"))
