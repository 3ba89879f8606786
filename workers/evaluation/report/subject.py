"""What every section needs to know of a backtest's findings: who is who, and in which colour."""

from dataclasses import dataclass
from functools import cached_property
from itertools import cycle

import pandas as pd

from adaweather.domain import Grid
from workers.evaluation.findings import Findings
from workers.evaluation.ranking import EXPERT, METHOD, OWN_CASES
from workers.evaluation.report import words

INK, GREY = "#1b2733", "#8793a0"
_FEATURED = "#0b5cad"
_METHODS = ("#d9620f", "#12917a", "#a23b9c", "#c79a00", "#c8324b", "#2ba3d4", "#6b52c8", "#5c8a1f", "#8a5a33")
_EXPERTS = ("#77aadd", "#ee8866", "#44bb99", "#e3c95b", "#c79ad6", "#99ddff", "#ffaabb", "#aabb44", "#b59a7c")
_OTHERS = ("#27405c", "#56718f", "#93a7bd", "#3f5f57", "#7f9c93")


@dataclass(frozen=True)
class Subject:
    findings: Findings

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        return self.findings.tables

    @cached_property
    def summary(self) -> pd.DataFrame:
        """By name, best first."""
        return self.findings.summary.set_index("method")

    @cached_property
    def methods(self) -> list[str]:
        """Those that could be served: the featured one, then the others from the best."""
        ranked = list(self.summary.index[self.summary.kind == METHOD])
        return sorted(ranked, key=lambda name: name != self.findings.product.settings.method)

    @property
    def featured(self) -> str:
        """The product's own method if it took part, and else the best."""
        return self.methods[0]

    @cached_property
    def experts(self) -> list[str]:
        return list(self.summary.index[self.summary.kind == EXPERT])

    @cached_property
    def part_timers(self) -> list[str]:
        return list(self.summary.index[self.summary.scored_on == OWN_CASES])

    @property
    def best_expert(self) -> str:
        """A description, where no expert has every case."""
        return self.summary.gain_over.iloc[0]

    @property
    def rivals(self) -> list[str]:
        """The best expert, if there is one."""
        return [name for name in self.experts if name == self.best_expert]

    @property
    def cases(self) -> int:
        return int(self.summary.cases.max())

    @cached_property
    def scored_runs(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.tables["runs"].init_time.unique())

    @property
    def unit(self) -> str:
        return words.unit(self.findings.product.settings.variable.units)

    @property
    def cell_noun(self) -> str:
        return "grid cell" if isinstance(self.findings.product.domain, Grid) else "station"

    @cached_property
    def digits(self) -> int:
        return words.decimals(self.summary.crps.min())

    def crps(self, value: float) -> str:
        return words.number(value, self.digits)

    def colour(self, name: str) -> str:
        return self._colours.get(name, GREY)

    def contrast(self, name: str) -> str:
        """For charts of methods, among whose colours the best expert's own would be lost."""
        return INK if name == self.best_expert else self.colour(name)

    def by_run(self, column: str) -> pd.DataFrame:
        """A column of the table of runs, for each method and ranked expert."""
        wide = self.tables["runs"].pivot(index="init_time", columns="method", values=column)
        return wide[[name for name in self.methods + self.experts if name not in self.part_timers]]

    @cached_property
    def _colours(self) -> dict[str, str]:
        components = self.tables["weights"].component.unique()
        colours = dict(zip(components, cycle(_OTHERS)))
        colours |= dict(zip(self.findings.product.settings.experts, cycle(_EXPERTS)))
        return colours | dict(zip(sorted(self.methods[1:]), cycle(_METHODS))) | {self.featured: _FEATURED}
