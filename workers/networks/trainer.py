"""The optimisation of a network, one epoch at a time."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
import torch
from torch import Tensor

from adaweather.config.training import TrainingSettings
from adaweather.errors import InputError
from adaweather.progress import Report
from models.method import Arrays
from models.networks.blender import Blender
from workers.networks.batches import Batch, Example, Examples, in_order, shuffled


class Trainer:
    """AdamW with cosine annealing. It keeps each gate's best weights, so per-lead networks stay independent.

    An epoch depends only on the seed, its number and `snapshot`, so a resumed run equals an unbroken one.
    """

    def __init__(self, blender: Blender, examples: Examples, settings: TrainingSettings) -> None:
        self._blender, self._examples, self._settings = blender, examples, settings
        self._device = blender.features.normal.device.type
        self._optimiser = torch.optim.AdamW(blender.parameters(), weight_decay=settings.weight_decay, fused=True)
        mixed = self._device == "cuda"
        half = torch.float16 if mixed and not torch.cuda.is_bf16_supported(False) else torch.bfloat16
        self._precision = torch.autocast(self._device, half, enabled=mixed)
        self._scaler = torch.GradScaler(self._device, enabled=half == torch.float16)
        self._best = _to_arrays(blender.state_dict())
        self.scores = np.empty((0, len(blender.gates)))
        """`(epoch, gate)` from the untrained epoch 0: each gate's share of the validation CRPS."""

    @property
    def epoch(self) -> int:
        return len(self.scores) - 1

    @property
    def best_epoch(self) -> int:
        return int(self.scores.argmin(axis=0).max())

    @property
    def has_diverged(self) -> bool:
        return bool(np.isinf(self.scores).any())

    @property
    def is_done(self) -> bool:
        return self.has_diverged or self.epoch >= min(self._settings.epochs, self.best_epoch + self._settings.patience)

    @property
    def best_weights(self) -> Arrays:
        return dict(self._best)

    def train_epoch(self, report: Report) -> float:
        """Returns the mean CRPS of the epoch's batches."""
        random = np.random.default_rng([self._settings.seed, self.epoch])
        batches = shuffled(self._examples.training, self._settings, random)
        self._optimiser.param_groups[0]["lr"] = learning_rate(self._settings, self.epoch)
        self._blender.train()
        losses = []
        for batch in self._load(batches):
            losses.append(self._step(self._crps(batch, self._drop_experts(batch, random))))
            report(len(losses), len(batches))
        return float(torch.stack(losses).mean())

    @torch.no_grad()
    def validate(self) -> None:
        """Add a row to `scores`, and keep the weights of each gate that has never done better."""
        self._blender.eval()
        totals, cells = np.zeros(len(self._blender.gates)), 0
        for batch in self._load(in_order(self._examples.validation, self._settings)):
            crps = self._crps(batch)
            totals[self._blender.gate_of(batch[0].situation.lead)] += float(crps.sum())
            cells += len(crps)
        if not cells:
            raise InputError("The validation runs share no expert and lead with the training runs. Choose other dates.")
        totals[np.isnan(totals)] = np.inf
        for gate in np.flatnonzero(totals / cells < self.scores.min(axis=0, initial=np.inf)).tolist():
            self._best |= _to_arrays(self._blender.gates[gate].state_dict(prefix=f"gates.{gate}."))
        self.scores = np.vstack([self.scores, totals / cells])
        if self.has_diverged and not self.best_epoch:
            raise InputError(f"Training diverged in epoch {self.epoch}. Lower the learning rate.")

    def snapshot(self) -> Arrays:
        """All that `restore` needs to go on from here."""
        moments = self._optimiser.state_dict()["state"]
        parts = {"weights": _to_arrays(self._blender.state_dict()), "best": self._best}
        parts |= {f"moments.{index}": _to_arrays(each) for index, each in moments.items()}
        arrays = {f"{part}/{name}": each for part, named in parts.items() for name, each in named.items()}
        return arrays | {"progress/scores": self.scores}

    def restore(self, snapshot: Arrays) -> None:
        parts: dict[str, dict[str, Tensor]] = {}
        for key, array in snapshot.items():
            part, name = key.split("/")
            parts.setdefault(part, {})[name] = torch.tensor(array)
        self._blender.load_state_dict(parts.pop("weights"))
        self._best, self.scores = _to_arrays(parts.pop("best")), parts.pop("progress")["scores"].numpy()
        moments = {int(part.removeprefix("moments.")): named for part, named in parts.items()}
        self._optimiser.load_state_dict(self._optimiser.state_dict() | {"state": moments})

    def _load(self, batches: Sequence[Batch]) -> Iterator[list[Example]]:
        return self._examples.load(batches, self._blender.features)

    def _crps(self, batch: Sequence[Example], kept: Tensor | None = None) -> Tensor:
        with self._precision:
            gatings = self._blender([example.situation for example in batch], kept)
        pairs = zip(batch, gatings, strict=True)
        return torch.cat([self._blender.crps(situation, gating, truth) for (situation, truth), gating in pairs])

    def _step(self, crps: Tensor) -> Tensor:
        loss = crps.sum() / max(len(crps), 1)
        self._optimiser.zero_grad()
        # In units of the typical error, the gradients are the same for kelvins as for metres of rain.
        self._scaler.scale(loss / self._blender.features.error_scale.mean()).backward()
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
    remaining = (1 + math.cos(math.pi * epochs_done / settings.epochs)) / 2
    return settings.final_learning_rate + remaining * (settings.learning_rate - settings.final_learning_rate)


def _to_arrays(tensors: dict[str, Tensor]) -> Arrays:
    return {name: tensor.detach().cpu().numpy().copy() for name, tensor in tensors.items()}
