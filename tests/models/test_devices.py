import numpy as np
import pytest
import torch
from hypothesis import given

from models import devices, ensembles, losses, simplex
from models.catalogue import METHODS
from models.devices import resolve_device
from models.method import Setup
from tests.models.adaptive import feeds
from tests.models.rounds import TEMPERATURE, assert_same_state, awkward_cases, long_case, make_rounds, play

without_gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="no GPU")
on_each_device = pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=without_gpu)])


@on_each_device
@pytest.mark.parametrize(
    ("name", "sizes", "half_life"),
    [("vtmos", (7, 1, 12, 0, 30), None), ("vtmos", (4, 9), 3), ("vtmos", (5,), None), ("vovk", (7, 1, 12), 3)],
)
def test_pytorch_equals_numba(device, name, sizes, half_life, monkeypatch):
    rounds = make_rounds(12, cells=70, sizes=sizes, gaps=0.15)
    rounds[4], rounds[7] = rounds[7], rounds[4]
    rounds[5][1][::3] = np.nan

    def run(device):
        setup = Setup(tuple("abcde"[: len(sizes)]), TEMPERATURE, half_life=half_life, device=device)
        method = METHODS[name].build(setup)
        state, forecasts = play(method, rounds)
        method.correct(state, rounds[2][0], forecasts[2], rounds[2][1], rounds[2][1] + 1)
        return state, forecasts

    expected_state, expected_forecasts = run(None)
    for kernel in (
        (ensembles, "_make_keys"),
        (ensembles, "_average_errors"),
        (losses, "_add_round"),
        (simplex, "_propagate"),
    ):
        monkeypatch.delattr(*kernel)
    state, forecasts = run(device)
    assert_same_state(state, expected_state, 1e-7)
    for issued, expected in zip(forecasts, expected_forecasts, strict=True):
        np.testing.assert_allclose(issued.weights, expected.weights, atol=1e-6, strict=True)
        np.testing.assert_array_equal(issued.quantiles, expected.quantiles, strict=True)


def live_through(feed, device):
    """An expert has gaps, the last is a network that joins later, and truth comes late, changes and is withdrawn."""
    first, *_, network = feed.experts
    feed = feed.change(first, np.nan, slice(5, None, 4), slice(8)).change(first, np.nan, slice(30, 36))
    before = feed.only(*list(feed.experts)[:-1])
    stream, rounds = before.learner(device=device), []
    for index in range(len(feed.truth)):
        if index == 15:
            stream = stream.carried(feed.learner(device=device, network=network).method.setup)
        rounds.append((case := (before if index < 15 else feed).case(index), stream.issue(case)))
        if (known := index - 2) >= 0:
            case, issued = rounds[known]
            case = case if known >= 15 or index < 15 else feed.change(network, np.nan).case(known)
            stream.learn(case, issued, truth := feed.truth[known])
            if index % 7 == 0:
                stream.learn(case, issued, truth + np.resize(np.float32([0, 1.5, np.nan]), len(truth)), truth)
    return stream.state, [issued for _, issued in rounds]


@on_each_device
@pytest.mark.parametrize(
    "feed",
    [feeds.temperatures(60), long_case(feeds.bounded(np.zeros((60, 24)), np.square))],
    ids=["temperature", "rain"],
)
def test_adaptive_mixes_in_pytorch_as_in_numba(device, feed, monkeypatch):
    expected_state, expected_forecasts = live_through(feed, None)
    for kernel in (losses, "_add_round"), (simplex, "_propagate"):
        monkeypatch.delattr(*kernel)
    state, forecasts = live_through(feed, device)
    assert_same_state(state, expected_state, 1e-5)
    assert np.ptp(forecasts[-1].weights, axis=1).max() > 0.1
    for issued, expected in zip(forecasts, expected_forecasts, strict=True):
        np.testing.assert_allclose(issued.weights, expected.weights, atol=1e-6, strict=True)
        np.testing.assert_allclose(issued.quantiles, expected.quantiles, rtol=1e-6, atol=1e-6, strict=True)


@pytest.mark.long
@on_each_device
@given(case=awkward_cases)
def test_pytorch_equals_numba_on_awkward_members(device, case):
    setups = [Setup(tuple("abcde"[: len(case.members)]), TEMPERATURE, device=each) for each in (device, None)]
    (state, forecasts), (expected_state, expected) = (
        play(METHODS["vtmos"].build(setup), [(case, np.ones(1, np.float32))] * 2) for setup in setups
    )
    assert_same_state(state, expected_state, 1e-6)
    np.testing.assert_array_equal(forecasts[-1].quantiles, expected[-1].quantiles)


@pytest.mark.parametrize(
    ("name", "has_gpu", "expected"),
    [("auto", True, "cuda"), ("auto", False, "cpu"), ("cpu", True, "cpu"), ("cuda", True, "cuda")],
)
def test_names_resolve(monkeypatch, name, has_gpu, expected):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: has_gpu)
    assert resolve_device(name) == expected


def test_what_is_missing_is_named_with_its_cure(monkeypatch):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(ValueError, match=r"cannot use device 'cuda'.*Use 'cpu' or 'auto'"):
        resolve_device("cuda")
    with pytest.raises(ValueError, match="auto, cpu, cuda"):
        resolve_device("gpu")
    monkeypatch.setattr(devices, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r"needs PyTorch.*adaweather\[torch\]"):
        resolve_device("cpu")
