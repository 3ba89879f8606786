import pickle
import subprocess
import sys
import tarfile
from pathlib import Path

import numpy as np
import pytest
import torch

from adaweather.domain import Grid
from adaweather.errors import InputError
from tests.workers.networks.toy import GRID, LEADS, day, run_of, toy_product, toy_sources, train
from workers.networks import load_network
from workers.networks.files import decode_network, encode_network, pack
from workers.networks.variable import TrainedVariable


@pytest.fixture(scope="module")
def content():
    return train()[1]


@pytest.fixture(scope="module")
def run():
    return run_of(toy_sources(), 15)


def test_the_file_alone_gives_a_forecast(content, run, tmp_path):
    (tmp_path / "net").write_bytes(content)
    network = load_network(tmp_path / "net", toy_product())
    prediction = network.predict(*run_of(toy_sources(), 15, LEADS))
    assert (network.kind, network.variable, network.train_until) == ("unet", "temperature", day(13))
    assert (prediction.experts, prediction.weights.shape) == (("west", "east"), (2, GRID.size, 2))
    assert (prediction.members.shape, prediction.members.dtype) == ((2, GRID.size, 100), np.float32)
    assert (np.diff(prediction.members) >= 0).all()
    np.testing.assert_array_equal(prediction.members[1:], network.predict(*run).members)


@pytest.mark.parametrize("kind", ["unet", "mowe"])
def test_a_file_of_the_first_format_gives_the_forecast_that_it_gave_then(kind):
    """Version 1 wrote the files and the forecasts. The weights repeat a short pattern, so that they compress."""
    with tarfile.open(Path(__file__).with_name("format-1.tar.xz")) as frozen:
        content, expected = frozen.extractfile(kind).read(), dict(np.load(frozen.extractfile("forecasts.npz")))
    members = {"temperature": {name: expected[name][None] for name in ("west", "east")}}
    network = load_network(content, toy_product(variables=["humidity", "temperature"]))
    prediction = network.predict(members | {"humidity": members["temperature"]}, day(15), np.array([48]))
    assert (network.card.format, network.card.record) == (1, None)
    np.testing.assert_allclose(prediction.weights[0], expected[f"{kind}_weights"], atol=1e-4)
    # Rounding may move a level across a step between two members.
    assert np.isclose(prediction.members[0], expected[f"{kind}_members"], rtol=0, atol=1e-3).mean() > 0.995


IRRADIANCE = {"standard_name": "surface_downwelling_shortwave_flux_in_air", "units": "W m-2"}


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("humidity", {"variables": {"humidity": {"height": 1.5}, "wind_direction": {}}}),
        ("irradiance", {"variable": IRRADIANCE}),
    ],
)
def test_a_file_of_the_second_format_gives_the_forecast_that_it_gave_then(name, changes):
    """Version 2 wrote them. It bounded humidity, and knew neither heights nor a bound on irradiance."""
    with tarfile.open(Path(__file__).with_name("format-2.tar.xz")) as frozen:
        content, expected = frozen.extractfile(name).read(), dict(np.load(frozen.extractfile(f"{name}.npz")))
    product = toy_product(**changes)
    members = {
        variable: {expert: expected[f"{variable}/{expert}"] for expert in ("west", "east")}
        for variable in product.settings.variables
    }
    prediction = load_network(content, product).predict(members, day(15), np.array([48]))
    np.testing.assert_allclose(prediction.weights, expected["weights"], atol=1e-4)
    assert np.isclose(prediction.members, expected["members"], rtol=0, atol=1e-3).mean() > 0.995


def test_an_earlier_file_fits_although_it_spells_its_unit_in_another_way():
    written = IRRADIANCE | {"units": "W m**-2", "statistic": "point", "period": None}
    assert TrainedVariable.model_validate(written).misfit(toy_product(variable=written).settings.variable) is None


@pytest.mark.parametrize("bounds", [{"maximum": 291.3}, {"minimum": 288.7}, {"minimum": 288.7, "maximum": 291.3}])
def test_a_network_keeps_the_bounds_that_it_was_trained_with_whatever_is_declared_later(bounds):
    sources = toy_sources()
    for source in sources.values():
        source.others["level"] = source.fields
    bounded, free = (toy_product(variables={"level": {"units": "m"} | keys}) for keys in (bounds, {}))
    card, content = train(sources, product=bounded, validate_from=day(12))
    members, same = (load_network(content, each).predict(*run_of(sources, 15)).members for each in (bounded, free))

    np.testing.assert_array_equal(members, same)
    assert members.min() == np.float32(288.7) if "minimum" in bounds else members.min() < 286
    assert members.max() == np.float32(291.3) if "maximum" in bounds else members.max() > 294
    assert card.variable.narrows(free.settings.variable)
    assert not card.variable.narrows(bounded.settings.variable)


