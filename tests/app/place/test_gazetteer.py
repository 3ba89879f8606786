import pytest

from adaweather.errors import InputError
from app.place.gazetteer import find_place

# Each search for a name reads through all the towns of the world, so one is enough for the quick tests.


@pytest.mark.parametrize(
    ("text", "title", "latitude"),
    [
        pytest.param("zabljak", "Žabljak, Montenegro", 43.15, marks=pytest.mark.long),
        pytest.param("München", "Munich, Germany", 48.14, marks=pytest.mark.long),
        ("Paris, TX", "Paris, Texas, United States", 33.66),
        ("LYTV", "Tivat Airport (LYTV)", 42.40),
        ("\u221233.9, 18.4", "-33.9,18.4", -33.9),
    ],
)
def test_a_place_is_found_without_a_network(text, title, latitude):
    spot = find_place(text)
    assert (spot.title, spot.point.latitude) == (title, pytest.approx(latitude, abs=0.01))


@pytest.mark.long
def test_a_name_takes_the_largest_town_before_an_airport_and_tells_the_others():
    spot = find_place("Lima")
    assert (spot.title, spot.timezone) == ("Lima, Peru", "America/Lima")
    assert any(other.startswith("Lima, Ohio, United States (40.74,-84.11)") for other in spot.others)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        pytest.param("Budvva", "Did you mean 'Budva, Montenegro'", marks=pytest.mark.long),
        ("118.8,42", "latitude first"),
    ],
)
def test_an_unknown_place_names_the_cure(text, said):
    with pytest.raises(InputError, match=said):
        find_place(text)
