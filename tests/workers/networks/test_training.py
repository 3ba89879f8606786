import itertools
from datetime import timedelta

import numpy as np
import pytest
import torch
from scoringrules import crps_ensemble

from adaweather.config.source import TRUTH
from adaweather.config.training import TrainingSettings
from adaweather.domain import Stations
from adaweather.errors import InputError
from adaweather.times import valid_time
from tests.workers.networks.toy import GRID, WEST, day, run_of, toy_product, toy_sources, train
from workers.networks import fold, load_network
from workers.networks.files import decode_network
from workers.networks.fold import learning_rate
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
@pytest.mark.parametrize(
    ("kind", "options"),
    [
        ("unet", {}),
        pytest.param("mowe", {}, marks=pytest.mark.long),
        pytest.param("unet", {"per_lead": True}, marks=pytest.mark.long),
    ],
)
def test_a_network_learns_where_to_trust_each_expert(kind, options, device):
    sources = toy_sources()
    card, content = train(sources, kind, device=device, epochs=3, min_batches=6, **options)
    prediction = load_network(content, toy_product(), device).predict(*run_of(sources, 15))
    assert prediction.weights[0, WEST, 0].mean() > 0.75
    assert prediction.weights[0, ~WEST, 1].mean() > 0.75
    assert abs((prediction.members.mean(axis=2) - sources[TRUTH].fields[day(17), 0]).mean()) < 0.3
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


@pytest.mark.long
def test_the_seed_decides_the_weights(reference):
    assert train()[1] == reference[1]
    assert weights_of(train(seed=1)) != weights_of(reference)


@pytest.mark.long
def test_cases_that_do_not_fit_in_memory_are_read_again_with_the_same_result(reference):
    cached, streamed = toy_sources(), toy_sources()
    train(cached)
    assert weights_of(train(streamed, cache_mb=0)) == weights_of(reference)
    assert cached["west"].reads == 14 < streamed["west"].reads


@pytest.mark.long
def test_the_last_fifth_of_a_long_history_validates_on_the_truth_that_the_next_run_knew():
    card, _ = train(toy_sources(105), validate_from=None, train_until=day(99), epochs=1, batch_size=80)
    assert (card.validate_from, card.train_until, card.observed_until) == (day(80), day(99), day(100))
    assert (card.training_cases, card.validation_cases) == (160, 39)


@pytest.mark.long
def test_a_short_history_is_cross_validated_and_then_used_whole():
    lines = []
    card, _ = train(validate_from=None, display=Display(lines.append))
    assert any(line.startswith("Cross-validating in 4 folds") for line in lines)
    assert card.training_cases == card.validation_cases == 27
    assert card.outcome.crps < 0.8 * card.outcome.untrained_crps


@pytest.mark.long
def test_a_gain_in_one_run_alone_is_taken_for_luck():
    sources, lines = toy_sources(), []
    for key in [key for key in sources["west"].fields if key[0] > day(8)]:
        sources["east"].fields[key] = sources["west"].fields[key] + 2
    trained = train(sources, display=Display(lines.append))
    assert "may be luck" in lines[-1]
    assert (trained[0].outcome.best_epoch, trained[0].outcome.crps) == (0, trained[0].outcome.untrained_crps)
    assert not any(weights_of(trained)["gates.0.logits.weight"])


@pytest.mark.parametrize("dates", [{"validate_from": None, "train_until": day(1)}, {"validate_from": day(12)}])
def test_a_history_that_cannot_judge_a_network_trains_none_and_says_so(dates):
    sources, lines = toy_sources(), []
    _, content = train(sources, display=Display(lines.append), **dates)
    assert "is too short for training to gain anything" in lines[-1]
    assert not any(line.startswith("Epoch") for line in lines)
    assert (load_network(content, toy_product()).predict(*run_of(sources, 15)).weights == 0.5).all()


def test_the_record_holds_the_validation_score_of_each_mixture(reference):
    card, sources = reference[0], toy_sources()
    keys = [(day(number), lead) for number in range(8, 14) for lead in (24, 48)][:-1]
    truth = np.concatenate([sources[TRUTH].fields[valid_time(*key), 0][0] for key in keys])
    both = np.concatenate([np.vstack([sources[name].fields[key] for name in ("west", "east")]).T for key in keys])
    gram = np.array(card.record.gram)
    assert gram[:2, :2].mean() == pytest.approx(crps_ensemble(truth, both, estimator="nrg").mean(), rel=1e-4)
    assert gram[2, 2] == pytest.approx(card.outcome.crps, rel=0.02)
    assert train(record=False, epochs=1)[0].record is train(plain=True, epochs=1)[0].record is None


