"""Days and the variogram score, on simulated errors that last for hours."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from scipy.special import ndtri

from tests.workers.engine.weather import invent
from tests.workers.evaluation.trials import at_stations, save
from workers.evaluation import Options, backtest
from workers.evaluation.report import write_report


@pytest.mark.long
def test_learned_steps_give_calibrated_days_and_beat_both_extremes(tmp_path):
    archive = at_stations(invent(70, leads=range(1, 49), shape=(1, 4)), "abcd")[["observation", "forecast_sharp"]]
    noise = np.random.default_rng(0).normal(size=archive.observation.shape)
    archive["observation"].values = 290 + lfilter([np.sqrt(1 - 0.6**2)], [1, -0.6], noise, axis=0)
    members = archive.forecast_sharp.isel(member_sharp=[0] * 50).transpose(..., "member_sharp")
    archive = archive.drop_vars("forecast_sharp")
    archive["forecast_sharp"] = members.copy(data=np.broadcast_to(290 + ndtri(np.arange(0.01, 1, 0.02)), members.shape))
    start = pd.Timestamp("2024-01-15", tz="UTC").to_pydatetime()
    findings = backtest(save(archive, tmp_path), Options(methods=("equal",), score_from=start), tmp_path)
    days = pd.read_csv(tmp_path / "days.csv").set_index(["statistic", "steps"])
    assert set(days.cases) == {56 * 4}
    for statistic in ("minimum", "maximum", "mean"):
        assert days.crps[statistic].idxmin() == "learned"
        assert days.coverage_80[statistic, "learned"] == pytest.approx(0.8, abs=0.06)
    assert pd.read_csv(tmp_path / "variogram.csv").set_index("steps").variogram_score.idxmin() == "learned"
    write_report(findings, tmp_path / "report.html")
    assert f"{100 * days.coverage_80['mean', 'learned']:.1f}%" in (tmp_path / "report.html").read_text()
