import shutil

import numpy as np
import pytest
import torch
import xarray as xr

from adaweather.store import registry
from models import tensors
from models.method import BODY_LEVELS, LEVELS
from models.networks.blender import Blender
from tests.commands import adaweather
from tests.services import PRODUCT
from tests.workers.engine.weather import EXPERTS, Bench, assert_same, invent
from workers.engine.compute import inference

torch.set_num_threads(1)
ARCHIVE = invent(9, leads=(24,))
TRAINED_RUNS = 5


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    bench = Bench.of(tmp_path_factory.mktemp("files"), ARCHIVE)
    short = ["--validate-from", "2024-01-04", "--train-until", "2024-01-05", "--no-record"]
    for name, options in {"unet": [], "other-unet": ["--plain"], "mowe": ["--network", "mowe"]}.items():
        bench.run("train", bench.folder / "archive.nc", *short, *options, "--out", bench.folder / name)
    return bench.folder


@pytest.fixture
def site(tmp_path, files):
    def make(method, network=None, *, folder="site", database=None):
        bench = Bench.of(tmp_path / folder, ARCHIVE, database, method=method)
        if network:
            bench.run("networks", "add", files / network, "--activate")
        return bench

    inference._load.cache_clear()
    return make


def weights(bench, run=-1):
    """Of each component, averaged over the cells."""
    revision = bench.revisions()[run]
    names = bench.store.arrays.group(revision.address.segments[0].path).attributes["components"]
    return dict(zip(names, bench.array(revision, "weights")[0].mean(axis=0), strict=True))


@pytest.mark.parametrize(
    ("method", "kind"),
    [
        ("adaptive", "unet"),
        pytest.param("adaptive", "mowe", marks=pytest.mark.long),
        pytest.param("unet", "unet", marks=pytest.mark.long),
        pytest.param("mowe", "mowe", marks=pytest.mark.long),
        pytest.param("vtmos+unet", "unet", marks=pytest.mark.long),
        pytest.param("vtmos+mowe", "mowe", marks=pytest.mark.long),
        pytest.param("vovk+unet", "unet", marks=pytest.mark.long),
    ],
)
def test_a_method_blends_its_network_in_the_runs_after_training(site, method, kind):
    bench = site(method, kind)
    bench.run("replay")
    revisions = bench.revisions()
    assert [each.network for each in revisions] == [None] * TRAINED_RUNS + [1] * 4
    assert bool(revisions[0].notes) == (method != "adaptive")
    assert not revisions[-1].notes
    assert weights(bench, TRAINED_RUNS - 1)[kind] == 0
    assert weights(bench)[kind] == 1 if method == kind else 0 < weights(bench)[kind] < 1
    assert sum(weights(bench).values()) == pytest.approx(1)


@pytest.mark.long
def test_the_service_issues_what_the_backtest_scores(site, files):
    bench = site("vtmos+unet", "unet")
    bench.run("replay")
    options = ["--model", files / "unet", "--methods", "vtmos+unet", "--save-quantiles", "--out", bench.folder / "out"]
    bench.run("backtest", bench.folder / "archive.nc", *options)
    tested = xr.load_dataset(bench.folder / "out/quantiles.nc").forecast.sel(method="vtmos+unet")
    served = np.stack(
        [bench.array(each, "quantiles")[0][:, np.isin(LEVELS, BODY_LEVELS)] for each in bench.revisions()]
    )
    np.testing.assert_allclose(served, tested.values.reshape(len(served), len(BODY_LEVELS), -1).mT, atol=1e-3)


def test_a_replay_leaves_the_network_out_until_the_truth_that_it_saw_has_arrived(site):
    bench = site("adaptive", "unet")
    with bench.editing() as document:
        document["products"][PRODUCT]["truth"]["delay"] = "2d"
    bench.run("replay")
    assert [each.network for each in bench.revisions()[TRAINED_RUNS:]] == [None, None, 1, 1]


@pytest.mark.long
def test_activating_keeps_what_was_learned(site, files, database_url):
    bench = site("vtmos+unet", database=database_url)
    bench.run("replay", "--until", "2024-01-07")
    before, past = weights(bench), bench.issued()
    assert "no unet is active" in bench.revisions()[-1].notes[0]

    bench.run("networks", "add", files / "unet", "--activate")
    bench.run("replay", "--until", "2024-01-08")
    after = weights(bench)
    assert before["sharp"] > 3 * before["warm"]
    assert after["sharp"] > 3 * after["warm"]
    assert after["unet"] > after["warm"]
    assert (bench.array(bench.revisions()[-1], "rounds_learned")[0] == 7).all()
    assert_same(past, {key: values for key, values in bench.issued().items() if key in past})


@pytest.mark.long
def test_each_run_records_its_network_through_changes_and_rollbacks(site, files):
    bench = site("adaptive", "unet")
    changes = [["add", files / "mowe", "--activate"], ["rollback"], ["rollback"]]
    for day, change in enumerate(changes, 6):
        bench.run("replay", "--until", f"2024-01-0{day}")
        bench.run("networks", *change)
    bench.run("replay")

    assert [each.network for each in bench.revisions()[TRAINED_RUNS:]] == [1, 2, 1, None]
    mixed = [[kind for kind in ("unet", "mowe") if weights(bench, run).get(kind)] for run in range(TRAINED_RUNS, 9)]
    assert mixed == [["unet"], ["mowe"], ["unet"], []]


