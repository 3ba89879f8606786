import tarfile
from pathlib import Path

import numpy as np
import pytest
import torch

from adaweather.progress import ignore
from models.networks.adapters import adapted
from tests.workers.networks.toy import day, run_of, toy_product, toy_sources, train
from workers.networks import load_network
from workers.networks.fine_tuning.candidate import make_candidate
from workers.networks.fine_tuning.trial import finished_trial, judge
from workers.networks.fold import to_arrays


@pytest.mark.parametrize("kind", ["unet", pytest.param("mowe", marks=pytest.mark.long)])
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


def released():
    with tarfile.open(Path(__file__).with_name("format-1.tar.xz")) as frozen:
        return frozen.extractfile("unet").read()


@pytest.mark.long
@pytest.mark.parametrize(
    ("make", "changes"),
    [
        (released, {}),
        (lambda: train(plain=True, per_lead=True)[1], {}),
        (lambda: train(kind="mowe")[1], {"experts": {"east": {}}, "leads": [48]}),
    ],
    ids=["released", "plain for each lead", "fewer experts and leads"],
)
def test_any_network_that_can_serve_can_follow_a_new_bias(make, changes):
    product, sources = toy_product(fine_tuning={"window": "6d", "epochs": 3}, **changes), toy_sources(31)
    for name in ("west", "east"):
        sources[name].fields = {key: values + 3 * (key[0] > day(13)) for key, values in sources[name].fields.items()}
    active = load_network(make(), product)
    candidate = load_network(make_candidate(active, sources, day(20), ignore), product)
    assert (candidate.train_until, candidate.card.observed_until) == (day(20), day(20))
    assert finished_trial(product, sources, "temperature", day(20), day(28)) is None
    trial = finished_trial(product, sources, "temperature", day(20), day(29))
    assert judge(candidate, active, trial, ignore).has_won
    assert not judge(active, candidate, trial, ignore).has_won


@pytest.mark.long
def test_the_products_own_limits_on_memory_outrank_those_that_the_network_was_trained_with():
    content, sources = train(batch_size=4, cache_mb=100)[1], toy_sources()
    active = load_network(content, toy_product(training={"cache_mb": 0}, fine_tuning={"window": "4d", "epochs": 1}))
    settings = load_network(make_candidate(active, sources, day(18), ignore), active.product).card.settings
    assert (settings.batch_size, settings.cache_mb) == (4, 0)
    assert sources["west"].reads > 5
