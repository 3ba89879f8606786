"""The section on weights: whom each method trusted from run to run, and how much it trusted its network."""

import math

import numpy as np
import pandas as pd

from workers.evaluation.report import charts, wording
from workers.evaluation.report.parts import Figure, Plot, ReportSection
from workers.evaluation.report.sections.over_time import lines
from workers.evaluation.report.subject import GREY, ReportSubject


def weights(subject: ReportSubject) -> ReportSection:
    table = subject.tables["weights"]
    wide = {name: _wide(table[table.method == name]) for name in subject.methods}
    caption = "Averaged over each run's places and leads. An absent expert has no weight."
    if "adaptive" in wide:
        caption += " In adaptive a name stands for that expert's calibrated copy, and the regression draws on them all."
    views = {name: _stack(subject, each["weight"]) for name, each in wide.items()}
    figures = [Figure("Weights over time", caption, views, wide=True, height=360)]
    networks = {
        name: kind
        for name, each in wide.items()
        for kind in subject.findings.networks
        if kind in each["weight"] and each["weight"][kind].any()
    }
    if networks:
        trust = pd.DataFrame({name: wide[name]["weight"][kind] for name, kind in networks.items()})
        resolved = {name: wide[name]["resolved_weight"].drop(columns=kind) for name, kind in networks.items()}
        figures += [
            Figure(
                "Trust in the network",
                "The weight that each method gives its network, which is absent until its training period ends.",
                {"": lines(subject, trust, charts.axis("Weight", tickformat=".0%", range=[0, 1.02]))},
            ),
            Figure(
                "Weights resolved into the raw experts",
                "The network's weight is handed on to the raw experts, as the network weighed them.",
                {name: _stack(subject, each) for name, each in resolved.items()},
            ),
        ]
    scored = table[(table.method == subject.featured) & (table.init_time >= subject.scored_runs[0])]
    leaders = scored.groupby("component").weight.mean().nlargest(3)
    shares = wording.series([f"{name} ({wording.share(weight)})" for name, weight in leaders.items()])
    return ReportSection(
        "weights", "Whom does it trust?", f"On average {subject.featured} leaned most on {shares}.", figures
    )


def _wide(weights: pd.DataFrame) -> pd.DataFrame:
    """A row for each run, or for each few where there are very many."""
    wide = weights.pivot(index="init_time", columns="component", values=["weight", "resolved_weight"])
    wide = wide.reindex(columns=weights.component.unique(), level="component")
    step = math.ceil(2 * len(wide) / charts.MOST_POINTS)
    return wide.groupby(np.arange(len(wide)) // step).mean().set_axis(wide.index[::step])


def _stack(subject: ReportSubject, shares: pd.DataFrame) -> Plot:
    x = charts.times(shares.index)
    bands = [
        {"name": charts.text(name), "x": x, "y": charts.numbers(shares[name]), "stackgroup": "all", "mode": "lines"}
        | {"fillcolor": subject.colour(name), "line": {"width": 0, "color": subject.colour(name)}}
        for name in shares
    ]
    start = subject.scored_runs[:1]
    shapes = []
    if start[0] > shares.index[0]:
        label = {"text": " scoring starts", "textposition": "end", "textangle": 0, "xanchor": "left", "yanchor": "top"}
        place = dict.fromkeys(("x0", "x1"), charts.times(start)[0]) | {"y0": 0, "y1": 1.08, "yref": "paper"}
        shapes.append({"type": "line", "line": {"color": GREY, "width": 1.5, "dash": "dot"}, "label": label, **place})
    y = charts.axis("Weight", tickformat=".0%", hoverformat=".1%", range=[0, 1])
    return charts.plot(bands, charts.axis(type="date"), y, shapes=shapes, margin={"t": 28}, hovermode="x unified")
