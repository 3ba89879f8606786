"""Low-rank adapters (Hu et al. 2022), which let a few runs move a trained network without undoing it."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor, nn
from torch.nn.utils import parametrize

from models.networks.blender import Blender


class _LowRank(nn.Module):
    """Adds to a weight the product of two thin matrices, which starts at 0."""

    def __init__(self, weight: Tensor, rank: int, random: torch.Generator) -> None:
        super().__init__()
        rows, columns = weight.flatten(1).shape
        self.up = nn.Parameter(weight.new_zeros(rows, rank))
        # Divided so, the product keeps the size of the layer's input, however many columns there are.
        self.down = nn.Parameter(torch.randn(rank, columns, generator=random).to(weight) / columns**0.5)

    def forward(self, weight: Tensor) -> Tensor:
        return weight + (self.up @ self.down).view_as(weight)


@contextmanager
def adapted(blender: Blender, rank: int, seed: int) -> Iterator[None]:
    """Within the block only the adapters and the heads learn. Then they merge into the weights that a file holds."""
    random = torch.Generator().manual_seed(seed)
    bodies = [gate.get_submodule("body") for gate in blender.gates]
    for body in bodies:
        body.requires_grad_(False)
    matrices = [
        (layer, name)
        for body in bodies
        for layer in body.modules()
        for name, weight in layer.named_parameters(recurse=False)
        if weight.ndim > 1
    ]
    for layer, name in matrices:
        parametrize.register_parametrization(layer, name, _LowRank(getattr(layer, name), rank, random))
    yield
    for layer, name in matrices:
        parametrize.remove_parametrizations(layer, name)
    blender.requires_grad_()
