import numpy as np
import pytest

from models.networks.blueprint import Blueprint
from models.networks.climate import Survey, climate_shapes, covariate_maps

BLUEPRINT = Blueprint("unet", "small", shape=(10, 10), experts=3, leads=2)


@pytest.fixture(scope="module")
def climate():
    """Of a biased, an unbiased and an absent expert, at one of two leads, with no truth in the first cell."""
    random, survey = np.random.default_rng(0), Survey(BLUEPRINT)
    for _ in range(50):
        weather = random.normal(280, 4, 100)
        members = [(weather + random.normal(bias, 1, 100))[:, None] for bias in (3, 0)]
        survey.add([*members, np.empty((100, 0))], 0, np.where(np.arange(100) > 0, weather, np.nan))
    return survey.climate()


def test_a_real_bias_is_kept_and_chance_is_shrunk_away(climate):
    biased, unbiased, _ = climate["usual_error"][0, :, 1:]
    assert biased.mean() == pytest.approx(3, abs=0.05)
    assert unbiased.std() < 0.5 / np.sqrt(50)


def test_the_scales_are_those_of_the_error_and_of_the_weather(climate):
    assert climate["error_scale"][0].mean() == pytest.approx(np.sqrt(0.5), rel=0.05)
    assert climate["variability"][0].mean() == pytest.approx(4, rel=0.05)


def test_another_variable_is_seen_as_the_experts_equal_mixture():
    members = [np.array([[350.0, np.nan]]), np.array([[10.0, 10.0]]), np.empty((1, 0))]
    np.testing.assert_allclose(covariate_maps(members, None), [[180], [170]])
    np.testing.assert_allclose(covariate_maps(members, 360), [[0], [np.cos(np.radians(10))]], atol=1e-6)


def test_what_was_never_seen_is_marked_and_still_usable(climate):
    assert climate["known"].tolist() == [[1, 1, 0], [0, 0, 0]]
    assert {name: table.shape for name, table in climate.items()} == climate_shapes(BLUEPRINT)
    assert all(np.isfinite(table).all() for table in climate.values())
    assert min(climate["error_scale"].min(), climate["variability"].min()) > 0
