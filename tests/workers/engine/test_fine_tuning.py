"""A network that was trained on twelve days meets an upgrade on the thirteenth. All weather here is invented."""

import json
import re
import shutil
import threading
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr

from adaweather.config.training import TrainingSettings
from adaweather.errors import InputError
from adaweather.store import registry
from adaweather.store.jobs import Request
from models.method import BODY_LEVELS, LEVELS
from tests.services import PRODUCT
from tests.waiting import wait_for
from tests.workers.engine.weather import Bench, invent
from tests.workers.evaluation.trials import save, trial
from tests.workers.operations.watching import ask, queue
from workers.engine.jobs import scheduler
from workers.engine.jobs.handlers import Handlers
from workers.engine.jobs.worker import Worker
from workers.engine.opening import open_contexts
from workers.evaluation.report import write_report
from workers.networks.fine_tuning import candidate
from workers.networks.training import train_network
from workers.sources import open_source
from workers.sources.describe.archive import archive_product

torch.set_num_threads(1)
STEADY = invent(32, leads=(24,), shape=(4, 5))
UPGRADED = STEADY.copy(deep=True)
UPGRADED["forecast_sharp"][12:] += 2
JOB = Request.fine_tune(PRODUCT)
QUICK = {"every": "5d", "window": "6d", "epochs": 1, "trial_runs": 5}


def day(number):
    """That of the run with this index."""
    return f"{STEADY.init_time.values[number].astype('M8[D]')}"


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    archive = save(STEADY, tmp_path_factory.mktemp("model"))
    product, file = archive_product(archive), archive.with_name("unet")
    sources = {name: open_source(product, name) for name in product.settings.sources}
    dates = {"validate_from": day(7), "train_until": day(11)}
    settings = TrainingSettings(**dates, epochs=4, min_batches=3, learning_rate=0.003)
    file.write_bytes(train_network(product, sources, "unet", settings, device="cpu")[1])
    return file


def new_site(folder, model, database=None, **fine_tuning):
    bench = Bench.of(folder, UPGRADED, database, method="unet", fine_tuning=QUICK | fine_tuning)
    bench.run("networks", "add", model, "--activate")
    return bench


def step(bench, run):
    bench.run("replay", "--until", day(run))
    return bench.run("networks", "fine-tune")


def trials(bench):
    rows = json.loads(bench.run("networks", "list", "--json"))
    return {row["number"]: row.get("trial") for row in rows}, next(row["number"] for row in rows if row["active"])


@pytest.fixture(scope="module")
def on_trial(tmp_path_factory, model):
    """With network 2 on trial."""
    bench = new_site(tmp_path_factory.mktemp("on_trial"), model)
    assert "Network 2 is on trial in the runs after 2024-01-17" in step(bench, 16)
    return bench


@pytest.fixture
def site(on_trial, tmp_path):
    on_trial.store.database.close()
    bench = Bench(shutil.copytree(on_trial.folder, tmp_path / "site"))
    bench.config.write_text(bench.config.read_text().replace(str(on_trial.folder), str(bench.folder)))
    return bench


def backtest_of(folder, archive, model, delay=timedelta(0), **fine_tuning):
    bench = Bench.of(folder, archive, method="vtmos", fine_tuning=QUICK | fine_tuning)
    with open_contexts(bench.settings) as contexts:
        return trial(folder, contexts[PRODUCT].product, "unet", models=[model], truth_delay=delay)


@pytest.mark.long
def test_it_wins_back_most_of_what_an_upgrade_cost_the_frozen_network(model, tmp_path):
    def late_crps(findings):
        return findings.tables["runs"].query("method == 'unet'").crps.tail(8).mean()

    steady, frozen = (late_crps(trial(tmp_path, each, "unet", models=[model])[0]) for each in (STEADY, UPGRADED))
    findings, _ = backtest_of(tmp_path / "tuned", UPGRADED, model)
    assert frozen > 2 * steady
    assert frozen - late_crps(findings) > 0.8 * (frozen - steady)
    write_report(findings, tmp_path / "report.html")
    won = findings.tables["trials"].has_won.sum()
    assert f"fine-tuned every 5d: {won} of 2 candidates took over" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.long
