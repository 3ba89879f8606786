"""Trains the networks of all folds in step, and judges each epoch by their validation cases together."""

from collections.abc import Sequence

import numpy as np
import torch

from adaweather.config.training import TrainingSettings
from adaweather.errors import InputError
from adaweather.progress import Report
from models.method import Arrays
from workers.networks.card import TrainingResult
from workers.networks.fold import Fold
from workers.networks.validation import LEAST_PERIODS, is_clear_gain, number_periods


class Trainer:
    """Each gate keeps its own best epoch, so per-lead networks stay independent. The first fold's is the result."""

    def __init__(self, folds: Sequence[Fold], settings: TrainingSettings) -> None:
        self.folds = folds
        self._settings = settings
        self._periods = number_periods([key for fold in folds for key in fold.validation])
        self.scores = np.empty((0, len(folds[0].blender.gates), len(set(self._periods.values()))))
        """`(epoch, gate, period)` from the untrained epoch 0: each one's share of the validation CRPS."""

    @property
    def epoch(self) -> int:
        return len(self.scores) - 1

    @property
    def best_epoch(self) -> int:
        return int(self._best_epochs.max())

    @property
    def best_scores(self) -> np.ndarray:
        """Each period's share of the validation CRPS, with every gate at its best epoch."""
        return self.scores[self._best_epochs, np.arange(self.scores.shape[1])].sum(axis=0)

    @property
    def can_judge(self) -> bool:
        return int(np.count_nonzero(self.scores[0].sum(axis=0))) >= LEAST_PERIODS

    @property
    def has_diverged(self) -> bool:
        return bool(np.isinf(self.scores).any())

    @property
    def is_done(self) -> bool:
        if self.has_diverged or not self.can_judge:
            return True
        return self.epoch >= min(self._settings.epochs, self.best_epoch + self._settings.patience)

    @property
    def has_won(self) -> bool:
        untrained = self.scores[0].sum(axis=0)
        return is_clear_gain((untrained - self.best_scores)[untrained > 0])

    def train_epoch(self, report: Report) -> float:
        """Returns the mean CRPS of the epoch's batches."""
        total = sum(len(fold.batches(self.epoch)) for fold in self.folds)
        losses = []
        for fold in self.folds:
            for loss in fold.train_epoch(self.epoch):
                losses.append(loss)
                report(len(losses), total)
        return float(torch.stack(losses).mean())

    def validate(self) -> None:
        """Add a row to `scores`, and keep the weights of each gate that has never done better."""
        totals, cells = zip(*(fold.validate(self._periods) for fold in self.folds), strict=True)
        scores = np.sum(totals, axis=0) / max(sum(cells), 1)
        # An infinite score marks an epoch that diverged, and is never the best.
        scores[np.isnan(scores)] = np.inf
        if any(fold.has_diverged for fold in self.folds):
            scores[:] = np.inf
        best_so_far = self.scores.sum(axis=2).min(axis=0, initial=np.inf)
        for gate in np.flatnonzero(scores.sum(axis=1) < best_so_far):
            for fold in self.folds:
                fold.keep(int(gate))
        self.scores = np.concatenate([self.scores, [scores]])
        if self.has_diverged and not self.best_epoch:
            raise InputError(f"Training diverged in epoch {self.epoch}. Lower the learning rate.")

    def finish(self) -> tuple[TrainingResult | None, Arrays]:
        """How it went, if any case could be scored, and the weights to keep. Each fold is left with its own."""
        weights = [fold.finish(trained=self.has_won) for fold in self.folds]
        untrained = self.scores[0].sum()
        if not untrained:
            return None, weights[0]
        best_epoch = self.best_epoch if self.has_won else 0
        crps = self.best_scores.sum() if self.has_won else untrained
        return TrainingResult(epochs=self.epoch, best_epoch=best_epoch, untrained_crps=untrained, crps=crps), weights[0]

    def snapshot(self) -> Arrays:
        """With `restore`, a resumed run equals an unbroken one."""
        snapshot = {"scores": self.scores}
        for number, fold in enumerate(self.folds):
            snapshot |= {f"{number}:{name}": array for name, array in fold.snapshot().items()}
        return snapshot

    def restore(self, snapshot: Arrays) -> None:
        self.scores = snapshot["scores"]
        for number, fold in enumerate(self.folds):
            prefix = f"{number}:"
            fold.restore({key.removeprefix(prefix): array for key, array in snapshot.items() if key.startswith(prefix)})

    @property
    def _best_epochs(self) -> np.ndarray:
        return self.scores.sum(axis=2).argmin(axis=0)
