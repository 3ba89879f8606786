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
"""A single run's offsets, in error scales. They have half the error's variance, since disagreement adds to it."""
_SHARED_MAPS = 9
"""These are the consensus's anomaly, the normal, the error scale, two maps of position and four of the clock."""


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
        # The paper's maps are each expert's mean and spread. Ours add its departure from the consensus and its absence.
        self.channels = 2 * blueprint.experts
        if not blueprint.plain:
            self.channels += 2 * blueprint.experts + _SHARED_MAPS
        self.channels += COVARIATE_MAPS * blueprint.covariates
        for name, shape in climate_shapes(blueprint).items():
            self.register_buffer(name, torch.ones(shape))

    def situation(
        self, members: Sequence[np.ndarray], lead: int, valid_day: float, covariates: np.ndarray | None = None
    ) -> Situation:
        """Takes each expert's usual error off its members. One that training never saw at this lead is absent."""
        errors = self.usual_error[lead].masked_fill(self.known[lead, :, None] == 0, torch.nan)
        pairs = zip(members, errors, strict=True)
        corrected = [errors.new_tensor(ensemble) - error[:, None] for ensemble, error in pairs]
        pool = pool_members([self._dressed(ensemble, lead) for ensemble in corrected])
        return Situation(pool, lead, valid_day, self._anomalies(covariates, lead))

    def forward(self, situations: Sequence[Situation], lead: Tensor, present: Tensor) -> Tensor:
        """The maps `(case, channel, row, column)`, in the order that saved networks rely on.

        Nothing shows of an expert outside `present`, which is `(case, cell, expert)`.
        """
        mean = torch.stack([situation.pool.mean for situation in situations])
        spread = torch.stack([situation.pool.spread for situation in situations])
        scale = self.error_scale[lead, :, None]
        maps = [self._standardised(mean) * present, (spread / scale).log1p() * present]
        if not self.blueprint.plain:
            count = present.sum(dim=-1, keepdim=True)
            consensus = (mean * present).sum(dim=-1, keepdim=True) / count.clamp(min=1)
            normal = self.normal[lead, :, None]
            # Like the logarithm of the spread, asinh keeps a large departure from swamping the rest.
            departures = ((mean - consensus) / scale).asinh() * present
            absence = (~present).float()
            anomaly = (consensus - normal) / self.variability[lead, :, None] * (count > 0)
            relative_scale = (scale / self.error_scale.mean()).log()
            position = self._position().expand(len(lead), -1, -1)
            clocks = mean.new_tensor([[self._clock(situation.valid_day)] for situation in situations])
            clocks = clocks.expand(-1, mean.shape[1], -1)
            maps += [departures, absence, anomaly, self._standardised(normal), relative_scale, position, clocks]
        maps.append(torch.stack([situation.covariates for situation in situations]))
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
        """Scales by the variance of the whole domain: that between its cells, plus that within them."""
        variance = self.normal.var(correction=0) + self.variability.square().mean()
        return (values - self.normal.mean()) / variance.sqrt()

    def _position(self) -> Tensor:
        axes = (torch.linspace(-1, 1, side, device=self.normal.device) for side in self.blueprint.shape)
        return torch.cartesian_prod(*axes)

    def _clock(self, valid_day: float) -> list[float]:
        """The time of day and the season, each as a point on a circle."""
        day = math.tau * valid_day
        year = day / _DAYS_IN_YEAR
        season = [math.sin(year), math.cos(year)] if self.blueprint.seasonal else [0.0, 0.0]
        return [math.sin(day), math.cos(day), *season]
