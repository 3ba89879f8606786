"""Quantities that a user has declared, published as files and watched by alerts."""

import eccodes
import pytest
import xarray as xr

from adaweather.config.delivery import AlertSettings, PublishSettings
from adaweather.errors import InputError, NotFoundError
from app.api.reading.caching import Cache
from app.api.reading.views import ProductView
from app.delivery.alerts import update_alert
from app.delivery.publishing import publish_runs
from app.delivery.rules import describe_rule, try_on_history
from tests.app.api.worlds import harbour as harbour_archives
from tests.services import PRODUCT


@pytest.fixture(scope="module")
def product(harbour_site):
    return ProductView(harbour_site.store, PRODUCT, Cache(2**24))


def publish(product, folder, **settings):
    """The file, and what was said of it."""
    said = publish_runs(product, PublishSettings(to=str(folder), percentiles=[50], **settings), {}, lambda state: None)
    (path,) = folder.iterdir()
    return path, " ".join(said)


def test_grib_has_each_variables_declared_code_and_height(product, harbour, tmp_path):
    path, said = publish(product, tmp_path, format="grib2", thresholds={"power": [19.5, 5000]})
    with eccodes.FileReader(str(path)) as reader:
        messages = list(reader)

    def first(discipline, category, number, height=0):
        keys = {"discipline": discipline, "parameterCategory": category, "parameterNumber": number}
        matching = [message for message in messages if all(message[key] == value for key, value in keys.items())]
        return next(
            message
            for message in matching
            if message["scaledValueOfFirstFixedSurface"] == height * 10 ** message["scaleFactorOfFirstFixedSurface"]
        )

    for message, name, units in [
        (first(2, 192, 200), "power", "W"),
        (first(0, 2, 1, 10), "wind_speed", "m/s"),
        (first(0, 2, 1, 100), "wind_speed_100m", "m/s"),
        (first(0, 0, 0, 2), "temperature", "K"),
        (first(0, 0, 0, 1.5), "shed", "K"),
    ]:
        served = harbour.read("/v1/field?lead=1", variable=name, units=units)["values"]
        assert message.data.ravel() == pytest.approx([*served[0], *served[1]], rel=1e-6, abs=1e-4), name
    power, near_capacity, beyond = messages[:3]
    in_minutes = [power.get(key, ktype=int) for key in ("indicatorOfUnitOfTimeRange", "indicatorOfUnitForTimeRange")]
    assert (in_minutes, power["forecastTime"], power["lengthOfTimeRange"]) == ([0, 0], 30, 30)
    assert (power["validityDate"], power["validityTime"]) == (20240102, 100)
    chance = harbour.read("/v1/field?lead=1&threshold=19.5")["values"][0][0]
    assert (near_capacity["upperLimit"], near_capacity.data.flat[0]) == pytest.approx((19.5e6, 100 * chance), abs=1e-3)
    assert (beyond["upperLimit"], beyond.data.max()) == (5e9, 0)
    assert "GRIB2 has no code for waves. Declare its `grib`." in said


def test_grib_refuses_thresholds_of_a_variable_that_it_cannot_describe(product, tmp_path):
    with pytest.raises(InputError, match="no code for waves"):
        publish(product, tmp_path, format="grib2", thresholds={"waves": [3]})
    assert not list(tmp_path.iterdir())


def test_netcdf_is_published_with_every_variable_that_has_forecasts(product, harbour, tmp_path):
    path, _ = publish(product, tmp_path)
    run = xr.load_dataset(path, decode_timedelta=False)
    for name in ("power", "waves", "wind_speed", "wind_speed_100m"):
        served = harbour.read("/v1/field?lead=1", variable=name)["values"][0][0]
        assert run[f"{name}_forecast"][0, 0, 0, 0] == pytest.approx(served)
    assert "price_forecast" not in run


def test_a_rule_on_a_declared_variable_is_tried_in_the_rules_units(product):
    rule = AlertSettings(place="Port", variable="power", below=20_000, units="kW", window="1d")
    assert describe_rule(product, rule).startswith("power below 20000 kW at Port")
    observed = harbour_archives()["power"].observation[:, 0, 0].to_numpy().reshape(2, 2)
    trials = list(try_on_history(product, rule))
    assert [trial.happened for trial in trials] == (observed < 20).any(axis=1).tolist()
    assert all(0 < trial.chance < 1 for trial in trials)
    beyond = AlertSettings(place="Port", variable="power", above=20_000, units="kW", window="1d")
    assert [(trial.chance, trial.happened) for trial in try_on_history(product, beyond)] == [(0, False)] * 2


def test_a_rule_on_a_variable_without_forecasts_is_a_fault_and_not_silence(product):
    rule = AlertSettings(place="Port", variable="price", above=100)
    with pytest.raises(NotFoundError, match="no forecast of price"):
        update_alert(product, "dear", rule, {}, pytest.fail)
    with pytest.raises(NotFoundError, match="no forecast of price"):
        list(try_on_history(product, rule))