def test_no_candidate_learns_from_truth_or_is_judged_by_it_before_it_has_arrived(model, tmp_path):
    def forecasts(name, first_changed):
        archive = UPGRADED.isel(init_time=slice(26)).copy(deep=True)
        archive["observation"].loc[day(first_changed) :] -= 2
        findings, quantiles = backtest_of(tmp_path / name, archive, model, timedelta(days=2))
        return findings.tables["trials"].iloc[0], quantiles

    (result, quantiles), (same_result, same), (other_result, _) = (forecasts(str(at), at) for at in (30, 23, 22))
    assert (result.has_won, result.judged_until, result.runs) == (True, pd.Timestamp(day(24), tz="UTC"), 5)
    assert result.equals(same_result)
    np.testing.assert_array_equal(quantiles, same)
    assert other_result.crps > result.crps


@pytest.mark.long
def test_the_service_takes_the_same_steps_as_the_backtest(model, tmp_path, database_url):
    bench = new_site(tmp_path, model, database_url)
    for run in (16, 21, 22, 26, 27):
        bench.run("replay", "--until", day(run))
        with open_contexts(bench.settings) as contexts:
            Handlers(threading.Event(), {}).perform(contexts[PRODUCT], JOB)
    bench.run("replay")
    assert [each.network for each in bench.revisions()[22:24]] == [1, 2]

    bench.run("backtest", "--model", model, "--methods", "unet", "--save-quantiles", "--out", tmp_path / "out")
    tested = xr.load_dataset(tmp_path / "out/quantiles.nc").forecast[0]
    served = [bench.array(each, "quantiles")[0][:, np.isin(LEVELS, BODY_LEVELS)] for each in bench.revisions()]
    np.testing.assert_allclose(served, tested.values.reshape(len(served), len(BODY_LEVELS), -1).mT, atol=1e-3)


@pytest.mark.long
def test_a_candidate_serves_only_once_it_has_won_and_can_be_rolled_back(site):
    assert step(site, 21).startswith("Network 3 is on trial")
    assert "No trial is over, and no run is newer" in site.run("networks", "fine-tune")
    assert trials(site) == ({1: None, 2: "open", 3: "open"}, 1)
    assert "Network 2 takes over from network 1" in step(site, 22)
    assert re.search(r"\(-\d+\.\d%\) +active", site.run("networks", "list"))
    site.run("replay", "--until", day(23))

    assert "Network 1 (unet) is active" in site.run("networks", "rollback")
    assert "takes over" not in step(site, 30)
    assert trials(site) == ({1: None, 2: "won", 3: "cancelled", 4: "cancelled", 5: "open"}, 1)
    assert [each.network for each in site.revisions()[12:]] == [1] * 11 + [2] + [1] * 7


def test_a_backtest_judges_a_candidate_and_lets_the_winner_forecast(model, tmp_path):
    findings, _ = backtest_of(tmp_path, UPGRADED.isel(init_time=slice(24)), model)
    (result,) = findings.tables["trials"].itertuples()
    assert (result.has_won, result.trained_until.day, result.judged_until.day) == (True, 17, 23)
    crps = findings.tables["runs"].query("method == 'unet'").crps
    assert crps.iloc[-1] < crps.iloc[:-1].min()


def test_a_trial_that_is_not_over_needs_no_weights(site):
    shutil.rmtree(f"{site.settings.store.arrays}/{PRODUCT}/networks")
    assert "No trial is over" in site.run("networks", "fine-tune")


@pytest.mark.long
def test_a_candidate_that_learned_a_passing_fault_loses_and_is_dropped_in_time(site):
    mended = UPGRADED.copy(deep=True)
    mended["forecast_sharp"][17:] -= 2
    mended.to_netcdf(site.folder / "archive.nc")
    with site.editing() as document:
        document["products"][PRODUCT]["fine_tuning"]["keep"] = 1
    assert "Network 2 did not clearly beat network 1" in step(site, 22)
    assert trials(site) == ({1: None, 2: "lost", 3: "open"}, 1)
    site.run("networks", "activate", 1)
    step(site, 23)
    assert trials(site) == ({1: None, 3: "cancelled", 4: "open"}, 1)
    assert "sound" in site.run("verify")


