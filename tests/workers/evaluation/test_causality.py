from datetime import timedelta

import numpy as np
import pytest

from tests.workers.engine.weather import invent
from tests.workers.evaluation.trials import invent_site, site_trial, trial

LEARNERS = ("adaptive", "vtmos", "vtmos-sampled", "vovk", "emos", "boa")


@pytest.mark.parametrize("delay_hours", [0, 30, 144])
def test_an_observation_changes_the_first_forecast_that_could_know_it_and_none_before(tmp_path, delay_hours):
    archive, delay = invent(24, every="12h", leads=(12, 48), shape=(1, 2)), timedelta(hours=delay_hours)
    altered = archive.copy(deep=True)
    altered.observation[8, 0, 0] += 6
    before, after = (trial(tmp_path, each, *LEARNERS, truth_delay=delay)[1] for each in (archive, altered))

    differs = (before != after).any(["lead_time", "level", "latitude", "longitude"])
    knows = archive.init_time >= archive.time.values[8] + np.timedelta64(delay)
    assert not differs.where(~knows, False).any()
    assert differs.sel(method="adaptive").where(knows, drop=True)[:2].any()
    assert differs.any("init_time").all()


def test_an_analysis_is_never_known_to_the_run_that_it_scores(tmp_path):
    archive = invent(6, leads=(0, 24), shape=(1, 1))
    altered = archive.copy(deep=True)
    altered.observation[3] += 2
    before, after = (trial(tmp_path, each, "adaptive")[1].squeeze() for each in (archive, altered))
    differs = (before != after).any("level")
    assert differs[:, 0].values.tolist() == [False] * 4 + [True] * 2
    assert differs[:, 1].values.tolist() == [False] * 3 + [True] * 3


def test_later_runs_and_the_scored_period_change_no_forecast(tmp_path):
    archive = invent(10)
    whole = trial(tmp_path, archive, *LEARNERS)[1]
    start = archive.indexes["init_time"][3].tz_localize("UTC")
    short = trial(tmp_path, archive.isel(init_time=slice(6)), *LEARNERS, score_from=start)[1]
    np.testing.assert_array_equal(short, whole[:, :6])


@pytest.mark.parametrize("delay_hours", [0, 5])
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
