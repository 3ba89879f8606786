import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from adaweather.domain import Grid, Stations, distance_km
from adaweather.errors import InputError

INDIA = Grid.from_box(68, 6, 98, 38, 0.25)
GLOBE = Grid.from_box(-180, -90, 180, 90, 0.25)
FIJI = Grid.from_box(176, -20, -178, -15, 1)


def position(grid, cell):
    return grid.latitude[cell], grid.longitude[cell]


def test_a_box_has_its_edges_and_the_globe_no_column_twice():
    assert (INDIA.shape, GLOBE.shape, FIJI.shape) == ((129, 121), (721, 1440), (6, 7))
    assert FIJI.bbox == (176, -20, -178, -15)


@given(st.sampled_from([INDIA, GLOBE, FIJI]), st.integers(0), st.floats(-0.12, 0.12), st.sampled_from([0, 360]))
def test_a_point_near_a_centre_is_in_that_cell(grid, number, offset, turn):
    cell = number % grid.size
    latitude, longitude = position(grid, cell)
    assert grid.nearest(latitude + offset, longitude - offset + turn) == cell


@pytest.mark.parametrize("longitude", [179.9, 180, -180])
def test_the_globe_closes_at_180_degrees(longitude):
    assert position(GLOBE, GLOBE.nearest(0, longitude)) == (0, -180)


def test_a_point_outside_is_told_what_would_work():
    with pytest.raises(InputError, match="latitude from 6 to 38 and a longitude from 68 to 98"):
        INDIA.nearest(-23.5, -46.6)


def test_conventions_order_and_precision_do_not_make_another_grid():
    rows, columns = np.arange(50, 51, 0.1), np.arange(-0.3, 0.35, 0.1)
    one = Grid.from_axes(rows, columns)
    other = Grid.from_axes(rows[::-1].astype(np.float32), np.sort(columns % 360).astype(np.float32))
    assert (one.rows.tolist(), one.columns.tolist()) == (other.rows.tolist(), other.columns.tolist())


def test_a_patch_is_cut_at_an_edge_and_goes_round_the_globe():
    assert (len(INDIA.patch(INDIA.nearest(20, 80))), len(INDIA.patch(0))) == (25, 9)
    assert set(GLOBE.longitude[GLOBE.patch(GLOBE.nearest(0, 180))]) == {179.5, 179.75, -180, -179.75, -179.5}


def test_a_station_serves_50_km_around_it():
    stations = Stations(("1", "2"), ("Equator", "Pole"), np.array([0.0, 90]), np.array([0.0, 0]))
    assert distance_km(0, 0, 90, 0) == pytest.approx(10007.5, abs=0.1)
    assert stations.nearest(0.44, 0) == 0
    with pytest.raises(InputError, match=r"nearest is 'Equator' at 0, 0, 51 km away"):
        stations.nearest(0.46, 0)
