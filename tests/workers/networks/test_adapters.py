import numpy as np
import pytest
import torch

from models.networks.adapters import adapted
from tests.workers.networks.toy import run_of, toy_product, toy_sources, train
from workers.networks import load_network
from workers.networks.fold import to_arrays


@pytest.mark.parametrize("kind", ["unet", "mowe"])
def test_adapters_start_without_effect_and_leave_a_plain_network_changed_by_their_rank(kind):
    network, run = load_network(train(kind=kind)[1], toy_product()), run_of(toy_sources(), 15)
    before, forecast = to_arrays(network.blender.state_dict()), network.predict(*run).members
    with adapted(network.blender, rank=2, seed=0):
        np.testing.assert_allclose(network.predict(*run).members, forecast, atol=1e-4)
        with torch.no_grad():
            for each in (each for each in network.blender.parameters() if each.requires_grad):
                each.add_(torch.randn(each.shape, generator=torch.Generator().manual_seed(0)), alpha=0.1)
        moved = network.predict(*run).members
    assert abs(moved - forecast).mean() > 0.01
    np.testing.assert_allclose(network.predict(*run).members, moved, atol=1e-3)

    after = to_arrays(network.blender.state_dict())
    assert after.keys() == before.keys()
    changes = {name: after[name] - before[name] for name in before if ".body." in name}
    ranks = {np.linalg.matrix_rank(each.reshape(len(each), -1), 1e-4) for each in changes.values() if each.ndim > 1}
    assert ranks == {2}
    assert not any(each.any() for each in changes.values() if each.ndim == 1)
