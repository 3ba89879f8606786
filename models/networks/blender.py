"""A whole network: inputs, a U-Net or a transformer, and the heads that shape the mixture."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor, nn

from models.method import BODY_LEVELS
from models.networks.blueprint import Blueprint
from models.networks.features import Features, Situation
from models.networks.layers import zeroed
from models.networks.mixture import Gating, Mixture, masked_softmax, mix, mixture_crps, mixture_quantiles
from models.networks.mowe import VisionTransformer
from models.networks.unet import UNet

_HEAD_GAIN = 4.0
"""With this round factor the heads, which start at 0, reach their range in a few hundred steps at the paper's rate."""
_MOST_LOG_STRETCH = 3.0
"""The spread head can widen or narrow a mixture by up to e³, about 20 times. This is a round guess."""


class Blender(nn.Module):
    """Weighs, shifts and stretches the experts' members. Untrained, it gives equal weights, no bias and no stretch."""

    def __init__(self, blueprint: Blueprint) -> None:
        super().__init__()
        self.blueprint = blueprint
        self.features = Features(blueprint)
        gates = blueprint.leads if blueprint.per_lead else 1
        self.gates = nn.ModuleList(_Gate(blueprint, self.features.channels) for _ in range(gates))

    def gate_of(self, lead: int) -> int:
        return lead if self.blueprint.per_lead else 0

    def forward(self, situations: Sequence[Situation], kept: Tensor | None = None) -> list[Gating]:
        """The situations must share a gate. Experts outside `kept`, boolean `(case, expert)`, count as absent."""
        present = torch.stack([situation.pool.sizes for situation in situations]) > 0
        if kept is not None:
            present &= kept.to(present.device)[:, None]
        lead = torch.tensor([situation.lead for situation in situations], device=present.device)
        gate = self.gates[self.gate_of(situations[0].lead)]
        logits, bias, stretch = gate(self.features(situations, lead, present), lead)
        weights = masked_softmax(logits, present)
        # The head gives the bias in error scales, so that it learns alike in any unit.
        bias = bias * self.features.error_scale[lead]
        return [Gating(*case) for case in zip(weights, bias, stretch, strict=True)]

    def mixture(self, situation: Situation, gating: Gating) -> Mixture:
        return mix(situation.pool, gating, self.blueprint.lower_bound, self.blueprint.upper_bound)

    def crps(self, situation: Situation, gating: Gating, truth: Tensor) -> Tensor:
        """The loss in each cell that has truth and an expert."""
        # A weight that is NaN differs from 0 too, so a network that has diverged shows in the loss.
        scored = ~truth.isnan() & (gating.weights != 0).any(dim=1)
        return mixture_crps(self.mixture(situation, gating), truth.nan_to_num(0))[scored]

    @torch.inference_mode()
    def predict(
        self, members: Sequence[np.ndarray], lead: int, valid_day: float, covariates: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The output's quantiles `(cell, level)` at `BODY_LEVELS`, and the weights `(cell, expert)`."""
        situation = self.features.situation(members, lead, valid_day, covariates)
        (gating,) = self([situation])
        quantiles = mixture_quantiles(self.mixture(situation, gating), gating.bias.new_tensor(BODY_LEVELS))
        return quantiles.cpu().numpy(), gating.weights.cpu().numpy()


class _Gate(nn.Module):
    """A body that turns the input maps into features of each cell, and the heads that read those."""

    def __init__(self, blueprint: Blueprint, inputs: int) -> None:
        super().__init__()
        leads = None if blueprint.per_lead else blueprint.leads
        self.body: UNet | VisionTransformer
        if blueprint.kind == "unet":
            self.body = UNet(inputs, blueprint.size, leads)
        else:
            self.body = VisionTransformer(inputs, blueprint.size, leads, blueprint.shape)
        # On the flat axis of cells, a linear layer is the paper's 1x1 convolution.
        self.logits = zeroed(nn.Linear(self.body.width, blueprint.experts))
        self.bias = zeroed(nn.Linear(self.body.width, 1))
        self.spread = None if blueprint.plain else zeroed(nn.Linear(self.body.width, 1))

    def forward(self, maps: Tensor, lead: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """Returns the logits `(case, cell, expert)`, and the bias and the stretch `(case, cell)`, in full precision."""
        cells = _HEAD_GAIN * self.body(maps, lead).flatten(2).mT.float()
        with torch.autocast(cells.device.type, enabled=False):
            bias = self.bias(cells)[..., 0]
            spread = torch.zeros_like(bias) if self.spread is None else self.spread(cells)[..., 0]
            log_stretch = _MOST_LOG_STRETCH * (spread / _MOST_LOG_STRETCH).tanh()
            return self.logits(cells), bias, log_stretch.exp()