@pytest.mark.long
@pytest.mark.parametrize("kind", ["unet", "mowe"])
def test_a_network_learns_what_another_variable_says_of_the_error(kind):
    sources, random = toy_sources(50), np.random.default_rng(1)
    product = toy_product(variables=["wind_direction", "temperature", "cloud_cover"])
    clouds = {key: random.uniform(0, 100, (1, GRID.size)) for key in sources["west"].fields}
    sources["west"].others["cloud_cover"] = clouds
    for name, key in itertools.product(("west", "east"), clouds):
        sources[name].fields[key] += (clouds[key] - 50) / 10
    options = {"variable": "temperature", "epochs": 4, "validate_from": day(40), "train_until": day(49)}
    (card, content), (blind, _) = (train(sources, kind, each, **options) for each in (product, toy_product()))
    network, (members, *when) = load_network(content, product), run_of(sources, 48)
    seeing, missing = (
        network.predict(each, *when).members for each in (members, {"temperature": members["temperature"]})
    )
    assert [each.name for each in card.covariates] == ["wind_direction", "cloud_cover"]
    assert card.outcome.crps < 0.8 * blind.outcome.crps
    assert np.corrcoef((missing - seeing).mean(axis=2), clouds[day(48), 48])[0, 1] > 0.4
    with pytest.raises(InputError, match="its input is cloud_area_fraction in %, not mean"):
        load_network(content, toy_product(variables={"temperature": {}, "cloud_cover": {"statistic": "mean"}}))


@pytest.mark.parametrize(
    ("names", "first_unseen", "truth"),
    [
        (["west", "east"], 14, {}),
        pytest.param([TRUTH], 15, {}, marks=pytest.mark.long),
        pytest.param([TRUTH], 12, {"delay": "3d"}, marks=pytest.mark.long),
        ([TRUTH], 12, {"delays": {"temperature": "3d"}}),
    ],
)
def test_nothing_later_reaches_the_network(names, first_unseen, truth):
    def trained(sources):
        return train(sources, product=toy_product(truth=truth), epochs=1)[1]

    unchanged = trained(toy_sources())
    assert trained(warmed(names, day(first_unseen))) == unchanged
    assert trained(warmed(names, day(first_unseen - 1))) != unchanged


@pytest.mark.long
def test_normalisation_comes_from_the_training_runs_alone(reference):
    assert weights_of(train(warmed(["west"], day(8))), "features.") == weights_of(reference, "features.")
    assert weights_of(train(warmed(["west"], day(7))), "features.") != weights_of(reference, "features.")


@pytest.mark.long
def test_training_stops_early_and_keeps_the_best_epoch():
    sources = toy_sources()
    for key in [key for key in sources["west"].fields if key[0] >= day(8)]:
        west, east = sources["west"].fields[key], sources["east"].fields[key]
        sources["west"].fields[key], sources["east"].fields[key] = east - 2, west + 2
    lines = []
    trained = train(sources, epochs=30, patience=2, min_batches=6, display=Display(lines.append))
    assert "no epoch beat the untrained network" in lines[-1]
    assert (trained[0].outcome.epochs, trained[0].outcome.best_epoch) == (2, 0)
    assert not any(weights_of(trained)["gates.0.logits.weight"])


@pytest.mark.long
def test_the_best_epoch_outlives_a_later_divergence(monkeypatch):
    first_epoch, lines = train(epochs=1), []
    monkeypatch.setattr(fold, "learning_rate", lambda settings, done: 1e30 if done else settings.learning_rate)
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


@pytest.mark.parametrize(
    "options",
    [
        {"kind": "mowe"},
        pytest.param({"validate_from": None}, marks=pytest.mark.long),
        pytest.param({"per_lead": True}, marks=pytest.mark.long),
    ],
)
def test_a_resumed_training_equals_an_unbroken_one(tmp_path, options):
    checkpoint, lines = Checkpoint(tmp_path / "checkpoint"), []
    interrupt(checkpoint, **options)
    assert train(checkpoint=checkpoint, display=Display(lines.append), **options)[1] == train(**options)[1]
    assert [line[:7] for line in lines if line.startswith("Epoch")] == ["Epoch 2"]


@pytest.mark.long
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
    run = run_of(sources, 15)
    sources["east"].fields = {key: values for key, values in sources["east"].fields.items() if key[1] == 24}
    network = load_network(train(sources, display=Display(lines.append))[1], toy_product())
    assert any("has east at 48 h" in line for line in lines)
    assert (network.predict(*run).weights == [1, 0]).all()


def test_a_variable_without_forecasts_is_named_and_harms_no_network(reference):
    sources, lines = toy_sources(), []
    sources[TRUTH].others["power"] = sources[TRUTH].fields
    product = toy_product(variables={"temperature": {}, "power": {"units": "MW"}})
    card, _ = train(sources, product=product, display=Display(lines.append))
    assert "It does not see power, of which the training cases have no forecasts that vary." in lines
    assert card.outcome.untrained_crps == reference[0].outcome.untrained_crps
    assert card.outcome.crps < card.outcome.untrained_crps


def test_a_date_in_the_future_means_all_runs():
    card, _ = train(train_until=day(0) + timedelta(days=365 * 500), epochs=1)
    assert card.train_until == day(19)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"train_until": None}, "--train-until"),
        ({"train_until": day(-5), "validate_from": None}, "at least two runs.*from 2020-01-01"),
        ({"validate_from": day(0)}, "Put --validate-from after 2020-01-01"),
        ({"variable": "temprature"}, "no variable 'temprature'.*temperature"),
        ({"product": toy_product(variables=["wind_direction"])}, "is a direction"),
        ({"product": toy_product(variables=["humidity"])}, "No training run has .* of humidity"),
        ({"learning_rate": 1e30}, "diverged"),
        ({"product": toy_product(Stations(("a",), ("A",), np.zeros(1), np.zeros(1)))}, "has stations"),
    ],
)
def test_what_cannot_be_trained_is_explained(changes, message):
    with pytest.raises(InputError, match=message):
        train(**changes)
