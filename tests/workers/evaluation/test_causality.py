import re
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest

from adaweather.config.product import ProductSettings
from tests.workers.engine.weather import invent
from tests.workers.evaluation.trials import assert_same_trial, invent_site, save, save_site, site_trial, trial
from workers.engine import replay
from workers.evaluation import Options, backtest
from workers.evaluation.studies import days
from workers.sources import load_product
from workers.sources.describe.archive import describe_archive

LEARNERS = ("adaptive", "vtmos", "vtmos-sampled", "vovk", "emos", "boa")


def configured(path, **truth):
    """The product of an archive, with these keys in its `truth`."""
    table = describe_archive(path)
    return load_product("archive", ProductSettings.model_validate(table | {"truth": table["truth"] | truth}))


def delayed(folder, archive, delay, spelling):
    keys = {"delay": {"delay": delay}, "delays": {"delays": {"temperature": delay}}}
    return configured(save(archive, folder), **keys[spelling])


@pytest.mark.parametrize(
    ("delay_hours", "spelling"),
    [
        (30, "delay"),
        (30, "delays"),
        pytest.param(0, "delay", marks=pytest.mark.long),
        pytest.param(144, "delay", marks=pytest.mark.long),
        pytest.param(144, "delays", marks=pytest.mark.long),
    ],
)
def test_an_observation_changes_the_first_forecast_that_could_know_it_and_none_before(tmp_path, delay_hours, spelling):
    archive, delay = invent(24, every="12h", leads=(12, 48), shape=(1, 2)), timedelta(hours=delay_hours)
    altered = archive.copy(deep=True)
    altered.observation[8, 0, 0] += 6
    before, after = (
        trial(tmp_path, delayed(tmp_path, each, delay, spelling), *LEARNERS)[1] for each in (archive, altered)
    )

    differs = (before != after).any(["lead_time", "level", "latitude", "longitude"])
    knows = archive.init_time >= archive.time.values[8] + np.timedelta64(delay)
    assert not differs.where(~knows, False).any()
    assert differs.sel(method="adaptive").where(knows, drop=True)[:2].any()
    assert differs.any("init_time").all()


def test_both_spellings_of_a_delay_score_every_case_alike(tmp_path, monkeypatch):
    monkeypatch.setattr(replay, "_WINDOW_RUNS", 3)  # Runs are forgotten between windows, as on a large grid.
    archive, delay = invent(20, leads=(6, 12, 18, 24), shape=(1, 2)), timedelta(days=6)
    one, other = (trial(tmp_path, delayed(tmp_path, archive, delay, each), "adaptive") for each in ("delay", "delays"))
    assert_same_trial(one, other)
    assert other[0].tables["summary"].set_index("method").cases["adaptive"] == 20 * 4 * 2


def test_a_late_variable_loses_no_case_beside_a_prompt_one(tmp_path, monkeypatch):
    monkeypatch.setattr(replay, "_WINDOW_RUNS", 3)
    site = invent_site(16, leads=(1, 2))
    product = configured(
        save_site({name: site[name] for name in ("temperature", "humidity")}, tmp_path), delays={"humidity": "2d"}
    )
    findings = backtest(product, Options(methods=["adaptive"]))
    cases = {name: own["summary"].set_index("method").cases["adaptive"] for name, own in findings.by_variable.items()}
    assert cases == {"temperature": 16 * 2 * 3, "humidity": 16 * 2 * 3}


def test_late_truth_does_not_reach_the_dependence_of_the_days_study_early(tmp_path, monkeypatch):
    archive = invent(24, leads=(6, 12, 18, 24), shape=(1, 2))
    draw_ranks = days.draw_ranks

    def first_run_that_has_learned(delay):
        used = []
        monkeypatch.setattr(days, "draw_ranks", lambda *given: used.append(given[:2]) or draw_ranks(*given))
        backtest(delayed(tmp_path, archive, delay, "delays"), Options(["equal"]))
        prior, _ = used[0]
        return min(hour for dependence, hour in used if dependence is not prior)

    assert first_run_that_has_learned("6d") - first_run_that_has_learned("0") == 6 * 24


def test_the_sensitivity_study_learns_no_truth_before_it_arrives(tmp_path):
    archive = invent(5, leads=(24,), shape=(1, 1))

    def study(first_changed):
        altered = archive.copy(deep=True)
        altered.observation[first_changed:] += 3
        findings = backtest(delayed(tmp_path, altered, "2d", "delays"), Options(["equal"], sensitivity=True))
        return findings.tables["sensitivity"].cdf_rmse.tolist()

    # The last run knows the observations of the first two runs. The distances between CDFs depend on no others.
    assert study(5) == study(2) != study(1)


def test_only_the_configuration_reads_the_keys_that_give_a_delay():
    root = Path(__file__).parents[3]
    sources = [path for package in ("adaweather", "app", "workers") for path in (root / package).rglob("*.py")]
    readers = [path for path in sources if re.search(r"\.truth\.delay", path.read_text())]
    assert readers == [root / "adaweather" / "config" / "product.py"]


@pytest.mark.long
def test_an_analysis_is_never_known_to_the_run_that_it_scores(tmp_path):
    archive = invent(6, leads=(0, 24), shape=(1, 1))
    altered = archive.copy(deep=True)
    altered.observation[3] += 2
    before, after = (trial(tmp_path, each, "adaptive")[1].squeeze() for each in (archive, altered))
    differs = (before != after).any("level")
    assert differs[:, 0].values.tolist() == [False] * 4 + [True] * 2
    assert differs[:, 1].values.tolist() == [False] * 3 + [True] * 3


@pytest.mark.long
def test_later_runs_and_the_scored_period_change_no_forecast(tmp_path):
    archive = invent(10)
    whole = trial(tmp_path, archive, *LEARNERS)[1]
    start = archive.indexes["init_time"][3].tz_localize("UTC")
    short = trial(tmp_path, archive.isel(init_time=slice(6)), *LEARNERS, score_from=start)[1]
    np.testing.assert_array_equal(short, whole[:, :6])


@pytest.mark.parametrize("delay_hours", [0, 5])
@pytest.mark.long
def test_no_observation_of_any_variable_lead_or_neighbour_reaches_a_forecast_before_it_arrives(tmp_path, delay_hours):
    site, delay = invent_site(30, leads=range(1, 13)), timedelta(hours=delay_hours)
    site["temperature"].observation[:, 2] = np.nan  # this station can only learn from its neighbours
    before = site_trial(tmp_path, site, "adaptive", truth_delay=delay)[1]
    last_unaware = before.init_time.values[24]
    for archive in (site["temperature"], site["humidity"], site["wind_direction"]):
        archive["observation"] = archive.observation.where(
            archive.time + np.timedelta64(delay) <= last_unaware, abs(archive.observation - 7)
        )
    differs = (site_trial(tmp_path, site, "adaptive", truth_delay=delay)[1] != before).any(["method", "level"])
    assert not differs[:, :25].any()
    assert differs[:, 25:].drop_sel(variable="cloud_cover").any(["init_time", "lead_time"])[:, :2].all()
