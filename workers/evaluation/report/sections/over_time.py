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
        rolling, window = crps.rolling(_WINDOW, min_periods=min(_SPARSE_WINDOW_RUNS, len(crps))), "30-day"
    else:
        rolling, window = crps.rolling(_SPARSE_WINDOW_RUNS, min_periods=2), f"{_SPARSE_WINDOW_RUNS}-run"
    axis = charts.axis(f"CRPS ({subject.unit})", rangemode="tozero")
    means = {f"{window} mean": lines(subject, charts.thinned(rolling.mean()), axis)}
    if len(crps) <= 5 * charts.MOST_POINTS:
        means["each run"] = lines(subject, crps[[subject.featured, *subject.rivals]], axis)
    squared = f"{subject.unit}²" if "/" not in subject.unit else f"({subject.unit})²"
    spread = lines(subject, charts.thinned(rolling.var()), charts.axis(f"Variance ({squared})", rangemode="tozero"))
    return ReportSection(
        "time",
        "Is it steady over time?",
        f"{_spells(subject, crps)}Click a name to show or hide its line.",
        [
            Figure("CRPS over time", "Averaged over each run's places and leads.", means),
            Figure(f"{window} variance of the CRPS", "How much the score swings from run to run.", {"": spread}),
        ],
    )


def _spells(subject: ReportSubject, crps: pd.DataFrame) -> str:
    if not subject.rivals:
        return ""
    months = crps.groupby([crps.index.year, crps.index.month]).mean()
    wins = [
        wording.some_of((each[subject.featured] < each[subject.best_expert]).sum(), len(each), noun)
        for noun, each in (("run", crps), ("month", months))
        if noun == "run" or 1 < len(months) < len(crps)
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
        axis = charts.axis(f"Cumulative regret ({subject.unit})", zeroline=True)
        plot = lines(subject, charts.thinned(subject.by_run(f"regret_{column}")), axis, with_rivals=False)
        if envelope and column in ("hindsight", "one_mixture"):
            plot["data"].append(envelope)
        figures.append(
            Figure(f"Against {yardstick}", caption, {"": plot}, wide=len(figures) + 1 == len(yardsticks) == 3)
        )
    return ReportSection(
        "regret",
        "How close does it come to hindsight?",
        "Regret is the error that a method has piled up beyond a yardstick's, at the average place and lead. A line "
        f"that flattens has caught up with the yardstick, and one that falls is beating it. {explanation}",
        figures,
    )


def _envelope(subject: ReportSubject) -> tuple[charts.Trace | None, str]:
    """The theorem's (b - a)(N - 1)/2 · ln t is (N - 1)/η · ln t at its own rate, η = 2/(b - a)."""
    product, runs = subject.product, subject.scored_runs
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
    shown, x = subject.methods + subject.rivals * with_rivals, charts.times(table.index)
    traces = [charts.line(subject, name, x, table[name], shown=name in shown) for name in table]
    return charts.plot(traces, charts.axis(type="date"), y, hovermode="x unified")
