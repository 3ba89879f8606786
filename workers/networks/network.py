"""A trained network, ready to forecast for a product."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from adaweather.errors import InputError
from models.method import BODY_LEVELS
from models.networks.blueprint import Kind
from workers.devices import network_device
from workers.networks.card import Card
from workers.networks.files import decode_network, read_file
from workers.networks.history import RoundKey
from workers.product import Product

if TYPE_CHECKING:
    from models.networks.blender import Blender


class Prediction(NamedTuple):
    members: np.ndarray
    """Float32 `(lead, cell, 100)`: the output's quantiles at `BODY_LEVELS`. NaN where no expert covers the cell."""
    weights: np.ndarray
    """Float32 `(lead, cell, expert)`. A row sums to 1, or is 0 beside NaN."""
    experts: tuple[str, ...]
    """The names of the columns of `weights`: the product's experts, in its order."""


@dataclass(frozen=True)
class Network:
    card: Card
    blender: "Blender"
    product: Product
    judged_until: datetime | None = None
    """In a backtest, the last run of the trial by which it took over."""

    @property
    def kind(self) -> Kind:
        return self.card.kind

    @property
    def train_until(self) -> datetime:
        """No later run went into the network, nor any observation that the next run could not have known."""
        return self.card.train_until

    @property
    def variable(self) -> str:
        """The name of the one that it forecasts."""
        return self.card.variable.name

    @property
    def device(self) -> str:
        return self.blender.features.normal.device.type

    def predict(
        self, members: Mapping[str, Mapping[str, np.ndarray]], init_time: datetime, leads: np.ndarray
    ) -> Prediction:
        """From the sorted `(lead, cell, member)` over the whole grid, by variable and expert, of those present."""
        experts, shape = tuple(self.product.settings.experts), (len(leads), self.product.domain.size)
        quantiles = np.full((*shape, len(BODY_LEVELS)), np.nan, np.float32)
        weights = np.zeros((*shape, len(self.card.experts)), np.float32)
        # One lead at a time, since a whole grid fills the device.
        for index, lead in enumerate(map(int, leads)):
            own, covariates = self.card.gather(
                {
                    variable: {name: each[index] for name, each in given.items() if name in experts}
                    for variable, given in members.items()
                }
            )
            if any(each.size for each in own):
                quantiles[index], weights[index] = self.blender.predict(
                    own, self.card.leads.index(lead), RoundKey(init_time, lead).valid_day, covariates
                )
        if not np.isfinite(weights).all() or not np.isfinite(quantiles[weights.any(axis=-1)]).all():
            raise InputError(f"The {self.kind} network gave values that are not numbers. Train it again.")
        columns = np.equal.outer(self.card.experts, experts).astype(np.float32)
        return Prediction(quantiles, weights @ columns, experts)


def load_network(source: Path | bytes, product: Product, device: str | None = None) -> Network:
    """From a file or its content, onto a device (the CPU by default). Refuses one that does not fit the product."""
    name = "The network" if isinstance(source, bytes) else str(source)
    card, weights = decode_network(source if isinstance(source, bytes) else read_file(Path(source)), name)
    card.check_fit(product, name)
    device = network_device(device or "cpu")

    import torch

    from models.networks.blender import Blender

    blender = Blender(card.blueprint)
    try:
        blender.load_state_dict({key: torch.tensor(each) for key, each in weights.items()})
    except RuntimeError:
        raise InputError(f"{name} is damaged: its weights are not those of its {card.kind}. Train it again.") from None
    return Network(card, blender.to(device).eval(), product)
