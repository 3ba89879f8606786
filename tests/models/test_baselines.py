"""`emos` and `boa`, on experts whose best use is known."""

import numpy as np
import pytest
from scipy.special import ndtri

from tests.models.adaptive.feeds import Feed, temperatures

SHAPE = (200, 1, 16)
SCORES = ndtri((np.arange(40) + 0.5) / 40)[:, None]


def test_emos_finds_the_true_gaussian():
    generator = np.random.default_rng(0)
    first, second = 10 + 3 * generator.normal(size=(2, *SHAPE))
    spread = generator.uniform(0.2, 2, SHAPE)
    second = first + (second - 10) / 10
    centre, deviation = (2 + 0.9 * first)[:, 0], np.sqrt(0.5 + spread**2)[:, 0]
    truth = (centre + deviation * generator.normal(size=centre.shape)).astype(np.float32)
    played = Feed({"first": first + spread * SCORES, "second": second + spread * SCORES}, truth).play("emos")
    assert abs(played.at(0.5) - centre)[100:].mean() < 0.25
    ratio = ((played.at(0.8413) - played.at(0.5)) / deviation)[100:]
    assert ratio.mean() == pytest.approx(1, abs=0.1)
    assert ratio.std() < 0.2


def test_emos_is_not_thrown_when_a_biased_expert_is_absent():
    feed = temperatures(80).change("poor", 9)
    played = feed.change("poor", np.nan, slice(60, None)).play("emos")
    assert played.crps(60) < 1.1 * feed.play("emos").crps(60)


def test_boa_takes_each_tail_from_the_expert_that_has_it_right():
    truth = np.random.default_rng(0).normal(size=SHAPE)[:, 0].astype(np.float32)
    right = SCORES + np.zeros(SHAPE)
    played = Feed({"low": right + 2 * np.maximum(right, 0), "high": right + 2 * np.minimum(right, 0)}, truth).play(
        "boa"
    )
    for level in 0.1, 0.9:
        assert played.at(level)[-1].mean() == pytest.approx(ndtri(level), abs=0.25)
