"""Maps of a value or a name in each cell, for grids and for stations."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from adaweather.coastlines import coastlines
from adaweather.domain import Grid
from workers.evaluation.report import charts
from workers.evaluation.report.parts import Plot
from workers.evaluation.report.subject import GREY, INK, ReportSubject

_MOST_CELLS = 40_000
_DIVERGING = ("#9c3d10", "#e8a26b", "#f6f5f1", "#7db6dc", "#0b4f94")
_FRAME: dict[str, Any] = {"constrain": "domain", "showgrid": False, "showline": True, "mirror": True, "ticksuffix": "°"}
_RISING = ("#fbf7e9", "#f2c879", "#dd7f4b", "#a63a55", "#4a1a57")


@dataclass(frozen=True)
class Atlas:
    """`cells` has a row for each cell of `grid`, or without one for each station."""

    subject: ReportSubject
    cells: pd.DataFrame
    grid: Grid | None

    def gain(self, method: str) -> Plot:
        """On one scale for all methods, which the featured one sets."""
        typical = np.abs(self._gains(self.subject.featured)).quantile(0.95)
        limit = 5 * math.ceil(typical / 5) if typical > 0 else 5
        ticks = {"ticksuffix": "%", "tickformat": "~g"}
        return self._shades(self._gains(method).round(1), (-limit, limit), _DIVERGING, ticks)

    def crps(self, name: str) -> Plot:
        """On one scale for the featured method and the best expert."""
        top = (
            self.cells[[f"crps_{each}" for each in (self.subject.featured, *self.subject.rivals)]].quantile(0.95).max()
        )
        return self._shades(self.cells[f"crps_{name}"].round(self.subject.digits), (0, float(top)), _RISING, {})

    def _shades(
        self, values: pd.Series, span: tuple[float, float], shades: Sequence[str], ticks: dict[str, str]
    ) -> Plot:
        scale = [[index / (len(shades) - 1), colour] for index, colour in enumerate(shades)]
        bar = {"thickness": 10, "len": 0.7, "outlinewidth": 0} | ticks
        colours, suffix = {"colorscale": scale, "colorbar": bar, "showscale": True}, ticks.get("ticksuffix", "")
        if self.grid:
            hover = f"%{{y}}°, %{{x}}°: %{{z}}{suffix}<extra></extra>"
            return self._map(
                [self._image(values) | colours | {"zmin": span[0], "zmax": span[1], "hovertemplate": hover}]
            )
        known = values.notna()
        dots = self._dots(known, color=values[known].tolist(), cmin=span[0], cmax=span[1], **colours)
        return self._map([dots | {"hovertemplate": f"%{{text}}: %{{marker.color}}{suffix}<extra></extra>"}])

    def winners(self, column: str) -> Plot:
        """The legend gives each name's share of the cells."""
        shares = self.cells[column].value_counts(normalize=True)
        traces = []
        for name, share in shares.items():
            own, colour = self.cells[column] == name, self.subject.colour(name)
            label = f"{charts.text(name)} {share:.0%}" if share >= 0.005 else f"{charts.text(name)} &lt;1%"
            trace = self._dots(own & (self.grid is None), color=colour) | {"name": label, "showlegend": True}
            if self.grid:
                trace |= {"x": [None], "y": [None], "marker": {"color": colour, "size": 12, "symbol": "square"}}
            traces.append(trace | {"hoverinfo": "text+name"})
        if self.grid and len(shares):
            codes = self.cells[column].map({name: code for code, name in enumerate(shares.index)})
            edges = [(code + side, name) for code, name in enumerate(shares.index) for side in (0, 1)]
            scale = [[edge / len(shares), self.subject.colour(name)] for edge, name in edges]
            colours = {"colorscale": scale, "zmin": -0.5, "zmax": len(shares) - 0.5, "showscale": False}
            traces.append(self._image(codes) | colours | {"hoverinfo": "x+y"})
        return self._map(traces)

    def _gains(self, method: str) -> pd.Series:
        best = self.cells.best_expert_crps
        return 100 * (1 - self.cells[f"crps_{method}"] / best.where(best > 0))

    def _image(self, values: pd.Series) -> charts.Trace:
        grid = self.grid or Grid.from_axes(self.cells.latitude, self.cells.longitude)
        step = math.ceil(math.sqrt(grid.size / _MOST_CELLS))
        z = values.to_numpy(float).reshape(grid.shape)[::step, ::step].tolist()
        x, y = grid.columns[::step].tolist(), grid.rows[::step].tolist()
        return {"type": "heatmap", "x": x, "y": y, "z": z, "hoverongaps": False}

    def _dots(self, chosen: pd.Series, **marker: Any) -> charts.Trace:
        cells = self.cells[chosen]
        size = 13 if self.cells.cases.astype(bool).sum() < 60 else 7
        return {
            "mode": "markers",
            "x": self._longitudes[chosen].round(4).tolist(),
            "y": cells.latitude.round(4).tolist(),
            "text": [charts.text(name) for name in cells.get("name", ())],
            "marker": {"size": size, "line": {"width": 0.5, "color": "#5d6b79"}, **marker},
            "showlegend": False,
        }

    @cached_property
    def _longitudes(self) -> pd.Series:
        """Rising from the west edge, past 180° if need be."""
        scored = self.cells if self.grid else self.cells[self.cells.cases > 0]
        west = (self.grid or Grid.from_axes(scored.latitude, scored.longitude)).columns[0] - 1e-3
        return west + (self.cells.longitude - west) % 360

    @cached_property
    def _box(self) -> tuple[float, float, float, float]:
        shown = (self.cells.cases > 0) | (self.grid is not None)
        x, y = self._longitudes[shown], self.cells.latitude[shown]
        margin = max(0.04 * max(np.ptp(x), np.ptp(y)), 0.2)
        if self.grid and min(self.grid.shape) > 1:
            margin = np.diff(self.grid.rows).max() / 2
        box = x.min() - margin, max(y.min() - margin, -90), x.max() + margin, min(y.max() + margin, 90)
        return float(box[0]), float(box[1]), float(box[2]), float(box[3])

    @property
    def size(self) -> tuple[bool, int]:
        """Whether a figure takes the page's width, and its height in pixels."""
        west, south, east, north = self._box
        tallness = (north - south) * self._stretch / (east - west)
        is_wide = tallness < 0.6
        return is_wide, int(np.clip(90 + tallness * (900 if is_wide else 390), 260, 520))

    @property
    def _stretch(self) -> float:
        """How much longer a degree of latitude is than one of longitude, at the middle of the map."""
        return 1 / max(math.cos(math.radians((self._box[1] + self._box[3]) / 2)), 0.2)

    def _map(self, traces: list[charts.Trace]) -> Plot:
        west, south, east, north = self._box
        x = charts.axis(range=[west, east], **_FRAME)
        y = charts.axis(range=[south, north], scaleanchor="x", scaleratio=self._stretch, **_FRAME)
        longitudes, latitudes = coastlines(*self._box)
        style = {"color": INK if self.grid else GREY, "width": 0.8}
        coast = {"x": longitudes, "y": latitudes, "mode": "lines", "line": style, "hoverinfo": "skip"}
        return charts.plot([coast | {"showlegend": False}, *traces], x, y, legend={"itemclick": False})
