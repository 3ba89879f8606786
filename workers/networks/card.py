"""What a network's file says of itself, and whether that fits a product."""

from collections.abc import Mapping
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeInt

from adaweather.config.training import TrainingSettings
from adaweather.domain import Grid
from adaweather.errors import InputError
from adaweather.sections import Name, Section, Time
from adaweather.times import format_duration
from adaweather.variable import Variable
from models.networks.blueprint import Blueprint, Kind, Size
from models.networks.climate import covariate_maps
from models.record import Record
from workers.product import Product

FORMAT = 2
"""Rises when the card, the layers or their inputs change. Every earlier format is still read."""
_NotEmpty = Field(min_length=1)


class TrainingResult(Section):
    """How training went. The scores are mean CRPS on the validation runs, in the product's unit."""

    epochs: int
    best_epoch: int
    """0 where training gained nothing for certain, and the network is the untrained one."""
    untrained_crps: float
    crps: float


class Card(Section):
    """All that it takes to use a network's weights, and where they came from."""

    format: int = FORMAT
    kind: Kind
    size: Size
    seasonal: bool
    variable: Variable
    covariates: tuple[Variable, ...] = ()
    """The product's other variables that are inputs."""
    experts: Annotated[tuple[Name, ...], _NotEmpty]
    leads: Annotated[tuple[NonNegativeInt, ...], _NotEmpty]
    rows: Annotated[tuple[float, ...], _NotEmpty]
    columns: Annotated[tuple[float, ...], _NotEmpty]
    simulated: bool
    train_until: Time
    validate_from: Time
    observed_until: Time
    """The valid time of the newest observation that training or validation may have used."""
    training_cases: int
    validation_cases: int
    settings: TrainingSettings
    outcome: TrainingResult | None = None
    record: Record | None = None

    @property
    def blueprint(self) -> Blueprint:
        return Blueprint(
            kind=self.kind,
            size=self.size,
            shape=(len(self.rows), len(self.columns)),
            experts=len(self.experts),
            leads=len(self.leads),
            lower_bound=self.variable.minimum,
            upper_bound=self.variable.maximum,
            covariates=len(self.covariates),
            per_lead=self.settings.per_lead,
            plain=self.settings.plain,
            seasonal=self.seasonal,
        )

    def gather(self, members: Mapping[str, Mapping[str, np.ndarray]]) -> tuple[list[np.ndarray], np.ndarray]:
        """Each expert's members and the covariates' maps, from one lead's `(cell, member)` by variable and expert."""
        absent = np.empty((len(self.rows) * len(self.columns), 0), np.float32)

        def of(variable: Variable) -> list[np.ndarray]:
            given = (members.get(variable.name, {}).get(expert, absent) for expert in self.experts)
            # Without the columns that only other leads fill, or a single run would pass for an ensemble.
            return [each[:, : np.count_nonzero(~np.isnan(each).all(axis=0))] for each in given]

        maps = [covariate_maps(of(variable), variable.circle) for variable in self.covariates]
        return of(self.variable), np.concatenate([absent.T, *maps])

    def check_fit(self, product: Product, name: str) -> None:
        """Refuse a product that differs from the one trained on. Fewer leads fit, and so do changed experts."""
        if misfits := self._misfits(product):
            raise InputError(
                f"{name} does not fit {product.name!r}: {'; '.join(misfits)}. "
                "Train a network on this product with `adaweather train`."
            )

    def _misfits(self, product: Product) -> list[str]:
        settings, grid = product.settings, grid_of(product)
        own_grid = Grid(np.array(self.rows), np.array(self.columns))
        misfits = []
        for role, ours in (("variable", self.variable), *(("input", each) for each in self.covariates)):
            theirs = settings.variables.get(ours.name, settings.variable if role == "variable" else ours)
            if ours.meaning != theirs.meaning:
                misfits.append(f"its {role} is {_describe_variable(ours)}, not {_describe_variable(theirs)}")
        if not _same_grid(own_grid, grid):
            misfits.append(f"its grid is {_describe_grid(own_grid)}, not {_describe_grid(grid)}")
        if unknown := [str(lead) for lead in settings.leads if lead not in self.leads]:
            misfits.append(f"its leads are {', '.join(map(str, self.leads))} h, without {', '.join(unknown)} h")
        if set(self.experts).isdisjoint(settings.experts):
            misfits.append(f"its experts are {', '.join(self.experts)}, not {', '.join(settings.experts)}")
        return misfits


def grid_of(product: Product) -> Grid:
    if not isinstance(product.domain, Grid):
        raise InputError(
            f"A network needs a latitude-longitude grid, and {product.name!r} has stations. "
            "Use a method without one, such as `adaptive`."
        )
    return product.domain


def _same_grid(one: Grid, other: Grid) -> bool:
    axes = (one.rows, other.rows), (one.columns, other.columns)
    return one.shape == other.shape and all(np.allclose(*pair, rtol=0, atol=1e-3) for pair in axes)


def _describe_grid(grid: Grid) -> str:
    west, south, east, north = grid.bbox
    return f"{grid.shape[0]}x{grid.shape[1]} (latitude {south:g} to {north:g}, longitude {west:g} to {east:g})"


def _describe_variable(variable: Variable) -> str:
    statistic = "" if variable.statistic == "point" else f"{variable.statistic} "
    period = f" over {format_duration(variable.period)}" if variable.period else ""
    return f"{statistic}{variable.standard_name}{period} in {variable.units}"
