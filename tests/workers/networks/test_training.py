from datetime import timedelta

import numpy as np
import pytest
import torch

from adaweather.config.source import TRUTH
from adaweather.config.training import TrainingSettings
from adaweather.domain import Stations
from adaweather.errors import InputError
from models.method import sort_members
from tests.workers.networks.toy import WEST, day, toy_product, toy_sources, train
from workers.networks import load_network, trainer
from workers.networks.files import decode_network
from workers.networks.trainer import learning_rate
from workers.networks.training import Checkpoint, Display

CUDA = pytest.param("cuda", marks=pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU"))


def weights_of(trained, prefix=""):
    _, arrays = decode_network(trained[1], "toy")
    return {name: each.tobytes() for name, each in arrays.items() if name.startswith(prefix)}


def warmed(names, since):
    """The toy's sources, with some of them 1 K warmer from a time on."""
    sources = toy_sources()
    for name in names:
        for (time, _), values in sources[name].fields.items():
            values += time >= since  # noqa: PLW2901 - in place
    return sources


@pytest.fixture(scope="module")
def reference():
    return train()


@pytest.mark.parametrize("device", ["cpu", CUDA])
@pytest.mark.parametrize(("kind", "options"), [("unet", {}), ("mowe", {}), ("unet", {"per_lead": True})])
def test_a_network_learns_where_to_trust_each_expert(kind, options, device):
    sources = toy_sources()
    card, content = train(sources, kind, device=device, epochs=3, min_batches=6, **options)
    members = {name: sort_members(sources[name].fields[day(15), 48]) for name in ("west", "east")}
    prediction = load_network(content, toy_product(), device).predict(members, day(15), 48)
    assert prediction.weights[WEST, 0].mean() > 0.75
    assert prediction.weights[~WEST, 1].mean() > 0.75
    assert abs((prediction.members.mean(axis=1) - sources[TRUTH].fields[day(17), 0]).mean()) < 0.3
    assert card.outcome.crps < 0.8 * card.outcome.untrained_crps


def test_the_defaults_are_the_papers():
    settings = TrainingSettings()
    assert (settings.epochs, settings.batch_size, settings.weight_decay) == (30, 8, 1e-4)
    optimiser = torch.optim.AdamW([torch.zeros(1)], lr=3e-4)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, 30, eta_min=1e-6)
    for epoch in range(31):
        assert learning_rate(settings, epoch) == pytest.approx(schedule.get_last_lr()[0])
        optimiser.step()
        schedule.step()


def test_the_seed_decides_the_weights(reference):
    assert train()[1] == reference[1]
    assert weights_of(train(seed=1)) != weights_of(reference)


def test_cases_that_do_not_fit_in_memory_are_read_again_with_the_same_result(reference):
    cached, streamed = toy_sources(), toy_sources()
    train(cached)
    assert weights_of(train(streamed, cache_mb=0)) == weights_of(reference)
    assert cached["west"].reads == 20 < streamed["west"].reads


def test_the_last_fifth_validates_on_the_truth_that_the_next_run_knew(reference):
    card, _ = reference
    assert (card.validate_from, card.train_until, card.observed_until) == (day(8), day(9), day(10))
    assert (card.training_cases, card.validation_cases) == (16, 3)


@pytest.mark.parametrize(
    ("names", "first_unseen", "delay"), [(["west", "east"], 10, "0"), ([TRUTH], 11, "0"), ([TRUTH], 8, "3d")]
)
def test_nothing_later_reaches_the_network(names, first_unseen, delay):
    def trained(sources):
        return train(sources, product=toy_product(truth={"delay": delay}), epochs=1)[1]

    unchanged = trained(toy_sources())
    assert trained(warmed(names, day(first_unseen))) == unchanged
    assert trained(warmed(names, day(first_unseen - 1))) != unchanged


def test_normalisation_comes_from_the_training_runs_alone(reference):
    assert weights_of(train(warmed(["west"], day(8))), "features.") == weights_of(reference, "features.")
    assert weights_of(train(warmed(["west"], day(7))), "features.") != weights_of(reference, "features.")


def test_training_stops_early_and_keeps_the_best_epoch():
    sources = toy_sources()
    for key in [key for key in sources["west"].fields if key[0] >= day(8)]:
        west, east = sources["west"].fields[key], sources["east"].fields[key]
        sources["west"].fields[key], sources["east"].fields[key] = east - 2, west + 2
    lines = []
    trained = train(sources, epochs=30, patience=2, min_batches=6, display=Display(lines.append))
    assert any(line.startswith("No epoch beat the untrained network") for line in lines)
    assert (trained[0].outcome.epochs, trained[0].outcome.best_epoch) == (2, 0)
    assert not any(weights_of(trained)["gates.0.logits.weight"])


def test_the_best_epoch_outlives_a_later_divergence(monkeypatch):
    first_epoch, lines = train(epochs=1), []
    monkeypatch.setattr(trainer, "learning_rate", lambda settings, done: 1e30 if done else settings.learning_rate)
    trained = train(epochs=30, display=Display(lines.append))
    assert weights_of(trained) == weights_of(first_epoch)
    assert trained[0].outcome.epochs == 2
    assert any("diverged" in line for line in lines)


def interrupt(checkpoint, **options):
    def stop_after_an_epoch(line):
        if line.startswith("Epoch 1 "):
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        train(checkpoint=checkpoint, display=Display(stop_after_an_epoch), **options)


@pytest.mark.parametrize("options", [{}, {"per_lead": True}, {"kind": "mowe"}])
def test_a_resumed_training_equals_an_unbroken_one(tmp_path, options):
    checkpoint, lines = Checkpoint(tmp_path / "checkpoint"), []
    interrupt(checkpoint, **options)
    assert train(checkpoint=checkpoint, display=Display(lines.append), **options)[1] == train(**options)[1]
    assert [line[:7] for line in lines if line.startswith("Epoch")] == ["Epoch 2"]


def test_another_trainings_checkpoint_is_neither_used_nor_lost(tmp_path):
    checkpoint = Checkpoint(tmp_path / "checkpoint")
    interrupt(checkpoint)
    saved = checkpoint.path.read_bytes()
    for changes in ({"seed": 1}, {"sources": warmed(["east"], day(3))}):
        with pytest.raises(InputError, match=r"other data or settings.*--restart"):
            train(checkpoint=checkpoint, **changes)
    assert checkpoint.path.read_bytes() == saved


def test_an_expert_that_training_never_saw_is_left_out_and_named():
    sources, lines = toy_sources(), []
    members = {name: sort_members(sources[name].fields[day(15), 48]) for name in ("west", "east")}
    sources["east"].fields = {key: values for key, values in sources["east"].fields.items() if key[1] == 24}
    network = load_network(train(sources, display=Display(lines.append))[1], toy_product())
    assert any("has east at 48 h" in line for line in lines)
    assert (network.predict(members, day(15), 48).weights == [1, 0]).all()


def test_a_date_in_the_future_means_all_runs():
    card, _ = train(train_until=day(0) + timedelta(days=365 * 500), epochs=1)
    assert card.train_until == day(19)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"train_until": None}, "--train-until"),
        ({"train_until": day(-5)}, "at least two runs.*from 2020-01-01"),
        ({"validate_from": day(0)}, "Put --validate-from after 2020-01-01"),
        ({"learning_rate": 1e30}, "diverged"),
        ({"product": toy_product(Stations(("a",), ("A",), np.zeros(1), np.zeros(1)))}, "has stations"),
    ],
)
def test_what_cannot_be_trained_is_explained(changes, message):
    with pytest.raises(InputError, match=message):
        train(**changes)
