"""A trained network, ready to forecast for a product."""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from adaweather.errors import InputError
from adaweather.times import valid_time
from models.method import BODY_LEVELS
from models.networks.blueprint import Kind
from workers.devices import network_device
from workers.learner import make_case
from workers.networks.card import Card
from workers.networks.files import decode_network, read_file
from workers.product import Product

if TYPE_CHECKING:
    from models.networks.blender import Blender


class Prediction(NamedTuple):
    members: np.ndarray
    """Float32 `(cell, 100)`: the output's quantiles at `BODY_LEVELS`. NaN where no expert covers the cell."""
    weights: np.ndarray
    """Float32 `(cell, expert)`. A row sums to 1, or is 0 beside NaN."""
    experts: tuple[str, ...]
    """The names of the columns of `weights`: the product's experts, in its order."""


@dataclass(frozen=True)
class Network:
    card: Card
    blender: "Blender"
    product: Product

    @property
    def kind(self) -> Kind:
        return self.card.kind

    @property
    def train_until(self) -> datetime:
        """No later run went into the network, nor any observation that the next run could not have known."""
        return self.card.train_until

    def predict(self, members: Mapping[str, np.ndarray], init_time: datetime, lead_hours: int) -> Prediction:
        """From the `(cell, member)` of each expert that is present, over the whole grid."""
        own, experts, cells = self.card.experts, tuple(self.product.settings.experts), self.product.domain.size
        case = make_case([members.get(name) for name in own], cells, valid_time(init_time, lead_hours))
        if not case.present.any():
            nothing = np.full((cells, len(BODY_LEVELS)), np.nan, np.float32)
            return Prediction(nothing, np.zeros((cells, len(experts)), np.float32), experts)
        quantiles, weights = self.blender.predict(case.members, self.card.leads.index(lead_hours), case.valid_day)
        if not np.isfinite(weights).all() or not np.isfinite(quantiles[weights.any(axis=1)]).all():
            raise InputError(f"The {self.kind} network gave values that are not numbers. Train it again.")
        return Prediction(quantiles, weights[:, [own.index(name) for name in experts]], experts)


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
