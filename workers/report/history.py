"""The sections on time: scores, regret and weights from run to run."""

import math
from typing import Any

import numpy as np
import pandas as pd

from models.vtmos import Vtmos
from workers.report import charts, words
from workers.report.parts import Figure, Plot, Section
from workers.report.subject import GREY, Subject

_WINDOW = pd.Timedelta(days=30)
_SPARSE_WINDOW_RUNS = 5


def over_time(subject: Subject) -> Section:
    crps = _by_run(subject, "crps")
    spacing = subject.scored_runs.to_series().diff().median()
    if spacing * _SPARSE_WINDOW_RUNS < _WINDOW:
        rolling, window = crps.rolling(_WINDOW, min_periods=min(_SPARSE_WINDOW_RUNS, len(crps))), "30-day"
    else:
        rolling, window = crps.rolling(_SPARSE_WINDOW_RUNS, min_periods=2), f"{_SPARSE_WINDOW_RUNS}-run"
    axis = charts.axis(f"CRPS ({subject.unit})", rangemode="tozero")
    means = {f"{window} mean": _lines(subject, charts.thinned(rolling.mean()), axis)}
    if len(crps) <= 5 * charts.MOST_POINTS:
        means["each run"] = _lines(subject, crps[[subject.featured, *_rivals(subject)]], axis)
    squared = f"{subject.unit}²" if "/" not in subject.unit else f"({subject.unit})²"
    spread = _lines(subject, charts.thinned(rolling.var()), charts.axis(f"Variance ({squared})", rangemode="tozero"))
    return Section(
        "time",
        "Is it steady over time?",
        "A good blend is ahead in every season, and has fewer bad spells. Click a name to show or hide its line.",
        [
            Figure("CRPS over time", "Averaged over each run's places and leads.", means),
            Figure(f"{window} variance of the CRPS", "How much the score swings from run to run.", {"": spread}),
        ],
    )


def regret(subject: Subject) -> Section:
    envelope, explanation = _envelope(subject)
    yardsticks = {
        "best_expert": ("the best expert", f"That is {subject.best_expert}, over the whole period."),
        "best_expert_of_run": ("each run's best expert", "Picked afterwards, anew for every run and lead."),
        "hindsight": ("hindsight, by cell", f"The best fixed mixture for each {subject.cell_noun}, lead and cycle."),
        "one_mixture": ("hindsight, one mixture for the domain", "The best fixed mixture for each lead and cycle."),
    }
    figures = []
    for column, (yardstick, caption) in yardsticks.items():
        axis = charts.axis(f"Cumulative regret ({subject.unit})", zeroline=True)
        plot = _lines(subject, charts.thinned(_by_run(subject, f"regret_{column}")), axis, with_rivals=False)
        if envelope and column in ("hindsight", "one_mixture"):
            plot["data"].append(envelope)
        figures.append(Figure(f"Against {yardstick}", caption, {"": plot}))
    return Section(
        "regret",
        "How close does it come to hindsight?",
        "Regret is the error that a method has piled up beyond a yardstick's, at the average place and lead. A line "
        f"that flattens has caught up with the yardstick, and one that falls is beating it. {explanation}",
        figures,
    )


def _envelope(subject: Subject) -> tuple[charts.Trace | None, str]:
    """The theorem's (b - a)(N - 1)/2 · ln t is (N - 1)/η · ln t at its own rate, η = 2/(b - a)."""
    product, runs = subject.findings.product, subject.scored_runs
    if len(subject.experts) < 2:
        return None, ""
    slope = (len(subject.experts) - 1) / Vtmos(product.setup(tuple(product.settings.experts))).rate
    rounds = np.ceil(np.arange(1, len(runs) + 1) / runs.hour.nunique())
    curve = charts.thinned(pd.DataFrame({"bound": slope * np.log(rounds)}, runs))
    return charts.guide("ln t envelope", charts.times(curve.index), curve.bound), (
        f"The envelope is (N \N{MINUS SIGN} 1)/η · ln t = {slope:.3g} ln t for N experts after t rounds, at the "
        "learning rate η of vtmos. The theorem proves it, up to a constant, only at its own slow rate, with prompt "
        "truth, no absent expert and no forgetting. Otherwise it is a guide to the shape."
    )


