"""What the networks' layers have in common."""

from torch import nn


def zeroed(layer: nn.Module) -> nn.Module:
    """The layer with all its parameters at 0, so that it has no effect until it is trained."""
    for parameter in layer.parameters():
        nn.init.zeros_(parameter)
    return layer
