"""What a network's file says of itself, and whether that fits a product."""

from collections.abc import Iterator, Mapping
from typing import Annotated

import numpy as np
from pydantic import Field, NonNegativeInt

from adaweather.config.training import TrainingSettings
from adaweather.domain import Grid
from adaweather.errors import InputError
from adaweather.sections import Name, Section, Time
from models.networks.blueprint import Blueprint, Kind, Size
from models.networks.climate import covariate_maps
from models.record import Record
from workers.networks.variable import TrainedVariable
from workers.product import Product

FORMAT = 3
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
    """Whether the season is an input."""
    variable: TrainedVariable
    covariates: tuple[TrainedVariable, ...] = ()
    """The product's other variables that are inputs."""
    experts: Annotated[tuple[Name, ...], _NotEmpty]
    leads: Annotated[tuple[NonNegativeInt, ...], _NotEmpty]
    rows: Annotated[tuple[float, ...], _NotEmpty]
    columns: Annotated[tuple[float, ...], _NotEmpty]
    """These are the latitudes and the longitudes of its grid."""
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
        cells = len(self.rows) * len(self.columns)
        absent = np.empty((cells, 0), np.float32)

        def members_of(variable: TrainedVariable) -> list[np.ndarray]:
            by_expert = members.get(variable.name, {})
            return [_without_empty_columns(by_expert.get(expert, absent)) for expert in self.experts]

        no_maps = np.empty((0, cells), np.float32)
        maps = [covariate_maps(members_of(variable), variable.circle) for variable in self.covariates]
        return members_of(self.variable), np.concatenate([no_maps, *maps])

    def check_fit(self, product: Product, name: str) -> None:
        """Refuse a product that differs from the one trained on. Fewer leads fit, and so do changed experts."""
        misfits = [*self._variable_misfits(product), *self._other_misfits(product)]
        if misfits:
            raise InputError(
                f"{name} does not fit {product.name!r}: {'; '.join(misfits)}. "
                "Train a network on this product with `adaweather train`."
            )

    def _variable_misfits(self, product: Product) -> Iterator[str]:
        declared = product.settings.variables
        name = self.variable.name
        if name not in declared:
            yield f"its variable is {name}, not {' or '.join(declared)}"
        elif misfit := self.variable.misfit(declared[name]):
            yield f"its variable is {misfit}"
        elif declared[name].circle:
            yield f"it does not take {name} for a direction"
        # An input that the product lacks counts as missing, as it may be in any run.
        for covariate in self.covariates:
            if covariate.name in declared and (misfit := covariate.misfit(declared[covariate.name])):
                yield f"its input is {misfit}"

    def _other_misfits(self, product: Product) -> Iterator[str]:
        settings = product.settings
        grid = grid_of(product)
        trained_grid = Grid(np.array(self.rows), np.array(self.columns))
        if not _same_grid(trained_grid, grid):
            yield f"its grid is {_describe_grid(trained_grid)}, not {_describe_grid(grid)}"
        unknown_leads = [str(lead) for lead in settings.leads if lead not in self.leads]
        if unknown_leads:
            yield f"its leads are {', '.join(map(str, self.leads))} h, without {', '.join(unknown_leads)} h"
        if set(self.experts).isdisjoint(settings.experts):
            yield f"its experts are {', '.join(self.experts)}, not {', '.join(settings.experts)}"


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


def _without_empty_columns(members: np.ndarray) -> np.ndarray:
    """Other leads may have more members. With their empty columns, a single run would pass for an ensemble."""
    filled = np.count_nonzero(~np.isnan(members).all(axis=0))
    return members[:, :filled]
