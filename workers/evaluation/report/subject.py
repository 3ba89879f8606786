"""What every section needs to know of one variable's findings: who is who, and in which colour."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import cycle

import pandas as pd

from adaweather.domain import Grid
from adaweather.variable import USUAL_VARIABLES, Variable
from workers.evaluation.findings import Findings, Tables
from workers.evaluation.report import wording
from workers.evaluation.tables.ranking import EXPERT, METHOD, OWN_CASES
from workers.product import Product

INK = "#1b2733"
GREY = "#8793a0"
_FEATURED = "#0b5cad"
_METHODS = ("#d9620f", "#12917a", "#a23b9c", "#c79a00", "#c8324b", "#2ba3d4", "#6b52c8", "#5c8a1f", "#8a5a33")
PALETTE = (_FEATURED, *_METHODS)
_EXPERTS = ("#77aadd", "#ee8866", "#44bb99", "#e3c95b", "#c79ad6", "#99ddff", "#ffaabb", "#aabb44", "#b59a7c")
_OTHERS = ("#27405c", "#56718f", "#93a7bd", "#3f5f57", "#7f9c93")


@dataclass(frozen=True)
class ReportSubject:
    findings: Findings
    name: str

    @cached_property
    def product(self) -> Product:
        """The product with this variable alone."""
        return replace(self.findings.product, settings=self.findings.product.settings.only(self.name))

    @property
    def variable(self) -> Variable:
        return self.product.settings.variable

    @property
    def title(self) -> str:
        return self.variable.title

    @property
    def noun(self) -> str:
        """What a sentence calls the variable. A title that the user has chosen is left as it is written."""
        words = self.name.replace("_", " ")
        usual = USUAL_VARIABLES.get(self.name)
        is_default = self.title.casefold() == words.casefold() or (usual is not None and self.title == usual.title)
        return words if is_default else self.title

    @property
    def tables(self) -> Tables:
        return self.findings.by_variable[self.name]

    @property
    def is_scored(self) -> bool:
        """If not, it lacks either forecasts or truth, and has none of the results below."""
        return "summary" in self.tables

    @property
    def has_forecasts(self) -> bool:
        return self.name not in self.findings.without_forecasts

    @cached_property
    def summary(self) -> pd.DataFrame:
        """The summary by name, with the best first."""
        return self.tables["summary"].set_index("method")

    @cached_property
    def methods(self) -> list[str]:
        """The methods that could be served: the featured one, then the others from the best."""
        ranked = list(self.summary.index[self.summary.kind == METHOD])
        return sorted(ranked, key=lambda name: name != self.product.settings.method)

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
        """Its name, or a description if no expert has every case."""
        return self.summary.gain_over.iloc[0]

    @property
    def rivals(self) -> list[str]:
        """The best expert, if there is one."""
        return [name for name in self.experts if name == self.best_expert]

    @property
    def rival_crps(self) -> float:
        row = self.summary.loc[self.featured]
        return row.crps / (1 - row.gain_percent / 100) if row.gain_percent < 100 else 0.0

    @property
    def all_cases(self) -> int:
        """The number of cases with an observation and any expert."""
        return int(self.summary.all_cases.max())

    @property
    def lost_cases(self) -> bool:
        """Whether some of those cases are not compared on."""
        return self.all_cases > self.cases

    @property
    def cases(self) -> int:
        return int(self.summary.cases.max())

    @cached_property
    def scored_runs(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.tables["runs"].init_time.unique())

    @property
    def unit(self) -> str:
        return wording.unit(self.variable.units)

    def with_unit(self, figure: str) -> str:
        """As in "0.512 K". A pure number stands alone, here and in the two below."""
        return f"{figure} {self.unit}" if self.unit else figure

    def label(self, text: str) -> str:
        """As in "CRPS (K)"."""
        return f"{text} ({self.unit})" if self.unit else text

    def in_unit(self, text: str) -> str:
        """As in "CRPS in K"."""
        return f"{text} in {self.unit}" if self.unit else text

    @property
    def cell_noun(self) -> str:
        return "grid cell" if isinstance(self.product.domain, Grid) else "station"

    @cached_property
    def digits(self) -> int:
        return wording.decimals(self.summary.crps.min())

    def crps(self, value: float) -> str:
        return wording.number(value, self.digits)

    def crps_with_unit(self, value: float) -> str:
        return self.with_unit(self.crps(value))

    def colour(self, name: str) -> str:
        return self._colours.get(name, GREY)

    def contrast(self, name: str) -> str:
        """A colour for charts of methods, among which the best expert's usual one would be lost."""
        return INK if name == self.best_expert else self.colour(name)

    def by_run(self, column: str) -> pd.DataFrame:
        """A column of the table of runs, for each method and ranked expert."""
        wide = self.tables["runs"].pivot(index="init_time", columns="method", values=column)
        return wide[[name for name in self.methods + self.experts if name not in self.part_timers]]

    @cached_property
    def _colours(self) -> dict[str, str]:
        components = self.tables["weights"].component.unique()
        colours = dict(zip(components, cycle(_OTHERS)))
        colours |= dict(zip(self.product.settings.experts, cycle(_EXPERTS)))
        return colours | dict(zip(sorted(self.methods[1:]), cycle(_METHODS))) | {self.featured: _FEATURED}


def subjects_of(findings: Findings) -> list[ReportSubject]:
    return [ReportSubject(findings, name) for name in findings.by_variable]