@pytest.mark.long
def test_an_operator_who_rolls_back_during_training_is_not_overruled(site, monkeypatch):
    def make(*arguments, real=candidate.make_candidate):
        with site.store.database.write() as connection:
            registry.roll_back(connection, PRODUCT)
        return real(*arguments)

    monkeypatch.setattr(candidate, "make_candidate", make)
    assert "Stopped, since the networks were changed meanwhile" in step(site, 22)
    assert trials(site) == ({1: None, 2: "won"}, 1)


@pytest.mark.long
def test_a_worker_issues_runs_while_it_fine_tunes(site, monkeypatch):
    training, go_on, stopping = threading.Event(), threading.Event(), threading.Event()

    def make(*arguments, real=candidate.make_candidate):
        training.set()
        assert go_on.wait(60)
        return real(*arguments)

    site.run("replay", "--until", day(21))
    UPGRADED.isel(init_time=slice(22), time=slice(21)).to_netcdf(site.folder / "archive.nc")
    # Written now, since HDF5 crashes if this thread uses it beside the worker's.
    UPGRADED.isel(init_time=slice(23), time=slice(22)).to_netcdf(site.folder / "arriving")
    monkeypatch.setattr(candidate, "make_candidate", make)
    with open_contexts(site.settings) as contexts, scheduler.scheduling(site.settings, site.store):
        worker = threading.Thread(target=Worker(contexts, stopping, {"prune": lambda *_: None}).run)
        worker.start()
        try:
            assert training.wait(60)
            (site.folder / "arriving").replace(site.folder / "archive.nc")
            for source in site.settings.products[PRODUCT].sources:
                ask(site, Request.poll(PRODUCT, source))
            wait_for(lambda: site.revisions()[-1].init_time.day == 23)
            assert queue(site)[JOB.id].state == "running"
            go_on.set()
            wait_for(lambda: trials(site)[0].get(3))
        finally:
            go_on.set()
            stopping.set()
            worker.join()


@pytest.mark.long
def test_retraining_takes_in_a_new_expert(model, tmp_path):
    bench = new_site(tmp_path, model, retrain=True)
    UPGRADED.assign(forecast_new=UPGRADED.forecast_single.rename(member_single="member_new") + 1).to_netcdf(
        tmp_path / "archive.nc"
    )
    with bench.editing() as document:
        experts = document["products"][PRODUCT]["experts"]
        experts["new"] = json.loads(json.dumps(experts["single"]).replace("single", "new"))
        document["products"][PRODUCT]["fine_tuning"]["window"] = "3d"
    step(bench, 16)
    first, second = json.loads(bench.run("networks", "list", "--json"))
    assert second["experts"] == [*first["experts"], "new"]
    assert second["record"] == first["record"] is not None


@pytest.mark.parametrize(
    ("section", "change", "message"),
    [
        ("retention", {"members": "5d"}, "reads 6d of members, which `retention` does not keep"),
        pytest.param(
            "fine_tuning", {"learning_rate": 1e30}, "diverged. Lower fine_tuning.learning_rate", marks=pytest.mark.long
        ),
    ],
)
def test_what_cannot_work_is_explained_and_changes_nothing(site, section, change, message):
    with site.editing() as document:
        (document if section == "retention" else document["products"][PRODUCT])[section] |= change
    with pytest.raises(InputError, match=message):
        step(site, 17)
    assert trials(site) == ({1: None, 2: "open"}, 1)


@pytest.mark.long
def test_a_window_without_runs_is_pointed_out(site, model, tmp_path):
    with site.editing() as document:
        document["products"][PRODUCT]["fine_tuning"]["window"] = "1h"
    assert "Made no candidate. Training needs at least two runs" in step(site, 17)
    assert "No candidate for the unet network" in backtest_of(tmp_path, STEADY, model, window="1h")[0].warnings[0]


def test_the_scheduler_asks_for_a_step_once_after_each_new_run(site):
    routines = [each for group in scheduler._routines_by_period(site.settings).values() for each in group]
    (routine,) = (each for each in routines if each.request == JOB)

    def asks_after(run):
        site.run("replay", "--until", day(run))
        with site.store.database.read() as connection:
            return routine.is_needed(connection)

    assert [asks_after(run) for run in (16, 16, 17, 17)] == [True, False, True, False]
