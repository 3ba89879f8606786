"""The optimisation of one network on one split of the history."""

import math
from collections.abc import Iterator, Mapping, Sequence
from datetime import datetime

import numpy as np
import torch
from torch import Tensor

from adaweather.config.training import TrainingSettings
from models.method import Arrays
from models.networks.blender import Blender
from workers.networks.batches import Batch, Example, Examples, in_order, shuffled
from workers.networks.history import RoundKey


class Fold:
    """AdamW with cosine annealing. An epoch depends only on the seed, its number and `snapshot`."""

    def __init__(
        self,
        blender: Blender,
        examples: Examples,
        training: Sequence[RoundKey],
        validation: Sequence[RoundKey],
        settings: TrainingSettings,
    ) -> None:
        self.blender = blender
        self.training = training
        self.validation = validation
        self._examples = examples
        self._settings = settings
        device = blender.features.normal.device.type
        self._optimiser = torch.optim.AdamW(blender.parameters(), weight_decay=settings.weight_decay, fused=True)
        # A GPU trains in mixed precision. Only float16 is so narrow that the gradients must be scaled.
        mixed = device == "cuda"
        half = torch.float16 if mixed and not torch.cuda.is_bf16_supported(False) else torch.bfloat16
        self._precision = torch.autocast(device, half, enabled=mixed)
        self._scaler = torch.GradScaler(device, enabled=half == torch.float16)
        self._untrained = to_arrays(blender.state_dict())
        self._best = dict(self._untrained)

    @property
    def has_diverged(self) -> bool:
        return not all(tensor.isfinite().all() for tensor in self.blender.parameters())

    def batches(self, epochs_done: int) -> list[Batch]:
        return shuffled(self.training, self._settings, np.random.default_rng([self._settings.seed, epochs_done]))

    def train_epoch(self, epochs_done: int) -> Iterator[Tensor]:
        """Yields the mean CRPS of each batch."""
        random = np.random.default_rng([self._settings.seed, epochs_done, 1])
        self._optimiser.param_groups[0]["lr"] = learning_rate(self._settings, epochs_done)
        self.blender.train()
        for batch in self._load(self.batches(epochs_done)):
            yield self._step(torch.cat(self._crps(batch, self._drop_experts(batch, random))))

    @torch.no_grad()
    def validate(self, periods: Mapping[datetime, int]) -> tuple[np.ndarray, int]:
        """The summed CRPS `(gate, period)` of the validation cases, and over how many cells."""
        self.blender.eval()
        totals = np.zeros((len(self.blender.gates), len(set(periods.values()))))
        cells = 0
        if not self.validation:
            return totals, cells
        batches = in_order(self.validation, self._settings)
        for keys, batch in zip(batches, self._load(batches), strict=True):
            for key, example, crps in zip(keys, batch, self._crps(batch), strict=True):
                totals[self.blender.gate_of(example.situation.lead), periods[key.init_time]] += float(crps.sum())
                cells += len(crps)
        return totals, cells

    def keep(self, gate: int) -> None:
        """Take the gate's present weights as its best."""
        self._best |= to_arrays(self.blender.gates[gate].state_dict(prefix=f"gates.{gate}."))

    def finish(self, *, trained: bool) -> Arrays:
        """Return the network to its best weights, or to the untrained ones."""
        weights = self._best if trained else self._untrained
        self.blender.eval().load_state_dict({name: torch.tensor(array) for name, array in weights.items()})
        return weights

    def snapshot(self) -> Arrays:
        """All that `restore` needs to go on from here."""
        moments = self._optimiser.state_dict()["state"]
        parts = {"weights": to_arrays(self.blender.state_dict()), "best": self._best}
        parts |= {f"moments.{index}": to_arrays(tensors) for index, tensors in moments.items()}
        return {f"{part}/{name}": array for part, named in parts.items() for name, array in named.items()}

    def restore(self, snapshot: Arrays) -> None:
        parts: dict[str, dict[str, Tensor]] = {}
        for key, array in snapshot.items():
            part, name = key.split("/")
            parts.setdefault(part, {})[name] = torch.tensor(array)
        self.blender.load_state_dict(parts.pop("weights"))
        self._best = to_arrays(parts.pop("best"))
        moments = {int(part.removeprefix("moments.")): named for part, named in parts.items()}
        self._optimiser.load_state_dict(self._optimiser.state_dict() | {"state": moments})

    def _load(self, batches: Sequence[Batch]) -> Iterator[list[Example]]:
        return self._examples.load(batches, self.blender.features)

    def _crps(self, batch: Sequence[Example], kept: Tensor | None = None) -> list[Tensor]:
        with self._precision:
            gatings = self.blender([example.situation for example in batch], kept)
        pairs = zip(batch, gatings, strict=True)
        return [self.blender.crps(situation, gating, truth) for (situation, truth), gating in pairs]

    def _step(self, crps: Tensor) -> Tensor:
        loss = crps.sum() / max(len(crps), 1)
        self._optimiser.zero_grad()
        # In error scales, the gradients are the same for kelvins as for metres of rain.
        self._scaler.scale(loss / self.blender.features.error_scale.mean()).backward()
        self._scaler.step(self._optimiser)
        self._scaler.update()
        return loss.detach()

    def _drop_experts(self, batch: Sequence[Example], random: np.random.Generator) -> Tensor | None:
        """Which experts each case keeps: all of them where none would be left."""
        if self._settings.plain:
            return None
        present = torch.stack([example.situation.pool.sizes.any(dim=0) for example in batch]).cpu()
        kept = present & torch.from_numpy(random.random(present.shape) >= self._settings.expert_dropout)
        return kept | ~kept.any(dim=1, keepdim=True)


def learning_rate(settings: TrainingSettings, epochs_done: int) -> float:
    """Cosine annealing: half a cosine wave leads from the first rate to the final one."""
    remaining = (1 + math.cos(math.pi * epochs_done / settings.epochs)) / 2
    return settings.final_learning_rate + remaining * (settings.learning_rate - settings.final_learning_rate)


def to_arrays(tensors: dict[str, Tensor]) -> Arrays:
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}
