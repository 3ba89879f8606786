import json
import shutil

import numpy as np
import pytest
import torch
import xarray as xr

from adaweather.errors import InputError, NotFoundError, UnavailableError
from adaweather.store import registry
from models import tensors
from models.record import Record
from tests.app.api.serving import api
from tests.commands import invoke
from tests.services import PRODUCT, Site
from tests.waiting import wait_for
from tests.workers.networks.toy import train
from workers.engine.register import register
from workers.networks.files import decode_network, encode_network
from workers.networks.service import train_tiny_network
from workers.simulator import simulate

torch.set_num_threads(1)
QUICK = ["--train-until", "2024-01-06", "--validate-from", "2024-01-03", "--epochs", "1"]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """A simulated archive of seven days, its first six, and two networks trained on those."""
    folder = tmp_path_factory.mktemp("files")
    simulate(folder / "week.nc", days=7, resolution=8)
    with xr.open_dataset(folder / "week.nc") as week:
        week.isel(init_time=slice(6)).sel(time=slice("2024-01-06T00")).to_netcdf(folder / "start.nc")
    for kind in ("unet", "mowe"):
        Site(folder).run("train", folder / "start.nc", "--network", kind, *QUICK, "--out", folder / kind)
    return folder


@pytest.fixture(scope="module")
def first_site(files, tmp_path_factory):
    folder = tmp_path_factory.mktemp("first_site")
    return Site.from_archive(folder, shutil.copy(files / "start.nc", folder / "india.nc"))