def weights(subject: Subject) -> Section:
    table = subject.tables["weights"]
    wide = {name: _wide(table[table.method == name]) for name in subject.methods}
    caption = "Averaged over each run's places and leads. An absent expert has no weight."
    if table.component.str.startswith("regression").any():
        caption += " In adaptive a name stands for that expert's calibrated copy, and the regressions draw on them all."
    views = {name: _stack(subject, each["weight"]) for name, each in wide.items()}
    figures = [Figure("Weights over time", caption, views, wide=True, height=360)]
    networks = {
        name: kind for name, each in wide.items() for kind in subject.findings.networks if kind in each["weight"]
    }
    if networks:
        trust = pd.DataFrame({name: wide[name]["weight"][kind] for name, kind in networks.items()})
        resolved = {name: wide[name]["resolved_weight"].drop(columns=kind) for name, kind in networks.items()}
        figures += [
            Figure(
                "Trust in the network",
                "The weight that each method gives its network, which is absent until its training period ends.",
                {"": _lines(subject, trust, charts.axis("Weight", tickformat=".0%", range=[0, 1.02]))},
            ),
            Figure(
                "Weights resolved into the raw experts",
                "The network's weight is handed on to the raw experts, as the network weighed them.",
                {name: _stack(subject, each) for name, each in resolved.items()},
            ),
        ]
    scored = table[(table.method == subject.featured) & (table.init_time >= subject.scored_runs[0])]
    leaders = scored.groupby("component").weight.mean().nlargest(3)
    shares = words.series([f"{name} ({words.share(weight)})" for name, weight in leaders.items()])
    return Section("weights", "Whom does it trust?", f"On average {subject.featured} leaned most on {shares}.", figures)


def _wide(weights: pd.DataFrame) -> pd.DataFrame:
    """A row for each run, or for each few where there are very many."""
    wide = weights.pivot(index="init_time", columns="component", values=["weight", "resolved_weight"])
    step = math.ceil(2 * len(wide) / charts.MOST_POINTS)
    return wide.groupby(np.arange(len(wide)) // step).mean().set_axis(wide.index[::step])


def _stack(subject: Subject, shares: pd.DataFrame) -> Plot:
    x = charts.times(shares.index)
    bands = [
        {"name": charts.text(name), "x": x, "y": charts.numbers(shares[name]), "stackgroup": "all", "mode": "lines"}
        | {"fillcolor": subject.colour(name), "line": {"width": 0, "color": subject.colour(name)}}
        for name in shares
    ]
    start, shapes = subject.scored_runs[:1], []
    if start[0] > shares.index[0]:
        label = {"text": " scoring starts", "textposition": "end", "textangle": 0, "xanchor": "left", "yanchor": "top"}
        place = dict.fromkeys(("x0", "x1"), charts.times(start)[0]) | {"y0": 0, "y1": 1.08, "yref": "paper"}
        shapes.append({"type": "line", "line": {"color": GREY, "width": 1.5, "dash": "dot"}, "label": label, **place})
    y = charts.axis("Weight", tickformat=".0%", hoverformat=".1%", range=[0, 1])
    return charts.plot(bands, charts.axis(type="date"), y, shapes=shapes, margin={"t": 28}, hovermode="x unified")


def _by_run(subject: Subject, column: str) -> pd.DataFrame:
    wide = subject.tables["runs"].pivot(index="init_time", columns="method", values=column)
    return wide[[name for name in subject.methods + subject.experts if name not in subject.part_timers]]


def _rivals(subject: Subject) -> list[str]:
    return [name for name in subject.experts if name == subject.best_expert]


def _lines(subject: Subject, table: pd.DataFrame, y: dict[str, Any], *, with_rivals: bool = True) -> Plot:
    shown, x = subject.methods + _rivals(subject) * with_rivals, charts.times(table.index)
    lines = [charts.line(subject, name, x, table[name], shown=name in shown) for name in table]
    return charts.plot(lines, charts.axis(type="date"), y, hovermode="x unified")
