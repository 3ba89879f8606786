import numpy as np
import pandas as pd
import pytest

from adaweather.errors import InputError
from tests.workers.engine.weather import invent
from tests.workers.evaluation.trials import at_stations, observed, station_table, trial


@pytest.mark.long
def test_leaving_experts_out_equals_a_backtest_without_them(tmp_path):
    archive = invent(10)
    findings = trial(tmp_path, archive, "vtmos", leave_out=True)[0]
    table = findings.tables["leave_out"].set_index("without")
    assert len(table) == 6
    assert set(findings.summary.method) == {"vtmos", "sharp", "warm", "single"}
    for without in ("sharp", "sharp and single"):
        fewer = archive.drop_vars([f"forecast_{name}" for name in without.split(" and ")])
        alone = trial(tmp_path, fewer, "vtmos")[0].summary.set_index("method").crps["vtmos"]
        assert table.crps[without] == pytest.approx(alone)
        assert 0 < table.loss_low[without] < table.loss_percent[without] < table.loss_high[without]


@pytest.mark.long
def test_more_samples_come_closer_to_the_integral_and_so_does_the_moment_solver(tmp_path):
    table = trial(tmp_path, invent(10), "equal", sensitivity=True)[0].tables["sensitivity"]
    errors = table.set_index(table.samples.fillna(0)).cdf_rmse
    assert errors[100] > errors[4000] > 0
    assert errors[100] > errors[0] > 0


def test_stations_get_the_forecast_of_their_cell_and_teach_it_nothing(tmp_path):
    archive = invent(6)
    file = station_table(archive, tmp_path / "stations.csv", [(2, 3), (0, 1)], offset=1)
    table = pd.read_csv(file)
    pd.concat([table, table[table.station == "S0"].assign(station="far", latitude=50)]).to_csv(file, index=False)
    findings, quantiles = trial(tmp_path, archive, "vtmos", stations=file)

    cells = findings.tables["station_cells"].set_index("station")
    errors = abs(archive.forecast_single - observed(archive) - 1)
    assert cells.cases.to_dict() == {"S0": 12, "S1": 12, "far": 0}
    np.testing.assert_allclose(
        cells.crps_single[["S0", "S1"]], [errors[..., 2, 3].mean(), errors[..., 0, 1].mean()], 1e-4
    )
    np.testing.assert_array_equal(quantiles, trial(tmp_path, archive, "vtmos")[1])


def test_stations_that_cannot_verify_the_grid_are_refused(tmp_path):
    archive = invent(3)
    late = station_table(invent(3, start="2030-01-01"), tmp_path / "late.csv", [(0, 0)])
    far = station_table(archive.assign_coords(latitude=[50, 51, 52]), tmp_path / "far.csv", [(0, 0)])
    for subject, file, message in [
        (archive, late, "Check its dates"),
        (archive, far, "lies on the grid"),
        (archive, tmp_path / "absent.csv", "no such file"),
        (at_stations(archive, "ab"), late, "at stations already"),
    ]:
        with pytest.raises(InputError, match=message):
            trial(tmp_path, subject, "equal", stations=file)