@pytest.fixture
def site(first_site, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site = Site(shutil.copytree(first_site.folder, tmp_path, dirs_exist_ok=True))
    site.config.write_text(site.config.read_text().replace(str(first_site.folder), str(tmp_path)))
    return site


def states(site):
    return [(row["kind"], row["active"]) for row in json.loads(site.run("networks", "list", "--json"))]


@pytest.mark.long
def test_a_network_trained_on_the_store_joins_the_next_run_of_a_running_service(site, files):
    site.run("replay")
    with site.serve() as client:

        def newest_run():
            return client.get("/v1/weights", params={"place": "Delhi", "lead": 24}).json()["runs"][-1]

        before = newest_run()
        hint = site.run("train", *QUICK).partition("To use it: adaweather ")[2]
        site.run(*hint.split())
        assert newest_run() == before
        shutil.move(shutil.copy(files / "week.nc", site.folder / "arriving"), site.folder / "india.nc")
        wait_for(
            lambda: (
                newest_run()["init_time"] > before["init_time"]
                and newest_run()["weights"].keys() >= before["weights"].keys()
            )
        )
        after, runs = newest_run(), client.get("/v1/runs").json()["runs"]

    assert [run["network"] for run in runs[:2]] == [1, None]
    assert "unet" not in before["weights"]
    assert after["weights"]["unet"] > 0
    assert after["rounds_learned"] >= before["rounds_learned"] > 0
    assert after["network_weights"].keys() == site.settings.products[PRODUCT].experts.keys()
    assert sum(after["network_weights"].values()) == pytest.approx(1, abs=1e-3)


@pytest.mark.long
def test_the_store_trains_the_same_network_as_its_archive(site, files):
    site.run("replay")
    site.run("train", *QUICK, "--activate", "--out", "net")
    assert (site.folder / "net").read_bytes() == (files / "unet").read_bytes()
    assert states(site) == [("unet", True)]


@pytest.mark.long
def test_the_demos_tiny_network_is_trained_and_activated(tmp_path):
    # As many runs as in the demo. A week leaves one case to validate on, where any gain is a matter of rounding.
    simulate(tmp_path / "month.nc", days=30, resolution=8)
    site = Site.from_archive(tmp_path, tmp_path / "month.nc")
    site.run("replay", "--until", "2024-01-30")
    network = train_tiny_network(site.store, register(site.store, PRODUCT, site.settings.products[PRODUCT])[0])
    assert network.train_until.day == 30
    assert network.details["outcome"]["crps"] < 0.95 * network.details["outcome"]["untrained_crps"]
    assert states(site) == [("unet", True)]


def test_activations_roll_back_in_turn(site, files, database_url):
    with site.editing() as document:
        document["store"] = {"database": database_url}
    assert "has no networks" in site.run("networks", "list")
    site.run("networks", "add", files / "unet", "--activate")
    site.run("networks", "add", files / "mowe")
    assert "network 1 of" in site.run("networks", "add", files / "unet")
    assert states(site) == [("unet", True), ("mowe", False)]

    site.run("networks", "activate", 2)
    assert states(site) == [("unet", False), ("mowe", True)]
    assert site.run("networks", "list").splitlines()[-1].split()[:4] == ["2", "mowe", "small", "2024-01-06"]
    assert "Network 1 (unet) is active" in site.run("networks", "rollback")
    assert "No network is active" in site.run("networks", "rollback")
    with pytest.raises(InputError, match="nothing to roll back"):
        site.run("networks", "rollback")
    with pytest.raises(NotFoundError, match="no network 3"):
        site.run("networks", "activate", 3)

    for number in (1, 2):
        site.run("networks", "activate", number)
    site.run("networks", "rollback", "--all")
    assert states(site) == [("unet", False), ("mowe", False)]


def test_a_file_of_another_product_is_not_registered(site):
    (site.folder / "toy").write_bytes(train(epochs=1)[1])
    with pytest.raises(InputError, match=r"toy does not fit 'india-t2m'.*its grid"):
        site.run("networks", "add", "toy")
    assert states(site) == []


def test_a_network_outlives_a_change_of_experts_and_says_what_it_lacks(site, files):
    with site.editing() as document:
        experts = document["products"][PRODUCT]["experts"]
        experts["newcomer"] = experts.pop("sim_ibex")
    output = site.run("networks", "add", files / "unet", "--activate")
    assert "trained without newcomer" in output
    assert "trained with sim_ibex" in output
    assert states(site) == [("unet", True)]


def test_a_network_that_no_longer_fits_is_not_activated(site, files):
    for kind in ("unet", "mowe"):
        site.run("networks", "add", files / kind, "--activate")
    with site.editing() as document:
        document["products"][PRODUCT]["experts"] = {"newcomer": {}}
    with pytest.raises(InputError, match=r"Network 1 does not fit.*newcomer"):
        site.run("networks", "activate", 1)
    assert states(site) == [("unet", False), ("mowe", True)]
    assert "runs will go out without it" in site.run("networks", "rollback")


def test_damaged_weights_are_not_activated(site, files):
    site.run("networks", "add", files / "unet")
    with site.store.database.read() as connection:
        site.store.objects.put(registry.find_network(connection, PRODUCT, 1).path, b"rubbish")
    with pytest.raises(UnavailableError, match="damaged"):
        site.run("networks", "activate", 1)


def test_a_method_that_takes_no_network_is_pointed_out(site, files):
    with site.editing() as document:
        document["products"][PRODUCT]["method"] = "vtmos"
    assert "'vtmos' takes no unet" in site.run("networks", "add", files / "unet", "--activate")


@pytest.mark.long
def test_a_hybrid_in_service_starts_from_its_networks_record(files, tmp_path):
    card, weights = decode_network((files / "unet").read_bytes(), "unet")
    flawless = tuple(map(tuple, np.diag([1.0] * len(card.experts) + [0]).tolist()))
    record = Record(card.experts, flawless, rounds=400, day=card.train_until.timestamp() / 86400)
    (tmp_path / "net").write_bytes(encode_network(card.model_copy(update={"record": record}), weights))
    site = Site.from_archive(tmp_path / "site", files / "week.nc")
    with site.editing() as document:
        document["products"][PRODUCT]["method"] = "vtmos+unet"
    site.run("networks", "add", tmp_path / "net", "--activate")
    site.run("replay")
    with api(site) as client:
        assert client.read("/v1/forecast", place="Delhi")["steps"][0]["weights"]["unet"] > 0.8


def test_the_device_check_passes_equal_forecasts_and_fails_others(monkeypatch):
    rows = invoke("check-device", "--device", "cpu", "--side", 4).stdout.splitlines()
    assert [row.split()[0] for row in rows[1:]] == ["vtmos", "adaptive", "unet", "The"]
    quantiles = tensors.blend_quantiles
    monkeypatch.setattr(tensors, "blend_quantiles", lambda *arguments: quantiles(*arguments) + 0.1)
    with pytest.raises(UnavailableError, match=r"vtmos.* gave other forecasts"):
        invoke("check-device", "--device", "cpu", "--side", 4)


@pytest.mark.long
@pytest.mark.parametrize(
    ("kernel", "fault"),
    [
        ("propagate", lambda mean, *rest: (mean.roll(1, dims=1), *rest)),
        ("add_round", lambda errors, distances, clock: (0.9 * errors, 0.9 * distances, clock)),
    ],
)
def test_the_device_check_finds_a_fault_in_the_weights_of_adaptive(monkeypatch, kernel, fault):
    right = getattr(tensors, kernel)
    monkeypatch.setattr(tensors, kernel, lambda *arguments: fault(*right(*arguments)))
    with pytest.raises(UnavailableError, match=r"adaptive gave other forecasts"):
        invoke("check-device", "--device", "cpu", "--side", 4)


def test_an_empty_store_is_explained(site):
    with pytest.raises(InputError, match=r"no runs to train on.*replay"):
        site.run("train", *QUICK)
