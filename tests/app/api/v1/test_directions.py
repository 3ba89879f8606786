import numpy as np
import pytest

from app.api.reading import distribution

WIND = "/v1/forecast?place=Port&variable=wind_direction&lead=1"
LEVELS = tuple(np.linspace(0.001, 0.999, 41))


@pytest.mark.parametrize(("low", "high"), [(-40, 60), (300, 400), (100, 200), (-175, 185)])
def test_chances_and_the_mean_are_those_of_draws_on_the_circle(low, high):
    table = np.float32([low + (high - low) * np.linspace(0, 1, len(LEVELS)) ** 1.2])
    draws = np.interp(np.linspace(0, 1, 10**5), LEVELS, table[0]) % 360
    for threshold in (-5, 0.5, 30, 180, 330, 360, 500):
        assert distribution.cdf(table, LEVELS, threshold, 360) == pytest.approx(np.mean(draws <= threshold), abs=1e-4)
    for start, end, inside in [
        (315, 45, (draws > 315) | (draws <= 45)),
        (-45, 45, (draws > 315) | (draws <= 45)),
        (45, 315, (draws > 45) & (draws <= 315)),
        (0, 360, draws >= 0),
    ]:
        assert distribution.chance_between(table, LEVELS, start, end, 360) == pytest.approx(inside.mean(), abs=1e-4)
    mean = distribution.mean_and_quantiles(table, LEVELS, (), 360)[0, 0]
    assert mean == pytest.approx(np.angle(np.exp(1j * np.radians(draws)).mean(), deg=True), abs=0.3)


def test_north_is_zero_and_never_a_full_turn():
    assert distribution.wrap(np.array([-1e-7, 360, 0, -90]), 360).tolist() == [0, 0, 0, 270]
    assert distribution.cdf(np.full((1, len(LEVELS)), 360, "f4"), LEVELS, 0, 360) == 1


def test_a_wind_about_north_is_served_within_one_turn(coast):
    answer = coast.read(
        WIND, quantiles="0.01,0.5,0.99", between="320,20", thresholds=180, include="experts,observations"
    )
    (step,) = answer["steps"]
    assert [*step["quantiles"].values()] == pytest.approx([330, 350, 10], abs=1)
    assert (step["mean"], step["observation"]) == pytest.approx((350, 350), abs=1)
    assert step["probability_between"] == 1
    assert 0 < step["cdf"][0] < 0.4
    sharp = step["experts"]["sharp"]
    assert [sharp["mean"], *sharp["quantiles"].values()] == pytest.approx([350, 330.4, 350, 9.6], abs=1e-3)


def test_maps_of_a_direction_are_on_the_circle(coast):
    def southern_row(**subject):
        return coast.read("/v1/field?variable=wind_direction", **subject)["values"][0]

    assert southern_row(kind="mean") == pytest.approx([350, 30], abs=1)
    assert southern_row(quantile=0.99) == pytest.approx([10, 50], abs=1)
    assert southern_row(between="320,9") == pytest.approx([0.9, 0], abs=0.1)
    west, east = southern_row(kind="spread")
    assert west == pytest.approx(east, abs=0.5)
    assert 20 < west <= 40.5
