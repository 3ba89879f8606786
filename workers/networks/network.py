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
        """The name of the variable that it forecasts."""
        return self.card.variable.name

    @property
    def device(self) -> str:
        return self.blender.features.normal.device.type

    def predict(
        self, members: Mapping[str, Mapping[str, np.ndarray]], init_time: datetime, leads: np.ndarray
    ) -> Prediction:
        """Forecasts from the sorted `(lead, cell, member)` of the whole grid, by variable and present expert."""
        experts = tuple(self.product.settings.experts)
        shape = len(leads), self.product.domain.size
        quantiles = np.full((*shape, len(BODY_LEVELS)), np.nan, np.float32)
        weights = np.zeros((*shape, len(self.card.experts)), np.float32)
        # One lead at a time, since a whole grid fills the device.
        for index, lead in enumerate(map(int, leads)):
            at_lead = {
                variable: {expert: values[index] for expert, values in by_expert.items() if expert in experts}
                for variable, by_expert in members.items()
            }
            ensembles, covariates = self.card.gather(at_lead)
            if any(ensemble.size for ensemble in ensembles):
                valid_day = RoundKey(init_time, lead).valid_day
                quantiles[index], weights[index] = self.blender.predict(
                    ensembles, self.card.leads.index(lead), valid_day, covariates
                )
        if not np.isfinite(weights).all() or not np.isfinite(quantiles[weights.any(axis=-1)]).all():
            raise InputError(f"The {self.kind} network gave values that are not numbers. Train it again.")
        # This matrix moves the weights from the order of the network's experts into that of the product's.
        columns = np.equal.outer(self.card.experts, experts).astype(np.float32)
        return Prediction(quantiles, weights @ columns, experts)


def load_network(source: Path | bytes, product: Product, device: str | None = None) -> Network:
    """Loads a file or its content onto a device, by default the CPU. Refuses one that does not fit the product."""
    if isinstance(source, bytes):
        name, content = "The network", source
    else:
        name, content = str(source), read_file(Path(source))
    card, weights = decode_network(content, name)
    card.check_fit(product, name)
    device = network_device(device or "cpu")

    import torch

    from models.networks.blender import Blender

    blender = Blender(card.blueprint)
    try:
        blender.load_state_dict({key: torch.tensor(array) for key, array in weights.items()})
    except RuntimeError:
        raise InputError(f"{name} is damaged: its weights are not those of its {card.kind}. Train it again.") from None
    return Network(card, blender.to(device).eval(), product)
