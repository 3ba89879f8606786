"""The verdict and the ranking, for a terminal."""

from rich.box import SIMPLE_HEAD
from rich.console import Group
from rich.table import Table
from rich.text import Text

from workers.evaluation.findings import Findings
from workers.evaluation.ranking import EXPERT, OWN_CASES, YARDSTICK
from workers.evaluation.report import skill, verdict, words
from workers.evaluation.report.subject import Subject

_MARKS = {EXPERT: " (raw)", YARDSTICK: " (yardstick)"}


def ranked_table(findings: Findings) -> Group:
    subject = Subject(findings)
    table = Table(box=SIMPLE_HEAD, pad_edge=False, collapse_padding=True)
    table.add_column("method", overflow="fold")
    for column in ("CRPS", "gain", "95% interval", "10-90%", "cases"):
        table.add_column(Text(column), justify="right", no_wrap=True)
    for row in findings.summary.itertuples():
        cells = (
            row.method + (" (raw, own cases)" if row.scored_on == OWN_CASES else _MARKS.get(row.kind, "")),
            subject.crps(row.crps),
            "reference" if row.method == row.gain_over else words.change(row.gain_percent),
            "" if row.method == row.gain_over else words.span(row.gain_low, row.gain_high),
            words.share(row.coverage_80, 1),
            f"{row.cases:,}",
        )
        plain = (cell.replace(words.MINUS, "-").replace(words.NOTHING, "-") for cell in cells)
        table.add_row(*map(Text, plain), style="bold" if row.method == subject.featured else None)
    estimators = f"CRPS in {subject.unit}: of the served quantiles, or of a raw expert's plain members."
    lines = [skill.which_cases(subject), estimators, "", verdict.verdict(subject).headline]
    return Group(table, *map(Text, lines + [verdict.SIMULATED] * findings.product.settings.simulated))
