"""Simulated feeds, and a clock that plays them."""

from dataclasses import dataclass, replace

import numpy as np

from adaweather.units import convert
from adaweather.variable import USUAL_VARIABLES, Variable
from models.crps import quantile_crps
from models.method import LEVELS, Setup, sort_members
from tests.models.rounds import Stream, dated, declare

CELLS = 24


@dataclass(frozen=True)
class Feed:
    experts: dict[str, np.ndarray]
    """Each `(round, member, cell)`."""
    truth: np.ndarray
    """`(round, cell)`."""
    variable: Variable = USUAL_VARIABLES["temperature"]

    def change(self, expert, by, rounds=slice(None), cells=slice(None)):
        """Add to an expert's members. NaN makes it absent."""
        members = self.experts[expert].copy()
        members[rounds, :, cells] += by
        return replace(self, experts=self.experts | {expert: members})

    def change_truth(self, by, rounds=slice(None), cells=slice(None)):
        truth = self.truth.copy()
        truth[rounds, cells] += by
        return replace(self, truth=truth)

    def in_unit(self, units):
        """The same weather in another unit that has the same zero."""
        size = convert(1.0, units, self.variable.units)
        experts = {name: members / size for name, members in self.experts.items()}
        return Feed(experts, self.truth / np.float32(size), declare(self.variable.name, units=units))

    def declared(self, name, **keys):
        return replace(self, variable=declare(name, **keys))

    def only(self, *experts):
        return replace(self, experts={name: self.experts[name] for name in experts})

    def case(self, index):
        return dated([sort_members(members[index]) for members in self.experts.values()], 20_000 + index)

    def learner(self, method="adaptive", **settings):
        cells = self.truth.shape[1]
        setup = Setup(tuple(self.experts), self.variable, cells=cells, **settings)
        return Stream.start(method, setup, cells)

    def play(self, method="adaptive", delay=0, **settings):
        """Each observation is learned after `delay` more forecasts have been issued."""
        learner, rounds, outliers = self.learner(method, **settings), [], np.zeros(self.truth.shape, bool)
        for index in range(len(self.truth)):
            rounds.append((case := self.case(index), learner.issue(case)))
            if (known := index - delay) >= 0:
                outliers[known] = learner.learn(*rounds[known], self.truth[known])
        quantiles, weights = zip(*((issued.quantiles, issued.weights) for _, issued in rounds), strict=True)
        by_name = dict(zip(learner.method.components, np.moveaxis(weights, 2, 0), strict=True))
        return Played(np.array(quantiles), by_name, outliers, self.truth)


@dataclass(frozen=True)
class Played:
    quantiles: np.ndarray
    weights: dict[str, np.ndarray]
    outliers: np.ndarray
    truth: np.ndarray

    def crps(self, first=40, last=None, cells=slice(None)):
        quantiles, truth = self.quantiles[first:last, cells], self.truth[first:last, cells]
        return quantile_crps(quantiles.reshape(truth.size, -1), truth.ravel())[~np.isnan(truth.ravel())].mean()

    def at(self, level):
        return self.quantiles @ np.array([np.interp(level, LEVELS, peak) for peak in np.eye(len(LEVELS))])

    def coverage(self, tail=0.1, first=40, last=None):
        inside = (self.at(tail) <= self.truth) & (self.truth <= self.at(1 - tail))
        return inside[first:last].mean()


def spells(generator, shape, persistence):
    """Noise of unit variance that lasts along its first axis."""
    noise = generator.normal(size=shape)
    for index in range(1, len(noise)):
        noise[index] = persistence * noise[index - 1] + np.sqrt(1 - persistence**2) * noise[index]
    return noise


def temperatures(rounds=140, cells=CELLS, seed=0):
    """Three ensembles in K, biased and too narrow, whose errors are partly shared and vary with their spread."""
    generator, shape = np.random.default_rng(seed), (rounds, cells)
    truth = 285 + 3 * spells(generator, shape, 0.8)
    doubt = np.exp(0.3 * generator.normal(size=shape))
    shared = truth + 0.8 * doubt * spells(generator, shape, 0.3)
    experts = {}
    for name, size, error in ("good", 12, 0.4), ("fair", 8, 0.8), ("poor", 5, 1.6):
        mean = shared + generator.normal(0.5, 1, cells) + error * doubt * generator.normal(size=shape)
        experts[name] = mean[:, None] + 0.5 * doubt[:, None] * generator.normal(size=(rounds, size, cells))
    return Feed(experts, truth.astype(np.float32))


def bounded(signal, shape, variable="precipitation", seed=0):
    """Truth and three biased ensembles that are `shape` of the positive part of a noisy `signal (round, cell)`."""
    generator = np.random.default_rng(seed)
    signal = signal + 1.3 * generator.normal(size=signal.shape)

    def seen(offset, size):
        mean = signal + offset + 0.4 * generator.normal(size=signal.shape)
        noise = 0.4 * generator.normal(size=(len(signal), size, signal.shape[1]))
        return shape(np.maximum(mean[:, None] + noise, 0))

    experts = {"drizzly": 0.7 * seen(0.3, 12), "single": 1.3 * seen(0, 1), "dry": seen(-0.3, 8)}
    truth = shape(np.maximum(signal + 0.7 * generator.normal(size=signal.shape), 0))
    return Feed(experts, truth.astype(np.float32), USUAL_VARIABLES[variable])
