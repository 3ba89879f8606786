"""The sections on time: scores and regret from run to run."""

from typing import Any

import numpy as np
import pandas as pd

from models.vtmos import Vtmos
from workers.evaluation.report import charts, wording
from workers.evaluation.report.parts import Figure, Plot, ReportSection
from workers.evaluation.report.subject import ReportSubject

_WINDOW = pd.Timedelta(days=30)
_SPARSE_WINDOW_RUNS = 5


def over_time(subject: ReportSubject) -> ReportSection:
    crps = subject.by_run("crps")
    spacing = subject.scored_runs.to_series().diff().median()
    if spacing * _SPARSE_WINDOW_RUNS < _WINDOW:
        rolling = crps.rolling(_WINDOW, min_periods=min(_SPARSE_WINDOW_RUNS, len(crps)))
        window = f"{_WINDOW.days}-day"
    else:
        rolling = crps.rolling(_SPARSE_WINDOW_RUNS, min_periods=2)
        window = f"{_SPARSE_WINDOW_RUNS}-run"
    axis = charts.axis(subject.label("CRPS"), rangemode="tozero")
    means = {f"{window} mean": lines(subject, charts.thinned(rolling.mean()), axis)}
    if len(crps) <= 5 * charts.MOST_POINTS:
        means["each run"] = lines(subject, crps[[subject.featured, *subject.rivals]], axis)
    variance_axis = charts.axis(_variance_label(subject.unit), rangemode="tozero")
    spread = lines(subject, charts.thinned(rolling.var()), variance_axis)
    return ReportSection(
        "time",
        "Is it steady over time?",
        f"{_spells(subject, crps)}Click a name to show or hide its line.",
        [
            Figure("CRPS over time", "Averaged over each run's places and leads.", means),
            Figure(f"{window} variance of the CRPS", "How much the score swings from run to run.", {"": spread}),
        ],
    )


def _variance_label(unit: str) -> str:
    if not unit:
        return "Variance"
    is_compound = any(sign in unit for sign in "/ -")
    return f"Variance (({unit})²)" if is_compound else f"Variance ({unit}²)"


def _spells(subject: ReportSubject, crps: pd.DataFrame) -> str:
    if not subject.rivals:
        return ""
    months = crps.groupby([crps.index.year, crps.index.month]).mean()
    spells = {"run": crps}
    if 1 < len(months) < len(crps):
        spells["month"] = months
    wins = [
        wording.some_of((means[subject.featured] < means[subject.best_expert]).sum(), len(means), noun)
        for noun, means in spells.items()
    ]
    return f"The {subject.featured} blend had less error than {subject.best_expert} in {', and in '.join(wins)}. "


def regret(subject: ReportSubject) -> ReportSection:
    envelope, explanation = _envelope(subject)
    yardsticks = {
        "best_expert": ("the best expert", f"That is {subject.best_expert}, over the whole period."),
        "best_expert_of_run": ("each run's best expert", "Picked afterwards, anew for every run and lead."),
        "hindsight": ("hindsight, by cell", f"The best fixed mixture for each {subject.cell_noun}, lead and cycle."),
        "one_mixture": ("hindsight, one mixture for the domain", "The best fixed mixture for each lead and cycle."),
    }
    if subject.product.domain.size == 1:
        yardsticks["hindsight"] = "hindsight", yardsticks.pop("one_mixture")[1]
    figures: list[Figure] = []
    for column, (yardstick, caption) in yardsticks.items():
        axis = charts.axis(subject.label("Cumulative regret"), zeroline=True)
        plot = lines(subject, charts.thinned(subject.by_run(f"regret_{column}")), axis, with_rivals=False)
        if envelope and column in ("hindsight", "one_mixture"):
            plot["data"].append(envelope)
        is_alone_in_its_row = len(yardsticks) == 3 and len(figures) == 2
        figures.append(Figure(f"Against {yardstick}", caption, {"": plot}, wide=is_alone_in_its_row))
    return ReportSection(
        "regret",
        "How close does it come to hindsight?",
        "Regret is the error that a method has piled up beyond a yardstick's, at the average place and lead. A line "
        f"that flattens has caught up with the yardstick, and one that falls is beating it. {explanation}",
        figures,
    )


def _envelope(subject: ReportSubject) -> tuple[charts.Trace | None, str]:
    """The theorem's (b - a)(N - 1)/2 · ln t is (N - 1)/η · ln t at its own rate, η = 2/(b - a)."""
    product = subject.product
    runs = subject.scored_runs
    if len(subject.experts) < 2:
        return None, ""
    slope = (len(subject.experts) - 1) / Vtmos(product.setup(subject.name, tuple(product.settings.experts))).rate
    rounds = np.ceil(np.arange(1, len(runs) + 1) / runs.hour.nunique())
    curve = charts.thinned(pd.DataFrame({"bound": slope * np.log(rounds)}, runs))
    return charts.guide("ln t envelope", charts.times(curve.index), curve.bound), (
        f"The envelope is (N \N{MINUS SIGN} 1)/η · ln t = {slope:.3g} ln t for N experts after t rounds, at the "
        "learning rate η of vtmos. The theorem proves it, up to a constant, only at its own slow rate, with prompt "
        "truth, no absent expert and no forgetting. Otherwise it is a guide to the shape."
    )


def lines(subject: ReportSubject, table: pd.DataFrame, y: dict[str, Any], *, with_rivals: bool = True) -> Plot:
    shown = subject.methods + subject.rivals if with_rivals else subject.methods
    x = charts.times(table.index)
    traces = [charts.line(subject, name, x, table[name], shown=name in shown) for name in table]
    return charts.plot(traces, charts.axis(type="date"), y, hovermode="x unified")
