"""The engine reads what a variable is from its declaration, and knows what a change of that costs."""

from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from adaweather.config.product import ProductSettings
from adaweather.errors import InputError
from adaweather.store import products
from adaweather.times import now
from tests.services import PRODUCT
from tests.workers.engine.test_repair import held
from tests.workers.engine.weather import EXPERTS, Bench, assert_same, invent
from workers.engine.ingest.offers import take_offers
from workers.engine.opening import open_contexts
from workers.engine.register import describe_reading, register
from workers.engine.replay import Replay

WAVES = {"units": "m", "family": "magnitude", "likely_error": 0.3}


def invent_waves(days=3):
    """Waves of about 2 m. The expert `warm` is 0.7 m too high, and the others are within about 0.2 m."""
    archive = invent(days, leads=(24,))
    waves = {name: 2 + (values.drop_attrs(deep=False) - 290) / 10 for name, values in archive.items()}
    waves["forecast_warm"] = waves["forecast_warm"] + 0.4
    return xr.Dataset({name: values.assign_attrs(units="m") for name, values in waves.items()})


def declared(folder, archive, **declaration):
    """A site whose only variable is declared in its configuration, and not by its archive."""
    bench = Bench.of(folder, invent(1, leads=(24,)), domain={"bbox": [70, 20, 70.75, 20.5]})
    named = xr.Dataset({name: values.assign_attrs(long_name="waves") for name, values in archive.items()})
    named.to_netcdf(folder / "archive.nc")
    declare(bench, **declaration)
    return bench


def declare(bench, **declaration):
    with bench.editing() as document:
        document["products"][PRODUCT]["variable"] = {"name": "waves"} | declaration


def stored(bench):
    """Registers the product as it is configured, and returns its product state and its stored variable."""
    store = bench.store
    register(store, PRODUCT, bench.settings.products[PRODUCT])
    with store.database.read() as connection:
        (variable,) = products.read_description(connection, PRODUCT).variables.values()
        return products.read_product_state(connection, PRODUCT), variable


@pytest.fixture(scope="module")
def learned_waves(tmp_path_factory):
    bench = declared(tmp_path_factory.mktemp("waves"), invent_waves(), **WAVES)
    bench.run("replay", "--until", "2024-01-02")
    return bench


@pytest.fixture
def waves(learned_waves, tmp_path):
    return learned_waves.copy_to(tmp_path / "copy")


def test_waves_in_metres_are_not_judged_as_rain(learned_waves):
    assert held(learned_waves) == []
    assert [each.inputs.keys() for each in learned_waves.revisions()] == [EXPERTS.keys()] * 2


def test_with_a_declared_implausible_error_waves_in_feet_are_held_aside(tmp_path):
    archive = invent_waves()
    archive.forecast_single.values[1] /= 0.3048
    bench = declared(tmp_path, archive, **WAVES, implausible_error=2)
    bench.run("replay")
    (doubted,) = held(bench)
    assert (doubted["source"], doubted["first"], doubted["last"]) == ("single", *["2024-01-02T00:00:00Z"] * 2)
    assert doubted["reason"].startswith("Its waves lies over 2 m from that of the experts")
    assert [len(each.inputs) for each in bench.revisions()] == [3, 2, 3]


@pytest.mark.long
def test_directions_are_compared_around_the_circle(tmp_path):
    """All lie around north, on either side of it. In one run an expert gives where the waves go to."""
    archive = invent(2, leads=(24,))
    archive.forecast_sharp.values[1] += 180
    directions = {name: (values.drop_attrs(deep=False) - 290) % 360 for name, values in archive.items()}
    archive = xr.Dataset({name: values.assign_attrs(units="degree") for name, values in directions.items()})
    bench = declared(tmp_path, archive, units="degree", family="direction", implausible_error=45)
    bench.run("replay")
    assert [(each["source"], each["first"][:10], each["last"][:10]) for each in held(bench)] == [
        ("sharp", "2024-01-02", "2024-01-02")
    ]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"units": "ft"}, 'its waves has units = "m", and the configuration says units = "ft"'),
        ({"height": 10}, "its waves has no height, and the configuration says height = 10"),
        ({"statistic": "mean", "period": "3h"}, 'says statistic = "mean" and period = "3h"'),
        ({"name": "swell"}, "it has waves, and the configuration has swell"),
    ],
)
def test_another_meaning_is_refused_and_named(waves, change, words):
    declare(waves, **WAVES | change)
    with pytest.raises(InputError, match=words):
        stored(waves)


def test_a_variable_that_leaves_cannot_return_with_another_meaning(waves):
    def register_with(**variables):
        with waves.editing() as document:
            document["products"][PRODUCT].pop("variable", None)
            document["products"][PRODUCT]["variables"] = variables
        register(waves.store, PRODUCT, waves.settings.products[PRODUCT])

    register_with(waves=WAVES, temperature={})
    register_with(temperature={})
    with pytest.raises(InputError, match='its waves has units = "m"'):
        register_with(temperature={}, waves=WAVES | {"units": "ft"})
    register_with(temperature={}, waves=WAVES)


