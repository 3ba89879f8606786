import numpy as np
import pytest

from adaweather.coastlines import coastlines, land


def is_land(rings, longitude, latitude):
    """By the even-odd rule, along a ray to the north."""
    start, end = (np.concatenate([ring[side] for ring in rings]) for side in (slice(-1), slice(1, None)))
    crosses = (start[:, 0] <= longitude) != (end[:, 0] <= longitude)
    return bool(np.sum(crosses & (start[:, 1] > latitude)) % 2)


def test_the_rings_of_iceland_hold_its_glacier_and_not_the_sea():
    rings = land(-25, 63, -16, 67)  # the box cuts off the east
    assert all((ring[0] == ring[-1]).all() for ring in rings)
    assert is_land(rings, -16.8, 64.4)
    assert not is_land(rings, -24, 63.3)


def test_a_coast_across_the_date_line_is_in_one_piece():
    longitudes, _ = coastlines(178, 70.5, -177, 71.8)  # Wrangel Island
    known = [each for each in longitudes if each is not None]
    assert (min(known), max(known)) == pytest.approx((178.6, 182.5), abs=0.2)
