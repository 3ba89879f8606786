import tomllib
from datetime import timedelta
from pathlib import Path

import pytest

from adaweather.config.settings import parse_settings
from adaweather.errors import InputError
from adaweather.variable import CORE_VARIABLES, USUAL_VARIABLES, Variable

PRODUCT = """
[products.farm]
leads = "1..24"
domain.bbox = [5, 43, 6, 44]
experts.model = {}
"""


def product(keys):
    return parse_settings(tomllib.loads(PRODUCT + keys), Path("adaweather.toml")).products["farm"]


def declared(*lines):
    return product("[products.farm.variables]\n" + "\n".join(lines)).variables


def test_a_quantity_needs_no_standard_name():
    (power,) = declared(
        'power = { units = "MW", minimum = 0, maximum = 20, statistic = "mean", period = "1h" }'
    ).values()
    assert (power.name, power.title, power.standard_name, power.usual_name) == ("power", "Power", None, None)
    assert (power.valid_range, power.family) == ((0, 20), "symmetric")
    assert (power.likely_error, power.usual_change) == pytest.approx((1.6, 4))


def test_a_likely_error_gives_a_usual_change():
    sea, lake, pressure = declared(
        'sea = { units = "K", likely_error = 0.4 }', 'lake = { units = "K" }', "pressure = { likely_error = 3 }"
    ).values()
    assert (sea.usual_change, lake.usual_change, pressure.usual_change) == (1, None, 5)


def test_one_quantity_stands_at_two_heights():
    low, high = declared("wind_speed = {}", 'hub = { standard_name = "wind_speed", height = 100 }').values()
    assert (low.height, low.usual_name) == (10, "wind_speed")
    assert (high.height, high.usual_name) == (100, None)
    assert (high.units, high.family, high.minimum, high.title) == ("m/s", "magnitude", 0, "Hub")
    assert not high.correlations


def test_a_usual_quantity_is_known_under_any_name():
    (rain,) = declared('regen = { standard_name = "precipitation_amount", units = "in" }').values()
    assert (rain.usual_name, rain.statistic, rain.period) == ("precipitation", "sum", timedelta(hours=1))
    assert rain.likely_error == pytest.approx(1 / 25.4)


def test_a_days_statistics_follow_the_declared_statistic():
    mean = Variable(name="mean_temperature", standard_name="air_temperature", statistic="mean", period="24h")
    assert "mean" in mean.daily


def test_naming_the_usual_statistic_changes_nothing():
    hub = {"name": "hub", "standard_name": "wind_speed", "height": 100}
    assert Variable(**hub, statistic="point") == Variable(**hub)


def test_a_unit_says_nothing_of_the_quantity():
    (waves,) = declared('waves = { units = "m" }').values()
    assert (waves.family, waves.minimum, waves.implausible_error) == ("symmetric", None, None)
    assert (waves.shown_in.metric, waves.shown_in.us) == ("m", "ft")


@pytest.mark.parametrize("table", ["{ minimum = 0 }", '{ standard_name = "ultraviolet_index" }'])
def test_a_variable_without_a_unit_has_none(table):
    assert declared(f"index = {table}")["index"].units == "1"


def test_what_is_usual_comes_in_the_declared_unit():
    air = Variable(units="degF")
    assert air.valid_range == pytest.approx((-153.67, 161.33))
    assert (air.likely_error, air.implausible_error) == pytest.approx((1.8, 45))


def test_bounds_from_the_environment_are_numbers():
    assert Variable(name="power", minimum="0", maximum="20") == Variable(name="power", minimum=0, maximum=20)


@pytest.mark.parametrize(
    ("table", "name", "units", "statistic"),
    [
        ("{}", "temperature", "K", "point"),
        ('{ statistic = "maximum", period = "24h" }', "temperature", "K", "maximum"),
        ('{ standard_name = "precipitation_amount", units = "mm" }', "precipitation", "mm", "point"),
        ('{ standard_name = "precipitation_flux", units = "kg m-2 s-1" }', "precipitation_flux", "mm/s", "point"),
        ('{ standard_name = "sea_surface_temperature" }', "sea_surface_temperature", "K", "point"),
        ('{ standard_name = "surface_air_pressure", units = "psi" }', "surface_air_pressure", "psi", "point"),
        ('{ standard_name = "surface_air_pressure", units = "K" }', "surface_air_pressure", "K", "point"),
        ('{ standard_name = "irradiance", units = "J m-2" }', "irradiance", "J m-2", "point"),
        ('{ standard_name = "Wave height", units = "m" }', "Wave height", "m", "point"),
    ],
)
def test_a_variable_that_is_given_by_its_standard_name_is_what_it_always_was(table, name, units, statistic):
    ((key, variable),) = product(f"variable = {table}").variables.items()
    assert (key, variable.name, variable.units, variable.statistic) == (name, name, units, statistic)