def test_a_title_a_bound_and_a_likely_error_just_take_effect(waves):
    before, _ = stored(waves)
    issued = waves.issued()
    # The last run is taken in first, or the new bound would refuse most of its values.
    with open_contexts(waves.settings) as contexts:
        take_offers(contexts[PRODUCT], Replay(contexts[PRODUCT]).offers)
    declare(waves, **WAVES | {"title": "Sea", "maximum": 2.25, "likely_error": 0.5, "plausible": [0, 30]})
    after, variable = stored(waves)
    assert (after.identity, after.predecessor) == (before.identity, None)
    assert (variable.title, variable.likely_error) == ("Sea", 0.5)

    assert "Issued 1 run " in waves.run("replay")
    assert_same(issued, {key: values for key, values in waves.issued().items() if key in issued})
    newest = waves.revisions()[-1]
    assert waves.array(newest, "quantiles").max() == 2.25
    assert waves.array(newest, "rounds_learned").max() == 2


def test_another_family_rebuilds_the_product_as_if_it_had_always_had_it(waves, tmp_path):
    symmetric = WAVES | {"family": "symmetric"}
    declare(waves, **symmetric)
    assert "has taken over" in waves.run("replay")
    fresh = declared(tmp_path / "fresh", invent_waves(), **symmetric)
    fresh.run("replay")
    assert_same(fresh.issued(), waves.issued())


def test_the_minimum_of_a_magnitude_starts_a_rebuild_and_undoing_it_loses_nothing(waves):
    learned = waves.learned()
    declare(waves, **WAVES, minimum=0.1)
    assert stored(waves)[0].predecessor
    declare(waves, **WAVES)
    assert not stored(waves)[0].predecessor
    assert_same(learned, waves.learned())


def test_no_rebuild_is_needed_where_nothing_is_blended_or_the_minimum_is_only_a_bound(tmp_path):
    bench = declared(tmp_path, invent_waves(), **WAVES)
    before, _ = stored(bench)
    declare(bench, units="m")
    bench.run("replay", "--until", "2024-01-02")
    declare(bench, units="m", minimum=0)
    after, variable = stored(bench)
    assert (after.identity, after.predecessor, variable.minimum) == (before.identity, None, 0)


def test_a_variable_without_any_expert_does_not_harm_the_others(tmp_path):
    archive = invent(3, leads=(24,))
    alone = Bench.of(tmp_path / "alone", archive)
    beside = Bench.of(tmp_path / "beside", archive, deadline="99999d")
    with beside.editing() as document:
        del document["products"][PRODUCT]["variable"]
        document["products"][PRODUCT]["variables"] = {"temperature": {}, "waves": WAVES}
    target = invent_waves()
    target.drop_vars([f"forecast_{expert}" for expert in EXPERTS]).to_netcdf(tmp_path / "waves.nc")
    assert "3 new or changed" in beside.run("ingest", "truth", tmp_path / "waves.nc")
    for bench in (alone, beside):
        assert "Issued 3 runs and learned 3 rounds" in bench.run("replay")
    assert beside.revisions("waves") == []
    medians = [np.median(each.array(each.revisions()[-1], "quantiles"), axis=2) for each in (alone, beside)]
    np.testing.assert_allclose(*medians, atol=0.1)


def test_the_way_a_source_is_read_depends_on_a_variables_meaning_alone():
    def reading(**declaration):
        product = {"domain": {"bbox": [1, 2, 3, 4]}, "leads": [1], "experts": {"a": {"path": "/x"}}}
        return describe_reading(ProductSettings.model_validate(product | {"variables": {"waves": declaration}}), "a")

    assert reading(units="m") == reading(**WAVES, title="Sea", maximum=30) != reading(units="ft")


def test_a_live_run_does_not_wait_for_leads_that_a_daily_maximum_never_has(tmp_path):
    start = now().replace(minute=0, second=0, microsecond=0, tzinfo=None) - timedelta(hours=2)
    hourly = invent(1, start=start, leads=(12, 24, 36, 48)).drop_dims("time")
    daily = hourly.isel(lead_time=[1, 3]).copy(deep=True)
    for values in daily.values():
        values.attrs = values.attrs | {"cell_methods": "time: maximum (interval: 24 hours)"}
    (folder := tmp_path / "archive").mkdir()
    hourly.to_netcdf(folder / "temperature.nc")
    daily.to_netcdf(folder / "maximum_temperature.nc")
    bench = Bench.from_archive(tmp_path / "site", folder, deadline="10h")
    bench.run("replay")
    assert {revision.variable: revision.leads for revision in bench.revisions()} == {
        "temperature": (12, 24, 36, 48),
        "maximum_temperature": (24, 48),
    }
