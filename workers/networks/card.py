"""What a network's file says of itself, and whether that fits a product."""

from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeInt

from adaweather.config.base import Name, Section, Time
from adaweather.config.training import TrainingSettings
from adaweather.domain import Grid
from adaweather.errors import InputError
from adaweather.times import format_duration
from adaweather.variable import Variable
from models.networks.blueprint import Blueprint, Kind, Size
from workers.product import Product

FORMAT = 1
"""Rises when the layers or their inputs change."""
_NotEmpty = Field(min_length=1)


class Outcome(Section):
    """How training went. The scores are mean CRPS on the validation runs, in the product's unit."""

    epochs: int
    best_epoch: int
    untrained_crps: float
    crps: float


class Card(Section):
    """All that it takes to use a network's weights, and where they came from."""

    format: int = FORMAT
    kind: Kind
    size: Size
    seasonal: bool
    variable: Variable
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
    outcome: Outcome | None = None

    @property
    def blueprint(self) -> Blueprint:
        return Blueprint(
            kind=self.kind,
            size=self.size,
            shape=(len(self.rows), len(self.columns)),
            experts=len(self.experts),
            leads=len(self.leads),
            lower_bound=self.variable.lower_bound,
            per_lead=self.settings.per_lead,
            plain=self.settings.plain,
            seasonal=self.seasonal,
        )

    def check_fit(self, product: Product, name: str) -> None:
        """Refuse a product that differs from the one trained on. Fewer leads, or experts in another order, fit."""
        if misfits := self._misfits(product):
            raise InputError(
                f"{name} does not fit {product.name!r}: {'; '.join(misfits)}. "
                "Train a network on this product with `adaweather train`."
            )

    def _misfits(self, product: Product) -> list[str]:
        settings, grid = product.settings, grid_of(product)
        own_grid = Grid(np.array(self.rows), np.array(self.columns))
        misfits = []
        if self.variable != settings.variable:
            ours, theirs = _describe_variable(self.variable), _describe_variable(settings.variable)
            misfits.append(f"its variable is {ours}, not {theirs}")
        if not _same_grid(own_grid, grid):
            misfits.append(f"its grid is {_describe_grid(own_grid)}, not {_describe_grid(grid)}")
        if unknown := [str(lead) for lead in settings.leads if lead not in self.leads]:
            misfits.append(f"its leads are {', '.join(map(str, self.leads))} h, without {', '.join(unknown)} h")
        if set(self.experts) != set(settings.experts):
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
