"""Plotly traces and layouts. Plotly reads some HTML in its labels, so all text is escaped on its way in."""

import math
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from workers.evaluation.report.parts import Plot
from workers.evaluation.report.subject import GREY, ReportSubject

Trace = dict[str, Any]
MOST_POINTS = 800
MOST_LEADS = 16
"""Up to this many each get a tick, a dot and a column."""


def text(label: str) -> str:
    return escape(str(label), quote=False)


def numbers(values: ArrayLike) -> list[Any]:
    """To five digits of the largest, which keeps the page small. NaN becomes null in JSON."""
    array = np.asarray(values, float)
    largest = np.abs(array[np.isfinite(array)]).max(initial=0)
    return array.round(4 - math.floor(math.log10(largest)) if largest else 0).tolist()


def times(index: pd.Index) -> list[str]:
    return list(pd.DatetimeIndex(index).strftime("%Y-%m-%d %H:%M"))


def thinned(table: pd.DataFrame) -> pd.DataFrame:
    """Evenly spread rows of a smooth series, with its first and last."""
    return table.iloc[np.unique(np.linspace(0, len(table) - 1, MOST_POINTS).round().astype(int))]


def plot(traces: list[Trace], x: dict[str, Any], y: dict[str, Any], **layout: Any) -> Plot:
    return {"data": traces, "layout": {"xaxis": x, "yaxis": y, **layout}}


def axis(title: str = "", **options: Any) -> dict[str, Any]:
    return {"title": {"text": text(title)}, **options}


def lead_step(leads: Sequence[int]) -> int:
    """Round hours between those of many leads that are named."""
    return next((step for step in (3, 6, 12, 24, 48, 120) if leads[-1] - leads[0] <= 12 * step), leads[-1] // 288 * 24)


def lead_axis(leads: Sequence[int]) -> dict[str, Any]:
    ticks = {"tickvals": list(leads)} if len(leads) <= MOST_LEADS else {"tick0": 0, "dtick": lead_step(leads)}
    return axis("Lead (hours)", **ticks)


def line(
    subject: ReportSubject, name: str, x: list[Any], y: ArrayLike, *, shown: bool = True, dots: bool = False
) -> Trace:
    """The featured method is bold, and whatever is not a method is dashed."""
    style = {"color": subject.contrast(name), "width": 3 if name == subject.featured else 1.6}
    return {
        "name": text(name),
        "x": x,
        "y": numbers(y),
        "mode": "lines+markers" if dots or len(x) < 15 else "lines",
        "line": style | ({} if name in subject.methods else {"dash": "dot", "width": 2}),
        "marker": {"size": 6},
        "visible": shown or "legendonly",
        "zorder": int(name == subject.featured),
    }


def guide(name: str, x: list[Any], y: ArrayLike) -> Trace:
    """What the other lines are held against."""
    style = {"color": GREY, "width": 1.3, "dash": "dash"}
    return {"name": name, "x": x, "y": numbers(y), "mode": "lines", "line": style}


def whiskers(value: ArrayLike, low: ArrayLike, high: ArrayLike, colour: str) -> dict[str, Any]:
    above, below = numbers(np.subtract(high, value)), numbers(np.subtract(value, low))
    return {"array": above, "arrayminus": below, "color": colour, "thickness": 1.3, "width": 3}


def band(x: list[Any], low: ArrayLike, high: ArrayLike, colour: str) -> list[Trace]:
    """In place of whiskers that would stand too close."""
    edge = {"x": x, "mode": "lines", "line": {"width": 0}, "showlegend": False, "hoverinfo": "skip"}
    return [edge | {"y": numbers(low)}, edge | {"y": numbers(high), "fill": "tonexty", "fillcolor": f"{colour}2b"}]


def ranked_bars(labels: list[str], values: ArrayLike, colours: list[str], x: dict[str, Any], **extra: Any) -> Plot:
    """Horizontal bars, from the top down."""
    bars = {"type": "bar", "orientation": "h", "y": [*map(text, labels)], "x": numbers(values)}
    rows = axis(type="category", autorange="reversed", showgrid=False, dtick=1, ticksuffix="  ")
    return plot([bars | {"marker": {"color": colours}, "name": ""} | extra], x, rows, showlegend=False, bargap=0.35)


def bars_height(bars: int) -> int:
    return max(80 + 25 * bars, 200)