def test_experts_go_by_name_and_leads_by_hours(content, run):
    usual = load_network(content, toy_product()).predict(*run)
    other = load_network(content, toy_product(experts={"east": {}, "west": {}}, leads=[48])).predict(*run)
    assert other.experts == ("east", "west")
    np.testing.assert_array_equal(other.members, usual.members)
    np.testing.assert_array_equal(other.weights, usual.weights[..., ::-1])


def test_experts_may_be_absent_or_have_fewer_members(content, run):
    network, (members, *when) = load_network(content, toy_product()), run
    east = members["temperature"]["east"]
    assert (network.predict({"temperature": {"east": east[..., :2]}}, *when).weights == [0, 1]).all()
    for nothing in ({}, {"temperature": {"east": east * np.nan}}):
        nobody = network.predict(nothing, *when)
        assert np.isnan(nobody.members).all()
        assert not nobody.weights.any()


def test_a_single_run_is_one_even_where_other_leads_have_more_members(content, run):
    network, (members, *when) = load_network(content, toy_product()), run
    padded = members["temperature"]["east"] * [1, np.nan, np.nan, np.nan]
    single, other = (network.predict({"temperature": {"east": each}}, *when) for each in (padded[..., :1], padded))
    np.testing.assert_array_equal(single.members, other.members)


def test_a_new_expert_is_left_out_and_a_removed_one_is_absent(content, run):
    members, *when = run
    west = members["temperature"]["west"]
    alone = load_network(content, toy_product()).predict({"temperature": {"west": west}}, *when)
    changed = load_network(content, toy_product(experts={"north": {}, "west": {}}))
    prediction = changed.predict({"temperature": members["temperature"] | {"north": west + 5}}, *when)
    assert prediction.experts == ("north", "west")
    assert (prediction.weights == [0, 1]).all()
    np.testing.assert_array_equal(prediction.members, alone.members)


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"experts": {"north": {}}}, "its experts are west, east, not north"),
        ({"leads": [24, 72]}, "its leads are 24, 48 h, without 72 h"),
        ({"variable": {"units": "degC"}}, "air_temperature in K, not air_temperature in degC"),
        ({"variable": {"statistic": "maximum", "period": "24h"}}, "not maximum air_temperature over 1d"),
        ({"variable": {"height": 100}}, "temperature at 2 m, not at 100 m"),
        ({"variables": {"mast": {"standard_name": "air_temperature"}}}, "its variable is temperature, not mast"),
        ({"domain": Grid.from_box(70, 10, 76, 13, 1)}, "its grid is 4x6 .* not 4x7"),
        ({"domain": Grid.from_box(71, 10, 76, 13, 1)}, r"longitude 70 to 75\), not .*longitude 71 to 76"),
    ],
)
def test_a_network_for_another_product_is_refused_with_the_reason(content, changes, reason):
    with pytest.raises(InputError, match=f"does not fit 'toy'.*{reason}"):
        load_network(content, toy_product(**changes))


def rewritten(content, card_changes=None, weight_changes=None):
    card, weights = decode_network(content, "net")
    return encode_network(card.model_copy(update=card_changes), weights | (weight_changes or {}))


@pytest.mark.parametrize(
    ("damage", "reason"),
    [
        (lambda content: content[:-100], "cut short"),
        (lambda content: b"", "not a network's safetensors file"),
        (lambda content: pickle.dumps({"weights": [1.0]}), "not a network's safetensors file"),
        (lambda content: pack({"x": np.zeros(3)}, {}), "not an AdaWeather network"),
        (lambda content: rewritten(content, {"format": 99}), "format 99"),
        (lambda content: rewritten(content, {"experts": ()}), "damaged"),
        (lambda content: content.replace(b'\\"rounds\\": ', b'\\"rounds\\":-'), "damaged"),
        (lambda content: rewritten(content, {"kind": "mowe"}), "not those of its mowe"),
        (lambda content: rewritten(content, None, {"gates.0.bias.bias": np.full(1, np.nan)}), "not numbers"),
        (lambda content: content[:-8] + bytes([content[-8] ^ 1]) + content[-7:], "checksum"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused(content, damage, reason):
    with pytest.raises(InputError, match=reason):
        load_network(damage(content), toy_product())


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"Cannot read the network .*nowhere"):
        load_network(tmp_path / "nowhere", toy_product())


@pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
def test_a_device_that_is_not_there_is_refused(content):
    with pytest.raises(InputError, match="device 'cuda'"):
        load_network(content, toy_product(), "cuda")


def test_without_torch_the_error_names_the_extra(content, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    with pytest.raises(InputError, match="'torch' extra"):
        load_network(content, toy_product())


@pytest.mark.long
def test_importing_the_package_leaves_torch_alone():
    check = "import sys, workers.networks; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
