import math
from dataclasses import replace

import numpy as np
import pytest
import torch

from models.networks.blender import Blender
from models.networks.blueprint import Blueprint

SMALL = Blueprint("unet", "small", shape=(5, 7), experts=3, leads=2, seasonal=True)
both_kinds = pytest.mark.parametrize("kind", ["unet", "mowe"])


def ensembles(blueprint, sizes=(4, 1, 3)):
    random = np.random.default_rng(0)
    return [np.sort(random.normal(size=(math.prod(blueprint.shape), size))).astype(np.float32) for size in sizes]


def shaken(blueprint):
    """A network whose heads and FiLM layers, which start at 0, have an effect."""
    torch.manual_seed(0)
    blender = Blender(blueprint).eval()
    with torch.no_grad():
        for parameter in blender.parameters():
            parameter.add_(torch.randn_like(parameter), alpha=0.02)
    return blender


@both_kinds
@pytest.mark.parametrize(
    ("size", "shape"), [("paper", (129, 121)), ("small", (1, 1)), ("small", (1, 9)), ("small", (22, 53))]
)
def test_any_grid_gives_sorted_quantiles_and_convex_weights(kind, size, shape):
    blueprint = replace(SMALL, kind=kind, size=size, shape=shape)
    quantiles, weights = shaken(blueprint).predict(ensembles(blueprint), 0, 0.5)
    assert quantiles.shape == (math.prod(shape), 100)
    assert (np.diff(quantiles) >= 0).all()
    np.testing.assert_allclose(weights.sum(axis=1), 1, rtol=1e-5)


def test_the_plain_network_has_the_papers_inputs_channels_and_heads():
    (gate,) = Blender(replace(SMALL, size="paper", plain=True)).gates
    convolutions = [stage.layers[0] for stage in gate.body.encoder]
    assert [convolutions[0].in_channels, *(each.out_channels for each in convolutions)] == [2 * 3, 32, 64, 128, 256]
    assert (gate.logits.out_features, gate.bias.out_features, gate.spread) == (3, 1, None)


@both_kinds
def test_an_untrained_network_weighs_those_present_equally(kind):
    _, weights = Blender(replace(SMALL, kind=kind)).predict(ensembles(SMALL, (4, 0, 3)), 0, 0.0)
    assert (weights == [0.5, 0, 0.5]).all()


@both_kinds
def test_a_dropped_expert_is_exactly_an_absent_one(kind):
    blender, members = shaken(replace(SMALL, kind=kind)), ensembles(SMALL)
    (dropped,) = blender([blender.features.situation(members, 1, 0.0)], torch.tensor([[True, True, False]]))
    (absent,) = blender([blender.features.situation([*members[:2], members[2][:, :0]], 1, 0.0)])
    torch.testing.assert_close(dropped, absent)
    assert not absent.weights[:, 2].any()


def test_a_cell_without_experts_is_nan_and_spoils_no_other():
    members = ensembles(SMALL)
    for each in members:
        each[3] = np.nan
    quantiles, weights = shaken(SMALL).predict(members, 0, 0.0)
    assert np.flatnonzero(np.isnan(quantiles).any(axis=1)).tolist() == [3]
    assert not weights[3].any()


@both_kinds
@pytest.mark.parametrize(("lead", "valid_day"), [(1, 0.0), (0, 0.5), (0, 180.0)], ids=["lead", "hour", "season"])
def test_the_weights_follow_the_lead_and_the_clock(kind, lead, valid_day):
    blender, members = shaken(replace(SMALL, kind=kind)), ensembles(SMALL)
    assert not np.allclose(blender.predict(members, lead, valid_day)[1], blender.predict(members, 0, 0.0)[1], atol=1e-4)


def test_per_lead_networks_share_nothing_and_have_no_film():
    blender = shaken(replace(SMALL, per_lead=True))
    situation = blender.features.situation(ensembles(SMALL), 1, 0.0)
    blender.crps(situation, *blender([situation]), torch.zeros(35)).mean().backward()
    assert [{each.grad is None for each in gate.parameters()} for gate in blender.gates] == [{True}, {False}]
    assert not [name for name in blender.state_dict() if "film" in name or "lead" in name]


def test_only_cells_with_truth_are_scored():
    blender, truth = shaken(SMALL), torch.zeros(35)
    truth[:30] = torch.nan
    situation = blender.features.situation(ensembles(SMALL), 0, 0.0)
    crps = blender.crps(situation, *blender([situation]), truth)
    crps.mean().backward()
    assert len(crps) == 5
    assert all(each.grad.isfinite().all() for each in blender.parameters())


@pytest.mark.parametrize(("plain", "distinct"), [(False, 12), (True, 1)])
def test_a_single_run_gets_a_spread_unless_the_network_is_plain(plain, distinct):
    quantiles, _ = Blender(replace(SMALL, plain=plain)).predict(ensembles(SMALL, (0, 1, 0)), 0, 0.0)
    assert len(set(quantiles[0])) == distinct


def test_humidity_never_passes_saturation():
    quantiles, _ = shaken(replace(SMALL, upper_bound=0.5)).predict(ensembles(SMALL), 0, 0.0)
    assert quantiles.min() < quantiles.max() == 0.5


def test_rain_is_never_negative():
    quantiles, _ = shaken(replace(SMALL, lower_bound=0.0)).predict(ensembles(SMALL), 0, 0.0)
    assert quantiles.min() == 0 < quantiles.max()


@both_kinds
def test_under_mixed_precision_the_mixture_keeps_full_precision(kind):
    blender = shaken(replace(SMALL, kind=kind))
    situation = blender.features.situation(ensembles(SMALL), 0, 0.0)
    (exact,) = blender([situation])
    with torch.autocast("cpu", torch.bfloat16):
        (mixed,) = blender([situation])
    assert not torch.equal(mixed.weights, exact.weights)
    torch.testing.assert_close(mixed, exact, atol=0.03, rtol=0)
