"""Batches of training examples, in bounded memory."""

import hashlib
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import lru_cache
from itertools import groupby
from typing import NamedTuple, TypeVar

import numpy as np
import torch

from adaweather.config.training import TrainingSettings
from adaweather.errors import InputError
from adaweather.times import format_time
from models.networks.features import DRESSED_MEMBERS, Features, Situation
from workers.networks.card import Card
from workers.networks.history import RoundKey, TrainingHistory, Verified

Batch = Sequence[RoundKey]
Item = TypeVar("Item")
_BYTES_PER_MEMBER = 6
"""A pool keeps each member's value and owner."""
_BYTES_PER_EXPERT = 12
"""A pool keeps each expert's count, mean and spread."""


class Inputs(NamedTuple):
    """A case as it was read."""

    key: RoundKey
    members: list[np.ndarray]
    covariates: np.ndarray
    truth: np.ndarray


class Example(NamedTuple):
    situation: Situation
    truth: torch.Tensor


class Examples:
    """The cases of a history. As many as fit in `cache_mb` stay in memory; the rest are read for each batch.

    Each of the `networks` has its own climate, and so its own copy of a case.
    """

    def __init__(self, history: TrainingHistory, card: Card, networks: int) -> None:
        self._history = history
        self._card = card
        self._room = card.settings.cache_mb * 2**20 // (networks + 1)
        """The bytes that are left for each copy: the cases as they were read, and those of each network."""
        self._read_run = lru_cache(card.settings.batch_size)(history.read)
        self._cache: dict[RoundKey, Inputs] = {}
        self._ready: dict[tuple[RoundKey, Features], Example] = {}
        self._digest = hashlib.sha256()

    @property
    def fingerprint(self) -> str:
        """A hash that changes with any value in the cases."""
        return self._digest.hexdigest()

    def scan(self) -> Iterator[Inputs]:
        """Go through the history once."""
        for verified in self._history.stream():
            inputs = self._gather(verified)
            self._note(inputs)
            yield inputs

    def inputs(self, key: RoundKey) -> Inputs:
        """Returns a case that `scan` gave, from memory or by reading its run again."""
        if cached := self._cache.get(key):
            return cached
        if verified := self._read_run(key.init_time).get(key):
            return self._gather(verified)
        raise InputError(f"The run of {format_time(key.init_time)} vanished during training. Start it again.")

    def load(self, batches: Sequence[Batch], features: Features) -> Iterator[list[Example]]:
        """Yields the batches on the device of `features`. The next batch is read while the present one is in use."""

        def fetch(batch: Batch) -> list[Example]:
            return [self._example(key, features) for key in batch]

        with ThreadPoolExecutor(1) as reader:
            ahead = reader.submit(fetch, batches[0])
            for batch in batches[1:]:
                ready = ahead.result()
                ahead = reader.submit(fetch, batch)
                yield ready
            yield ahead.result()

    def _gather(self, verified: Verified) -> Inputs:
        return Inputs(verified.key, *self._card.gather(verified.members), verified.truth)

    def _note(self, inputs: Inputs) -> None:
        """Adds a case to the fingerprint, and to the cache while that has room."""
        self._digest.update(str(inputs.key).encode())
        for values in (*inputs.members, inputs.covariates, inputs.truth):
            self._digest.update(values.tobytes())
        members = sum(max(ensemble.shape[1], DRESSED_MEMBERS) for ensemble in inputs.members)
        pool = len(inputs.truth) * (_BYTES_PER_MEMBER * members + _BYTES_PER_EXPERT * len(inputs.members))
        self._room -= pool + inputs.covariates.nbytes
        if self._room >= 0:
            self._cache[inputs.key] = inputs

    def _example(self, key: RoundKey, features: Features) -> Example:
        if ready := self._ready.get((key, features)):
            return ready
        _, members, covariates, truth = self.inputs(key)
        situation = features.situation(members, self._card.leads.index(key.lead_hours), key.valid_day, covariates)
        example = Example(situation, situation.pool.mean.new_tensor(truth))
        if key in self._cache:
            self._ready[key, features] = example
        return example


def in_order(keys: Sequence[RoundKey], settings: TrainingSettings) -> list[Batch]:
    """Batches that have each case once."""
    size = settings.batch_size
    return [group[start : start + size] for group in _groups(keys, settings) for start in range(0, len(group), size)]


def shuffled(keys: Sequence[RoundKey], settings: TrainingSettings, random: np.random.Generator) -> list[Batch]:
    """The batches of an epoch: each case once, or as often as it takes to reach `min_batches` for each network."""
    batches: list[Batch] = []
    for group in _groups(keys, settings):
        wanted = len(batches) + settings.min_batches
        while len(batches) < wanted:
            batches += _shuffled_once(group, settings.batch_size, random)
    return batches


def _shuffled_once(keys: Sequence[RoundKey], size: int, random: np.random.Generator) -> Iterator[Batch]:
    """A source reads whole runs, so `size` runs at a time are dealt into batches, and each is read once."""
    runs = [list(run) for _, run in groupby(keys, key=lambda key: key.init_time)]
    for together in _cut(random.permutation(len(runs)).tolist(), size):
        cases = [key for index in together for key in runs[index]]
        yield from _cut([cases[index] for index in random.permutation(len(cases))], size)


def _groups(keys: Sequence[RoundKey], settings: TrainingSettings) -> list[Sequence[RoundKey]]:
    """The cases of each network."""
    if not settings.per_lead:
        return [keys]
    return [[key for key in keys if key.lead_hours == lead] for lead in sorted({key.lead_hours for key in keys})]


def _cut(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    """Deals the items into batches of nearly equal size, so that no step rests on a few cases left over."""
    count = math.ceil(len(items) / size)
    return [items[start::count] for start in range(count)]
