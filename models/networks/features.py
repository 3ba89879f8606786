"""From the experts' members to the maps that a network sees."""

import math
from collections.abc import Sequence
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from models.networks.blueprint import Blueprint
from models.networks.climate import COVARIATE_MAPS, climate_shapes
from models.networks.mixture import Pool, pool_members

_DAYS_IN_YEAR = 365.2425
_LIMIT = 5.0
"""Inputs stop here, so that weather unlike any in training cannot drive the network far."""
DRESSED_MEMBERS = 12
_DRESSING = [NormalDist(0, 0.7).inv_cdf((rank + 0.5) / DRESSED_MEMBERS) for rank in range(DRESSED_MEMBERS)]
"""In units of the typical error. With half its variance, since the experts' disagreement adds to it."""


class Situation(NamedTuple):
    """One lead of one run, ready for a network."""

    pool: Pool
    lead: int
    """An index into the network's leads."""
    valid_day: float
    """Days since 1970."""
    covariates: Tensor
    """`(cell, map)`: the other variables as anomalies, and 0 where they are missing."""


class Features(nn.Module):
    """Holds the climate of the training period (see `climate_shapes`), and normalises by it."""

    known: Tensor
    usual_error: Tensor
    error_scale: Tensor
    normal: Tensor
    variability: Tensor
    covariate_normal: Tensor
    covariate_gain: Tensor

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint = blueprint
        self.channels = 2 * blueprint.experts if blueprint.plain else 4 * blueprint.experts + 9
        self.channels += COVARIATE_MAPS * blueprint.covariates
        for name, shape in climate_shapes(blueprint).items():
            self.register_buffer(name, torch.ones(shape))

    def situation(
        self, members: Sequence[np.ndarray], lead: int, valid_day: float, covariates: np.ndarray | None = None
    ) -> Situation:
        """Takes each expert's usual error off its members. One that training never saw at this lead is absent."""
        errors = self.usual_error[lead].masked_fill(self.known[lead, :, None] == 0, torch.nan)
        corrected = [errors.new_tensor(each) - error[:, None] for each, error in zip(members, errors, strict=True)]
        pool = pool_members([self._dressed(each, lead) for each in corrected])
        return Situation(pool, lead, valid_day, self._anomalies(covariates, lead))

    def forward(self, situations: Sequence[Situation], lead: Tensor, present: Tensor) -> Tensor:
        """`(case, channel, row, column)`. Nothing shows of an expert outside `present`, `(case, cell, expert)`."""
        mean = torch.stack([each.pool.mean for each in situations])
        spread = torch.stack([each.pool.spread for each in situations])
        scale = self.error_scale[lead, :, None]
        maps = [self._standardised(mean) * present, (spread / scale).log1p() * present]
        if not self.blueprint.plain:
            count, normal = present.sum(dim=-1, keepdim=True), self.normal[lead, :, None]
            consensus = (mean * present).sum(dim=-1, keepdim=True) / count.clamp(min=1)
            maps += [
                ((mean - consensus) / scale).asinh() * present,
                (~present).float(),
                (consensus - normal) / self.variability[lead, :, None] * (count > 0),
                self._standardised(normal),
                (scale / self.error_scale.mean()).log(),
                self._position().expand(len(lead), -1, -1),
                mean.new_tensor([[self._clock(each.valid_day)] for each in situations]).expand(-1, mean.shape[1], -1),
            ]
        maps.append(torch.stack([each.covariates for each in situations]))
        cells = torch.cat(maps, dim=-1).clamp(-_LIMIT, _LIMIT)
        return cells.unflatten(1, self.blueprint.shape).permute(0, 3, 1, 2)

    def _anomalies(self, covariates: np.ndarray | None, lead: int) -> Tensor:
        if covariates is None or not self.blueprint.covariates:
            return self.normal.new_zeros(self.normal.shape[1], COVARIATE_MAPS * self.blueprint.covariates)
        departures = self.normal.new_tensor(covariates) - self.covariate_normal[lead]
        return (departures * self.covariate_gain[lead]).nan_to_num(0).T

    def _dressed(self, members: Tensor, lead: int) -> Tensor:
        """A single run has no spread for the spread head to stretch, so it becomes a Gaussian ensemble."""
        if self.blueprint.plain or members.shape[1] != 1:
            return members
        return members + self.error_scale[lead, :, None] * members.new_tensor(_DRESSING)

    def _standardised(self, values: Tensor) -> Tensor:
        return (values - self.normal.mean()) / (self.normal.var(correction=0) + self.variability.square().mean()).sqrt()

    def _position(self) -> Tensor:
        axes = (torch.linspace(-1, 1, side, device=self.normal.device) for side in self.blueprint.shape)
        return torch.cartesian_prod(*axes)

    def _clock(self, valid_day: float) -> list[float]:
        """The time of day and the season, each as a point on a circle."""
        day, year = math.tau * valid_day, math.tau * valid_day / _DAYS_IN_YEAR
        season = [math.sin(year), math.cos(year)] if self.blueprint.seasonal else [0.0, 0.0]
        return [math.sin(day), math.cos(day), *season]
