import pickle
import subprocess
import sys

import numpy as np
import pytest
import torch

from adaweather.domain import Grid
from adaweather.errors import InputError
from models.method import sort_members
from tests.workers.networks.toy import GRID, day, toy_product, toy_sources, train
from workers.networks import load_network
from workers.networks.files import decode_network, encode_network, pack


@pytest.fixture(scope="module")
def content():
    return train()[1]


@pytest.fixture(scope="module")
def members():
    sources = toy_sources()
    return {name: sort_members(sources[name].fields[day(15), 48]) for name in ("west", "east")}


def test_the_file_alone_gives_a_forecast(content, members, tmp_path):
    (tmp_path / "net").write_bytes(content)
    network = load_network(tmp_path / "net", toy_product())
    prediction = network.predict(members, day(15), 48)
    assert (network.kind, network.train_until, prediction.experts) == ("unet", day(9), ("west", "east"))
    assert (prediction.members.shape, prediction.members.dtype) == ((GRID.size, 100), np.float32)
    assert (np.diff(prediction.members) >= 0).all()


def test_experts_go_by_name_and_leads_by_hours(content, members):
    usual = load_network(content, toy_product()).predict(members, day(15), 48)
    other_product = toy_product(experts={"east": {}, "west": {}}, leads=[48])
    other = load_network(content, other_product).predict(members, day(15), 48)
    assert other.experts == ("east", "west")
    np.testing.assert_array_equal(other.members, usual.members)
    np.testing.assert_array_equal(other.weights, usual.weights[:, ::-1])


def test_experts_may_be_absent_or_have_fewer_members(content, members):
    network = load_network(content, toy_product())
    assert (network.predict({"east": members["east"][:, :2]}, day(15), 48).weights == [0, 1]).all()
    nobody = network.predict({}, day(15), 48)
    assert np.isnan(nobody.members).all()
    assert not nobody.weights.any()


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"experts": {"west": {}, "north": {}}}, "its experts are west, east, not west, north"),
        ({"leads": [24, 72]}, "its leads are 24, 48 h, without 72 h"),
        ({"variable": {"units": "degC"}}, "air_temperature in K, not air_temperature in degC"),
        ({"variable": {"statistic": "maximum", "period": "24h"}}, "not maximum air_temperature over 1d"),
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


def test_importing_the_package_leaves_torch_alone():
    check = "import sys, workers.networks; sys.exit('torch' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
