"""The gate of a Mixture of Weather Experts (MoWE): a vision transformer that is told the lead."""

import math
from typing import NamedTuple

import torch
from torch import Tensor, nn

from models.networks.blueprint import Size
from models.networks.layers import zeroed


class _Dimensions(NamedTuple):
    features: int
    """The size of a token."""
    blocks: int
    heads: int
    most_tokens: int
    width: int
    """The number of features that each cell gets in the end."""


_DIMENSIONS = {"paper": _Dimensions(256, 6, 8, 1200, 32), "small": _Dimensions(64, 2, 4, 300, 16)}
_SMALLEST_PATCH = 4


class VisionTransformer(nn.Module):
    """From `(case, input, row, column)` to `width` features on the same grid.

    Patches grow with the grid, which bounds the cost of attention. With `leads=None` the lead is ignored.
    """

    def __init__(self, inputs: int, size: Size, leads: int | None, shape: tuple[int, int]) -> None:
        super().__init__()
        features, blocks, heads, most_tokens, self.width = _DIMENSIONS[size]
        self.patch = max(_SMALLEST_PATCH, math.ceil(math.sqrt(math.prod(shape) / most_tokens)))
        tokens = math.prod(math.ceil(side / self.patch) for side in shape)
        self.to_tokens = nn.Conv2d(inputs, features, self.patch, stride=self.patch)
        self.position = nn.Parameter(0.02 * torch.randn(tokens, features))
        self.lead_embedding = nn.Embedding(leads or 1, features)
        self.blocks = nn.ModuleList(_Block(features, heads) for _ in range(blocks))
        self.norm = nn.LayerNorm(features)
        self.to_cells = nn.ConvTranspose2d(features, self.width, self.patch, stride=self.patch)
        # A token is too narrow to carry every cell of its patch, so each cell's own inputs go round.
        self.detail = nn.Conv2d(inputs, self.width, 1)

    def forward(self, maps: Tensor, lead: Tensor) -> Tensor:
        rows, columns = maps.shape[-2:]
        to_whole_patches = (0, -columns % self.patch, 0, -rows % self.patch)
        patches = self.to_tokens(nn.functional.pad(maps, to_whole_patches))
        tokens = patches.flatten(2).mT + self.position
        # Where the lead is ignored there is one embedding, which the remainder picks for every lead.
        condition = self.lead_embedding(lead % self.lead_embedding.num_embeddings)
        for block in self.blocks:
            tokens = block(tokens, condition)
        context = self.to_cells(self.norm(tokens).mT.reshape(patches.shape))[..., :rows, :columns]
        return nn.functional.gelu(context + self.detail(maps))


class _Block(nn.Module):
    """Self-attention and a perceptron, each after a layer norm whose gain and shift follow the lead."""

    def __init__(self, features: int, heads: int) -> None:
        super().__init__()
        self.norm = nn.LayerNorm(features, elementwise_affine=False)
        self.film = zeroed(nn.Linear(features, 4 * features))
        self.attention = nn.MultiheadAttention(features, heads, batch_first=True)
        self.perceptron = nn.Sequential(nn.Linear(features, 4 * features), nn.GELU(), nn.Linear(4 * features, features))

    def forward(self, tokens: Tensor, condition: Tensor) -> Tensor:
        gain, shift, second_gain, second_shift = self.film(condition)[:, None].chunk(4, dim=-1)
        normal = self.norm(tokens) * (1 + gain) + shift
        tokens = tokens + self.attention(normal, normal, normal, need_weights=False)[0]
        return tokens + self.perceptron(self.norm(tokens) * (1 + second_gain) + second_shift)
