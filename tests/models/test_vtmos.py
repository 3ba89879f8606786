import numpy as np
import pytest
import xarray as xr

from models.catalogue import METHODS
from models.crps import quantile_crps
from models.method import LEVELS, Setup, sort_members
from models.vtmos import SampledVtmos, Vtmos
from tests.models.hindsight import Hindsight, mixture_loss
from tests.models.rounds import (
    NAMES,
    TEMPERATURE,
    case_of,
    cdfs_at,
    dated,
    forecast,
    long_case,
    make_rounds,
    mixture_crps,
    play,
)


def test_the_sampled_method_is_algorithm_1():
    method, rounds = SampledVtmos(Setup(NAMES, TEMPERATURE)), make_rounds(8, cells=1)
    assert method.mixtures.shape == (1000, 3)
    np.testing.assert_allclose(method.mixtures.var(axis=0), 1 / 18, rtol=0.15)  # uniform on the simplex
    losses = np.zeros((1000, 1))
    for (case, observation), issued in zip(rounds, play(method, rounds)[1], strict=True):
        members = [each[0] for each in case.members]
        steps = np.sort(np.concatenate(members))
        mixed = method.mixtures @ cdfs_at(members, steps)
        below, above = (np.exp(-2 * (each**2 + losses)).sum(axis=0) for each in (mixed, 1 - mixed))
        blend = 1 / 2 - np.log(below / above) / 4
        np.testing.assert_array_equal(issued.quantiles[0], steps[np.searchsorted(blend, LEVELS)])
        losses[:, 0] += mixture_crps(members, method.mixtures, observation[0])


def test_many_samples_agree_with_the_moments_also_on_absent_experts():
    rounds, setup = make_rounds(6, cells=8, sizes=(30, 30, 30), gaps=0.2), Setup(NAMES, TEMPERATURE, samples=5000)
    sampled, solved = forecast(SampledVtmos(setup), rounds), forecast(Vtmos(setup), rounds)
    assert not rounds[-1][0].present.all()
    np.testing.assert_allclose(sampled.weights, solved.weights, atol=0.02)
    assert np.nanmean(abs(sampled.quantiles - solved.quantiles)) < 0.02


ROUNDS = 600
EXPERTS = case_of([0, 0.1], [0.3, 0.5, 0.7], [0.9, 1])


def benign(day, quantiles, generator):
    return generator.beta(1, 4)


def switching(day, quantiles, generator):
    return generator.beta(*((1, 6) if day < ROUNDS / 4 else (6, 1)))


def adversarial(day, quantiles, generator):
    """The end of the support at which the forecast scores worse."""
    return np.argmax(quantile_crps(np.vstack([quantiles, quantiles]), np.array([0, 1])))


def regret_over_bound(name, nature):
    """After each round but the first nine. The support is [0, 1], and the theorem's constant is taken as 0."""
    method = METHODS[name].build(Setup(NAMES, TEMPERATURE, rate=2 / (1 - 0)))
    yardstick = Hindsight(Setup(NAMES, TEMPERATURE))
    state, generator, loss, regrets = method.start(1), np.random.default_rng(0), 0.0, []
    record = yardstick.start(1)
    for day in range(ROUNDS):
        issued = method.issue(state, EXPERTS, {})
        observation = np.float32([nature(day, issued.quantiles, generator)])
        method.learn(state, EXPERTS, issued, observation)
        yardstick.learn(record, EXPERTS, issued, observation)
        loss += quantile_crps(issued.quantiles, observation)[0]
        regrets.append(loss - mixture_loss(*yardstick.losses.totals(record), yardstick.best_weights(record))[0])
    return np.array(regrets[9:]) / ((len(NAMES) - 1) / 2 * np.log(np.arange(10, ROUNDS + 1)))


@pytest.mark.parametrize("nature", [long_case(benign), long_case(switching), adversarial])
def test_regret_keeps_to_the_theorem_where_simpler_methods_break_it(nature):
    assert regret_over_bound("vtmos", nature).max() < 1
    assert regret_over_bound("vtmos-sampled", nature).max() < 1
    assert regret_over_bound("equal", nature).max() > 1


@pytest.mark.long
@pytest.mark.parametrize(("name", "expected", "tolerance"), [("equal", 0.794, 0.003), ("vtmos", 0.750, 0.005)])
def test_toulouse_scores_as_in_an_independent_implementation(real_data, name, expected, tolerance):
    archive = xr.load_dataset(real_data / "archives" / "toulouse.nc", decode_timedelta=True).isel(lead_time=0)
    experts = tuple(str(each) for each in archive.data_vars if each.startswith("forecast_"))
    starts, valid_times = archive.init_time.values, (archive.init_time + archive.lead_time).values
    observations = archive.observation.reindex(time=valid_times).values
    method = METHODS[name].build(Setup(experts, TEMPERATURE))
    state, waiting, scores = method.start(1), [], []
    for index, start in enumerate(starts):
        while waiting and waiting[0][0] <= start:
            method.learn(state, *waiting.pop(0)[1:])
        case = dated([sort_members(archive[expert].values[index]) for expert in experts], index)
        issued = method.issue(state, case, {})
        waiting.append((valid_times[index], case, issued, observations[index]))
        if start >= np.datetime64("2019-05-01") and case.present.all() and not np.isnan(observations[index, 0]):
            scores.append(quantile_crps(issued.quantiles, observations[index]))
    assert len(scores) == 305
    assert np.mean(scores) == pytest.approx(expected, abs=tolerance)
