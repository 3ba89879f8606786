"""A network that joins in the middle of simulated weather."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import ndtri

from models.method import BODY_LEVELS
from tests.guards import regression_guard
from tests.models.adaptive.feeds import bounded, temperatures

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
JOINS = 60
FEED = temperatures(100)


def with_network(feed, centre, deviation, shape=lambda values: values):
    quantiles = shape(centre[:, None] + deviation * ndtri(BODY_LEVELS)[:, None])
    return replace(feed, experts=feed.experts | {"unet": quantiles}).change("unet", np.nan, slice(JOINS))


def mean_of(feed):
    return np.mean([members.mean(axis=1) for members in feed.experts.values()], axis=0)


@pytest.mark.long
def test_one_that_only_restates_single_runs_of_rain_does_no_harm():
    feed = bounded(np.ones((75, 100)), np.square)
    feed = replace(feed, experts={name: members[:, :1] for name, members in feed.experts.items()})
    joined = with_network(feed, np.sqrt(mean_of(feed)), 0.7, lambda roots: np.maximum(roots, 0) ** 2)
    without = feed.play().crps(JOINS)
    assert joined.play(network="unet").crps(JOINS) < 1.003 * without
    assert joined.play().crps(JOINS) > 1.01 * without  # taken for an ensemble of 100


def test_one_that_knows_more_soon_helps():
    centre = FEED.truth + 0.4 * np.random.default_rng(1).normal(size=FEED.truth.shape)
    joined = with_network(FEED, centre, 0.4)
    without = FEED.play().crps(JOINS + 20)
    assert joined.play(network="unet").crps(JOINS + 20) < regression_guard(0.492, margin=0.108) * without


@pytest.mark.long
def test_it_does_not_vote_for_the_broken_run_that_it_was_made_from():
    broken = FEED.change("good", 40, 90)
    joined = with_network(broken, broken.experts["good"].mean(axis=1), 1)
    assert joined.play(network="unet").crps(90, 91) < joined.play().crps(90, 91) / 4


@pytest.mark.long
def test_left_alone_it_is_the_forecast():
    alone = with_network(FEED, mean_of(FEED), 1)
    for expert in FEED.experts:
        alone = alone.change(expert, np.nan, 90)
    assert alone.play(network="unet").crps(90, 91) < 1.5 * FEED.play().crps(90, 91)
