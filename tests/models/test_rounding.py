import numpy as np
import pytest
from scipy import stats

from models.method import LEVELS
from models.rounding import round_quantiles


def unpacked(gaps, scale):
    return (gaps.cumsum(axis=1) * scale[:, 1:] + scale[:, :1]).astype(np.float32)


@pytest.mark.parametrize("centre", [0, -40, 290, 101325])
def test_a_table_keeps_a_hundredth_of_its_spread_and_unpacks_to_itself(centre):
    spreads = np.random.default_rng(0).permutation(np.geomspace(1e-3, 1e3, 200))[:, None]
    table = (centre + spreads * stats.t.ppf(LEVELS, 4)).astype(np.float32)
    rounded = table.copy()
    packed = round_quantiles(rounded)
    assert (abs(rounded - table) <= spreads / 100 + np.spacing(abs(table))).all()
    assert (np.diff(rounded) >= 0).all()
    np.testing.assert_array_equal(unpacked(*packed), rounded)


def test_bounds_decimal_members_and_gaps_stay_as_they_are():
    steps = [np.where(low > LEVELS, 0, np.where(LEVELS < 0.97, 0.3, 100)) for low in (0.05, 0.5, 0.95)]
    table = np.array([*steps, np.full(len(LEVELS), 281.3457), np.full(len(LEVELS), np.nan)], np.float32)
    table[0, LEVELS > 0.6] = 12.7
    rounded = table.copy()
    np.testing.assert_array_equal(unpacked(*round_quantiles(rounded)), table)
    np.testing.assert_array_equal(rounded, table)
