"""The paper's U-Net, with FiLM on the lead: each stage's features get a gain and a shift that depend on it."""

from itertools import pairwise

import torch
from torch import Tensor, nn

from models.networks.blueprint import Size
from models.networks.layers import zeroed

CHANNELS = {"paper": (32, 64, 128, 256), "small": (16, 24, 32, 48)}
_LEAD_FEATURES = 32


class UNet(nn.Module):
    """From `(case, input, row, column)` to `width` features on the same grid, whatever its size.

    With `leads=None` there is no lead embedding and no FiLM, as in the paper's per-lead variant.
    """

    def __init__(self, inputs: int, size: Size, leads: int | None) -> None:
        super().__init__()
        channels = CHANNELS[size]
        film = leads is not None
        upward = list(pairwise(reversed(channels)))
        self.width = channels[0]
        self.lead_embedding = None if leads is None else nn.Embedding(leads, _LEAD_FEATURES)
        self.encoder = nn.ModuleList(_DoubleConv(*pair, film) for pair in pairwise((inputs, *channels)))
        self.upsamplers = nn.ModuleList(nn.ConvTranspose2d(wide, narrow, 2, stride=2) for wide, narrow in upward)
        self.decoder = nn.ModuleList(_DoubleConv(2 * narrow, narrow, film) for _, narrow in upward)

    def forward(self, maps: Tensor, lead: Tensor) -> Tensor:
        condition = None if self.lead_embedding is None else self.lead_embedding(lead)
        skips: list[Tensor] = []
        for stage in self.encoder:
            if skips:
                # Rounding an odd side up here, and cropping it on the way back, fits any grid without padding.
                maps = nn.functional.max_pool2d(maps, 2, ceil_mode=True)
            maps = stage(maps, condition)
            skips.append(maps)
        for upsample, stage, skip in zip(self.upsamplers, self.decoder, reversed(skips[:-1]), strict=True):
            maps = upsample(maps)[..., : skip.shape[-2], : skip.shape[-1]]
            maps = stage(torch.cat([skip, maps], dim=1), condition)
        return maps


class _DoubleConv(nn.Module):
    def __init__(self, inputs: int, outputs: int, film: bool) -> None:
        super().__init__()
        # Group norm makes a forecast independent of the other cases in its batch.
        self.layers = nn.Sequential(
            nn.Conv2d(inputs, outputs, 3, padding=1),
            nn.GroupNorm(outputs // 8, outputs),
            nn.ReLU(),
            nn.Conv2d(outputs, outputs, 3, padding=1),
            nn.GroupNorm(outputs // 8, outputs),
        )
        self.film = zeroed(nn.Linear(_LEAD_FEATURES, 2 * outputs)) if film else None

    def forward(self, maps: Tensor, condition: Tensor | None) -> Tensor:
        maps = self.layers(maps)
        if self.film is not None:
            gain, shift = self.film(condition)[..., None, None].chunk(2, dim=1)
            maps = torch.addcmul(shift, maps, 1 + gain)
        return maps.relu()
