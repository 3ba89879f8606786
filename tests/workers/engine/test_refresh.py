from datetime import timedelta

import numpy as np
import pytest
import xarray as xr

from adaweather.score_sums import blend_sums
from adaweather.times import now
from tests.workers.engine.weather import Bench, assert_same, invent
from workers.engine.ingest import plausibility

LEADS = range(1, 31)


def hourly(folder, **product):
    """Replayed up to the start of its last run, which was 5 hours and some minutes ago."""
    last = now().replace(minute=0, second=0, microsecond=0, tzinfo=None) - timedelta(hours=5)
    archive = invent(6, start=last - timedelta(days=5), leads=LEADS, shape=(1, 1))
    bench = Bench.of(folder, archive, truth={}, **product)
    bench.give_truth(archive.observation.sel(time=slice(last)))
    bench.run("replay")
    return bench, archive.observation.sel(time=slice(last + timedelta(hours=1), None))


def test_an_observation_revises_the_hours_ahead_and_keeps_the_others(tmp_path):
    bench, coming = hourly(tmp_path, refresh=True)
    started = now()
    assert "Refreshed the newest run" in bench.give_truth(coming[:5] + 3)
    first, refreshed = bench.revisions()[-2:]
    assert (first.refreshed, refreshed.refreshed, refreshed.number, refreshed.leads) == (False, True, 2, tuple(LEADS))
    assert started <= refreshed.as_of <= now()

    passed = (refreshed.as_of - refreshed.init_time) // timedelta(hours=1)
    before, after = bench.array(first, "quantiles"), bench.array(refreshed, "quantiles")
    np.testing.assert_array_equal(before[:passed], after[:passed])
    assert after[passed].mean() > before[passed].mean() + 0.1
    assert "Refreshed" not in bench.give_truth(coming[:5] + 3)


@pytest.mark.long
def test_refreshes_are_scored_apart_and_flatter_nothing(tmp_path, monkeypatch):
    (plain, coming), (refreshing, _) = hourly(tmp_path / "plain"), hourly(tmp_path / "refreshing", refresh=True)
    monkeypatch.setattr(plausibility, "now", lambda: now() + timedelta(days=2))
    for bench in (plain, refreshing):
        bench.give_truth(coming[:5])
        bench.give_truth(coming)
    assert not any(each.refreshed for each in plain.revisions())
    assert not plain.score_sums(refreshes=True)
    assert_same(plain.learned(), refreshing.learned())
    scored = refreshing.score_sums(refreshes=True)
    assert {hours: blend_sums(sums).cases for hours, sums in scored.items()} == dict.fromkeys(range(1, 25), 1)


@pytest.mark.long
def test_a_backtest_saves_the_last_run_as_it_was_issued_though_the_product_refreshes(tmp_path):
    archive = invent(3, leads=(6, 12), shape=(1, 1)).isel(time=slice(-1))
    saved = []
    for refresh in (False, True):
        bench = Bench.of(tmp_path / str(refresh), archive, refresh=refresh)
        bench.run("backtest", "--out", bench.folder / "out", "--methods", "adaptive", "--save-quantiles")
        saved.append(xr.load_dataset(bench.folder / "out" / "quantiles.nc").forecast)
    np.testing.assert_array_equal(*saved)
