"""Runs the same rounds with and without a device, to compare their forecasts and their times."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from time import perf_counter
from typing import NamedTuple

import numpy as np
import torch

from adaweather.variable import USUAL_VARIABLES
from models.learner import Learner
from models.method import Case, Cells, Setup, make_case, sort_members
from models.networks.blender import Blender
from models.networks.blueprint import Blueprint

_MEMBERS = (16, 64, 48, 50, 50)
_ROUNDS = 4
_RATE = 100.0
"""Far above the usual, so that a few rounds move the weights as a season does."""
_TOLERANCE, _WEIGHT_TOLERANCE = 0.01, 0.002
"""The first is in K, where errors are about 1 K. A GPU's convolutions round to three digits."""

Rounds = Sequence[tuple[Case, np.ndarray]]
Forecasts = Iterator[tuple[np.ndarray, np.ndarray]]
"""The quantiles and the weights of each round."""


class DeviceComparison(NamedTuple):
    name: str
    cpu_seconds: float
    device_seconds: float
    difference: float
    """The mean absolute one between the quantiles."""
    weight_difference: float
    """The components of `adaptive` lie so close that wrong weights hardly show in its quantiles."""

    @property
    def agrees(self) -> bool:
        return self.difference < _TOLERANCE and self.weight_difference < _WEIGHT_TOLERANCE


def compare_devices(device: str, side: int) -> list[DeviceComparison]:
    """On a grid of `side` by `side` cells. A method's time is that of issuing and learning one round."""
    rounds, results = _invent_rounds(side * side), []
    trials = {"vtmos": partial(_blend, "vtmos"), "adaptive": partial(_blend, "adaptive"), "unet": partial(_infer, side)}
    for name, trial in trials.items():
        (cpu_seconds, expected), (seconds, found) = (_time(trial, rounds, each) for each in (None, device))
        differences = (float(abs(one - other).mean()) for one, other in zip(found, expected, strict=True))
        results.append(DeviceComparison(name, cpu_seconds, seconds, *differences))
    return results


def _time(
    trial: Callable[[Rounds, str | None], Forecasts], rounds: Rounds, device: str | None
) -> tuple[float, tuple[np.ndarray, np.ndarray]]:
    """The seconds for a round and the last forecast. The first round, which compiles and loads, does not count."""
    forecasts = trial(rounds, device)
    next(forecasts)
    start = perf_counter()
    *_, last = forecasts
    return (perf_counter() - start) / (len(rounds) - 1), last


def _blend(method: str, rounds: Rounds, device: str | None) -> Forecasts:
    size = rounds[0][0].rows
    experts = tuple(str(number) for number in range(len(_MEMBERS)))
    setup = Setup(experts, USUAL_VARIABLES["temperature"], rate=_RATE, device=device, cells=size)
    name, learner = setup.variable, Learner(method, {setup.variable: setup})
    cells = Cells(0, np.linspace(6, 38, size), np.linspace(68, 98, size), np.zeros(size))
    state = learner.methods[name].start(size)
    for case, observation in rounds:
        issued = learner.issue({name: state}, {name: case}, {}, cells, case.valid_day[0] - 1)[name]
        learner.learn(name, state, case, issued, observation)
        yield issued.quantiles, issued.weights


def _infer(side: int, rounds: Rounds, device: str | None) -> Forecasts:
    with torch.random.fork_rng(devices=[]), torch.no_grad():
        torch.manual_seed(0)
        blender = Blender(Blueprint("unet", "paper", (side, side), len(_MEMBERS), leads=1))
        for parameter in blender.parameters():  # An untrained network ignores its layers.
            parameter.add_(torch.randn_like(parameter), alpha=0.02)
        blender.features.normal.fill_(290)
    blender.to(device or "cpu").eval()
    for case, _ in rounds:
        yield blender.predict(case.members, 0, case.valid_day[0])


def _invent_rounds(cells: int) -> Rounds:
    random, rounds = np.random.default_rng(0), []
    for day in range(_ROUNDS):
        truth = random.normal(290, 3, cells).astype(np.float32)
        members = [sort_members(random.normal(truth, 1) + random.normal(size=(size, cells))) for size in _MEMBERS]
        members[0][day::8] = np.nan  # an absent expert takes other branches
        rounds.append((make_case([*members], np.full(cells, day)), truth))
    return rounds