@pytest.mark.parametrize(
    "variable",
    [*USUAL_VARIABLES.values(), Variable(name="power", minimum=0), Variable(standard_name="precipitation_flux")],
    ids=lambda variable: variable.name,
)
def test_a_stored_declaration_reads_back_the_same(variable):
    assert Variable.model_validate(variable.model_dump(mode="json")) == variable


def test_all_usual_variables_fit_into_one_product():
    variables = product(f"variables = {list(USUAL_VARIABLES)}").variables
    assert [variable.usual_name for variable in variables.values()] == list(USUAL_VARIABLES)
    assert len(CORE_VARIABLES) == 9


def test_keys_under_variable_are_not_dropped_beside_variables():
    listed = "variables = { temperature = { likely_error = 2 }, humidity = {} }\n"
    assert product(listed + 'variable.units = "K"').variable.likely_error == 2
    with pytest.raises(InputError, match="either variable or variables"):
        product(listed + 'variable.delay = "6d"')


def test_the_longest_of_the_three_delays_counts():
    settings = product("""
        truth = { delay = "1h", delays = { humidity = "6d" } }
        variables = { temperature = {}, humidity = {}, power = { units = "MW", delay = "31d" } }
    """)

    def hours(of):
        return [variable.delay / timedelta(hours=1) for variable in of.variables.values()]

    assert hours(settings) == [1, 144, 744]
    assert hours(settings.with_truth_delay(timedelta(0))) == [0, 144, 744]
    assert hours(settings.with_truth_delay(timedelta(days=7))) == [168, 168, 744]


def test_a_listed_delay_outlasts_a_longer_truth_delay_that_is_replaced():
    settings = product('truth = { delay = "6d", delays = { temperature = "5d" } }')
    assert settings.with_truth_delay(timedelta(days=1)).variable.delay == timedelta(days=5)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ("temprature = {}", "Did you mean 'temperature'"),
        ('power = { unit = "MW" }', "Did you mean 'units'"),
        ("power = { units = 1 }", 'as in units = "1"'),
        ("power = { minimum = 20, maximum = 0 }", "20 is not below 0"),
        ('power = { minimum = "low", maximum = 1 }', "power.minimum"),
        ("humidity = { plausible = [200, 300] }", "leave humidity no values"),
        ('pressure = { standard_name = "surface_air_pressure" }', "Give surface_air_pressure another name"),
        ('hub = { standard_name = "wind_speed", units = "MW" }', "wind_speed cannot be in 'MW'"),
        ('swell = { family = "direction", units = "rad" }', 'Set units = "degree"'),
        ('power = { units = "MW", daily = ["sum"] }', "only totals add up"),
        ('power = { units = "MW", shown_in = { metric = "kW", us = "hp" } }', "does not convert to 'hp'"),
        ('power = { units = "MW", at_most = "capacity" }', "cannot be tied to 'capacity'"),
        ('wind_speed = {}\npower = { units = "MW", at_most = "wind_speed" }', "cannot limit power"),
        ('a = { at_most = "b" }\nb = { at_most = "a" }', "cannot have at_most or at_least itself"),
        ('power = { units = "MW" }\nPower = { units = "MW" }', "differ only in letter case"),
        ('"../power" = { units = "MW" }', "cannot be called"),
        ('"../x" = { standard_name = "../x" }', "cannot be called"),
        ("power = { at_most = 20 }", "For a number, set maximum"),
        ('power = { period = "1h" }', "an instant has no period"),
        ('power = { name = "output" }', "named by its key"),
    ],
)
def test_a_faulty_declaration_is_refused_with_its_cause(lines, message):
    with pytest.raises(InputError, match=message):
        declared(lines)


def test_a_declared_delay_outlasts_a_shorter_one_for_the_truth():
    settings = product('truth.delay = "6d"\nvariables.power = { units = "MW", delay = "2d" }')
    assert settings.with_truth_delay(timedelta(0)).variable.delay == timedelta(days=2)
