import numpy as np
import pytest
from scipy.special import ndtri

from models.method import LEVELS
from models.rounding import round_quantiles


def tables(low, high):
    """Gaussians of all widths, which lie on, near and between two values."""
    random = np.random.default_rng(0)
    centres = random.uniform(low, high, (500, 1))
    widths = (high - low) * 10 ** random.uniform(-3, 0.5, (500, 1))
    return (centres + widths * ndtri(LEVELS)).astype(np.float32)


@pytest.mark.parametrize(("minimum", "maximum"), [(0, 19.73), (None, 1 / 3), (-1.8123, None), (-7.77, 0)])
def test_a_bound_between_the_decimal_steps_keeps_its_mass_and_is_never_passed(minimum, maximum):
    exact = tables(-3 if minimum is None else minimum, 9 if maximum is None else maximum).clip(minimum, maximum)
    rounded = exact.copy()
    gaps, scale = round_quantiles(rounded, minimum, maximum)

    np.testing.assert_array_equal(rounded, rounded.clip(minimum, maximum))
    for bound in {minimum, maximum} - {None}:
        assert (rounded[exact == np.float32(bound)] == np.float32(bound)).all()
    assert (abs(rounded - exact) <= 0.5 * scale[:, 1:] + 2e-6).all()
    stored = gaps.cumsum(axis=1, dtype=np.uint16) * scale[:, 1:] + scale[:, :1]
    np.testing.assert_array_equal(stored.astype(np.float32), rounded)


def test_round_bounds_change_no_step():
    bounded = tables(0, 100).clip(0, 100)
    unbounded = bounded.copy()
    round_quantiles(bounded, 0, 100)
    round_quantiles(unbounded)
    np.testing.assert_array_equal(bounded, unbounded)