@pytest.mark.long
def test_a_retrained_network_takes_over_from_the_old_one(site, files):
    outputs = []
    for folder, successor in [("kept", "unet"), ("replaced", "other-unet")]:
        bench = site("vtmos+unet", "unet", folder=folder)
        bench.run("replay", "--until", "2024-01-08")
        bench.run("networks", "add", files / successor, "--activate")
        bench.run("replay")
        outputs.append((weights(bench), bench.members(bench.revisions()[-1], "unet")))
    (old_trust, old_members), (new_trust, new_members) = outputs
    assert new_trust == old_trust
    assert (new_members != old_members).any()


@pytest.mark.long
@pytest.mark.parametrize(("method", "note"), [("vtmos", None), ("vtmos+mowe", "no mowe is active")])
def test_a_network_of_no_use_to_the_method_stays_out(site, method, note):
    bench = site(method, "unet")
    bench.run("replay")
    assert weights(bench).keys() == EXPERTS.keys()
    assert bench.revisions()[-1].notes == ((f"Issued without a network: {note}.",) if note else ())


def crash(bench, monkeypatch):
    monkeypatch.setattr(Blender, "predict", lambda *_: (bench.folder / "nowhere").read_bytes())


def lose_weights(bench, monkeypatch):
    shutil.rmtree(f"{bench.settings.store.arrays}/{PRODUCT}/networks")


def damage_weights(bench, monkeypatch):
    with bench.store.database.read() as connection:
        bench.store.objects.put(registry.find_network(connection, PRODUCT, 1).path, b"rubbish")


def add_a_lead(bench, monkeypatch):
    with bench.editing() as document:
        document["products"][PRODUCT]["leads"] = [24, 48]


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        (crash, "log"),
        pytest.param(lose_weights, "log", marks=pytest.mark.long),
        pytest.param(damage_weights, "log", marks=pytest.mark.long),
        pytest.param(add_a_lead, "its leads are", marks=pytest.mark.long),
    ],
)
def test_a_run_goes_out_without_a_network_that_fails_and_says_so(site, monkeypatch, fault, cause):
    bench = site("unet", "unet")
    fault(bench, monkeypatch)
    bench.run("replay")

    revision = bench.revisions()[-1]
    (note,) = revision.notes
    assert revision.network is None
    assert note.startswith("Issued without network 1, which failed.")
    assert cause in note
    assert str(bench.folder) not in note
    assert revision.expected.keys() - revision.inputs.keys() == {"unet"}
    assert weights(bench)["sharp"] == weights(bench)["warm"] > weights(bench)["unet"] == 0
    assert np.isfinite(bench.array(revision, "quantiles")[0]).all()


@pytest.mark.long
def test_the_network_returns_once_it_works_again(site, monkeypatch):
    bench = site("vtmos+unet", "unet")
    with monkeypatch.context() as patch:
        crash(bench, patch)
        bench.run("replay", "--until", "2024-01-07")
    bench.run("replay")
    assert [each.network for each in bench.revisions()[TRAINED_RUNS:]] == [None, None, 1, 1]
    assert weights(bench)["unet"] > 0


def replay_on(bench, device, monkeypatch):
    """Returns the devices that VT-MOS and the network were sent to."""
    blending, network, run, load = set(), set(), tensors.run, inference.load_network
    monkeypatch.setattr(tensors, "run", lambda *given: blending.add(given[-1]) or run(*given))
    monkeypatch.setattr(inference, "load_network", lambda *given: network.add(given[-1]) or load(*given))
    with bench.editing() as document:
        document["worker"] = {"device": device}
    bench.run("replay")
    return blending, network


no_gpu = pytest.mark.skipif(torch.cuda.is_available(), reason="there is a GPU")
gpu = pytest.mark.skipif(not torch.cuda.is_available(), reason="there is no GPU")


@pytest.mark.long
@pytest.mark.parametrize("device", ["cpu", pytest.param("cuda", marks=gpu)])
@pytest.mark.parametrize("method", ["vtmos+unet", "adaptive"])
def test_the_device_reaches_vtmos_and_the_network_and_changes_no_result(site, monkeypatch, method, device):
    numba, pytorch = (site(method, "unet", folder=folder) for folder in ("numba", "pytorch"))
    numba.run("replay")
    assert replay_on(pytorch, device, monkeypatch) == ({device}, {device})
    for one, other in zip(numba.issued().values(), pytorch.issued().values(), strict=True):
        np.testing.assert_allclose(one, other, atol=0.01)


@pytest.mark.long
@no_gpu
def test_auto_without_a_gpu_keeps_numba(site, monkeypatch):
    assert replay_on(site("vtmos+unet", "unet"), "auto", monkeypatch) == (set(), {None})


@pytest.mark.long
@no_gpu
def test_a_worker_refuses_a_device_that_is_not_there(site):
    result = adaweather("worker", "--device", "cuda", cwd=site("vtmos").folder, check=False)
    assert result.returncode != 0
    assert "cannot use device 'cuda'" in result.stderr
