"""Batches of training examples, in bounded memory."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

import numpy as np
import torch

from adaweather.config.training import TrainingSettings
from adaweather.errors import InputError
from adaweather.progress import Report
from models.networks.climate import Survey
from models.networks.features import DRESSED_MEMBERS, Features, Situation
from workers.networks.history import History, Key, Verified

Batch = Sequence[Key]
_BYTES_PER_MEMBER = 6
"""In a pool: its value and its owner."""
_BYTES_PER_EXPERT = 12
"""In a pool: its count, mean and spread."""


class Example(NamedTuple):
    situation: Situation
    truth: torch.Tensor


class Examples:
    """The cases of a history. As many as fit in `cache_mb` stay in memory; the rest are read for each batch."""

    def __init__(self, history: History, leads: Sequence[int], cache_mb: int) -> None:
        self._history, self._leads, self._room = history, leads, cache_mb * 2**20
        self._cache: dict[Key, Verified | Example] = {}
        self._digest = hashlib.sha256()
        self.training: list[Key] = []
        self.validation: list[Key] = []

    @property
    def fingerprint(self) -> str:
        """Changes with any value in the cases."""
        return self._digest.hexdigest()

    def scan(self, survey: Survey, report: Report) -> None:
        """Go through the history once. Only the training cases reach the survey."""
        numbers = {time: number for number, time in enumerate(self._history.runs, 1)}
        for verified in self._history.stream():
            key, case, truth = verified
            if key.init_time < self._history.validate_from:
                self.training.append(key)
                survey.add(case.members, self._leads.index(key.lead_hours), truth)
            else:
                self.validation.append(key)
            self._note(verified)
            report(numbers[key.init_time], len(numbers))
        if not (self.training and self.validation):
            raise InputError(
                f"No {'validation' if self.training else 'training'} run has a forecast and an observation in the "
                f"same cell. Check the data, or choose other dates. {' '.join(self._history.problems[:3])}".strip()
            )

    def load(self, batches: Sequence[Batch], features: Features) -> Iterator[list[Example]]:
        """On the device of `features`. The next batch is read while the present one is in use."""

        def fetch(batch: Batch) -> list[Example]:
            return [self._example(key, features) for key in batch]

        with ThreadPoolExecutor(1) as reader:
            ahead = reader.submit(fetch, batches[0])
            for batch in batches[1:]:
                ready, ahead = ahead.result(), reader.submit(fetch, batch)
                yield ready
            yield ahead.result()

    def _note(self, verified: Verified) -> None:
        self._digest.update(str(verified.key).encode())
        for values in (*verified.case.members, verified.truth):
            self._digest.update(values.tobytes())
        members = sum(max(each.shape[1], DRESSED_MEMBERS) for each in verified.case.members)
        self._room -= verified.case.cells * (
            _BYTES_PER_MEMBER * members + _BYTES_PER_EXPERT * len(verified.case.members)
        )
        if self._room >= 0:
            self._cache[verified.key] = verified

    def _example(self, key: Key, features: Features) -> Example:
        found = self._cache.get(key) or self._history.read(key)
        if isinstance(found, Example):
            return found
        situation = features.situation(found.case.members, self._leads.index(key.lead_hours), found.case.valid_day)
        example = Example(situation, situation.pool.mean.new_tensor(found.truth))
        if key in self._cache:
            self._cache[key] = example
        return example


def in_order(keys: Sequence[Key], settings: TrainingSettings) -> list[Batch]:
    """Each case once."""
    return [batch for group in _groups(keys, settings) for batch in _cut(group, settings.batch_size)]


def shuffled(keys: Sequence[Key], settings: TrainingSettings, random: np.random.Generator) -> list[Batch]:
    """The batches of an epoch: each case once, or as often as it takes to reach `min_batches` for each network."""
    batches: list[Batch] = []
    for group in _groups(keys, settings):
        for _ in range(math.ceil(settings.min_batches / math.ceil(len(group) / settings.batch_size))):
            batches += _cut([group[index] for index in random.permutation(len(group))], settings.batch_size)
    return batches


def _groups(keys: Sequence[Key], settings: TrainingSettings) -> list[Sequence[Key]]:
    """The cases of each network."""
    if not settings.per_lead:
        return [keys]
    return [[key for key in keys if key.lead_hours == lead] for lead in sorted({key.lead_hours for key in keys})]


def _cut(keys: Sequence[Key], size: int) -> list[Batch]:
    """Into batches of nearly equal size, so that no step rests on a few cases left over."""
    count = math.ceil(len(keys) / size)
    return [keys[start::count] for start in range(count)]
