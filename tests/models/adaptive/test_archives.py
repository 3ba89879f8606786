"""Whole backtests: on the real archives, beside the R packages' figures, and on a simulated one."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from adaweather.times import parse_time
from tests.guards import regression_guard
from tests.models.adaptive.feeds import temperatures
from workers.evaluation import Options, backtest

pytestmark = pytest.mark.long


def run(archive, methods=("adaptive",), score_from=None):
    return backtest(archive, Options(methods=methods, score_from=score_from and parse_time(score_from))).tables


def summarise(*arguments):
    return run(*arguments)["summary"].set_index("method")


def best_raw(summary):
    return summary.crps[summary.kind == "raw expert"].min()


@pytest.mark.parametrize(
    ("name", "score_from", "cases", "best_peer", "ensemble_mos"),
    [
        ("toulouse", "2019-05-01", 305, 0.653, 0.659),
        ("magdeburg", "2003-01-01", 2918, 0.918, 0.918),
        ("northwest", "2004-01-26", 9014, 1.776, 1.782),
    ],
)
def test_it_beats_the_peers_and_is_calibrated(real_data, name, score_from, cases, best_peer, ensemble_mos):
    summary = summarise(real_data / "archives" / f"{name}.nc", ("adaptive", "emos"), score_from)
    blend = summary.loc["adaptive"]
    assert blend.cases == cases
    assert summary.crps["emos"] < ensemble_mos
    assert blend.crps < 0.97 * min(best_peer, summary.crps["emos"])
    assert 0.78 < blend.coverage_80 < 0.82
    assert 0.96 < blend.coverage_98 < 0.995


@pytest.mark.parametrize("name", ["mediterranean-grid", "india-rain-grid"])
def test_it_beats_every_raw_expert_from_a_cold_start(real_data, name):
    summary = summarise(real_data / "archives" / f"{name}.nc", ("adaptive", "equal"))
    assert summary.crps["adaptive"] < 0.9 * min(best_raw(summary), summary.crps["equal"])


def test_the_chances_of_rain_are_reliable(real_data):
    options = Options(methods=("adaptive",), thresholds=(0.1, 10))
    tables = backtest(real_data / "archives" / "frankfurt-rain-leads.nc", options).tables
    assert tables["summary"].set_index("method").crps["adaptive"] < regression_guard(0.938, margin=0.002)
    bins = tables["reliability"].query("method == 'adaptive' and cases > 300")
    assert set(bins.threshold) == {0.1, 10}
    np.testing.assert_allclose(bins.forecast, bins.observed, atol=0.06)


def test_the_northwests_outliers_are_flagged(real_data):
    flagged = run(real_data / "archives" / "northwest.nc")["flagged"]
    assert flagged.observation.max() == pytest.approx(308.7, abs=0.1)
    assert len(flagged) < 30


def write_four_cycles(path, diurnal_bias):
    """Leads of 6 and 12 h. One expert has only the first, and the others' bias follows the hour of the day."""
    feed = temperatures(242, cells=6)
    times = pd.date_range("2024-01-01", periods=242, freq="6h")
    bias = diurnal_bias * np.cos(2 * np.pi * times.hour.to_numpy() / 24)[:, None, None]
    attributes = {"units": "K", "standard_name": "air_temperature"}
    variables = {"observation": (("time", "station"), feed.truth, attributes)}
    for name, members in feed.experts.items():
        leads = np.stack([(members + bias)[1:-1], (members + bias)[2:]], axis=1)
        if name == "good":
            leads[:, 1] = np.nan
        variables[f"forecast_{name}"] = (("init_time", "lead_time", f"member_{name}", "station"), leads, attributes)
    places = {name: ("station", 40.0 + np.arange(6)) for name in ("latitude", "longitude")}
    axes = {"time": times, "init_time": times[:-2], "lead_time": pd.to_timedelta([6, 12], "h")}
    xr.Dataset(variables, axes | places | {"station": list("abcdef")}).to_netcdf(path)
    return path


def test_each_of_four_daily_cycles_learns_its_own_bias_at_the_leads_on_offer(tmp_path):
    def crps(bias):
        scores = run(write_four_cycles(tmp_path / f"{bias}.nc", bias), score_from="2024-01-20")["scores"]
        return scores[scores.method == "adaptive"].set_index("lead_hours").crps[[6, 12]]

    level, diurnal = crps(0), crps(4)
    np.testing.assert_allclose(diurnal, level, rtol=0.03)
    assert level[6] < level[12] < 0.8
