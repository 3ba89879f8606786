from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from adaweather.errors import InputError
from tests.commands import invoke
from tests.workers.engine.weather import EXPERTS, invent
from tests.workers.evaluation.trials import at_stations, save, trial
from workers.evaluation.report import write_report

pytestmark = pytest.mark.long
ARCHIVE = invent(12, shape=(2, 3))
SEEN = 8


@pytest.fixture(scope="module")
def model(tmp_path_factory):
    archive = save(ARCHIVE, tmp_path_factory.mktemp("network"))
    file = archive.with_name("unet.safetensors")
    options = f"--network unet --train-until 2024-01-0{SEEN} --epochs 1 --size small".split()
    invoke("train", archive, *options, "--out", file)
    return file


@pytest.fixture(scope="module")
def tested(model):
    return trial(model.parent, ARCHIVE, "vtmos+unet", "unet", "adaptive", "equal", models=[model])


def test_the_network_is_absent_from_the_runs_that_it_was_trained_on_and_they_are_not_scored(tested):
    findings, quantiles = tested
    trust = findings.tables["weights"].query("component == 'unet'").pivot(index="init_time", columns="method").weight
    assert set(trust) == {"vtmos+unet", "unet", "adaptive"}
    assert (trust[:SEEN] == 0).all(axis=None)
    assert (trust[SEEN:] > 0).all(axis=None)
    is_equal_weights = (quantiles[1] == quantiles[3]).all(["lead_time", "level", "latitude", "longitude"])
    assert is_equal_weights.values.tolist() == [True] * SEEN + [False] * 4
    assert set(findings.scores.cases) == {4 * 6}


def test_the_networks_weight_resolves_into_the_raw_experts(tested, tmp_path):
    weights = tested[0].tables["weights"].set_index(["method", "init_time", "component"])
    np.testing.assert_allclose(weights.resolved_weight.groupby(["method", "init_time"]).sum(), 1, rtol=1e-5)
    last = weights.loc["vtmos+unet"].tail(4).droplevel("init_time")
    assert last.resolved_weight["unet"] == 0
    assert (last.resolved_weight > last.weight)[[*EXPERTS]].all()

    write_report(tested[0], tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "Trust in the network" in page
    assert "Weights resolved into the raw experts" in page


def test_what_would_flatter_the_network_or_cannot_use_it_is_refused(model, tmp_path):
    for archive, methods, options, message in [
        (ARCHIVE, ["unet"], {"score_from": datetime(2024, 1, SEEN, tzinfo=UTC)}, "Use --score-from 2024-01-09"),
        (ARCHIVE.isel(init_time=slice(SEEN)), ["unet"], {}, "no run is left"),
        (ARCHIVE, ["vtmos+mowe"], {}, "train --network mowe"),
        (ARCHIVE, ["unet"], {"models": [model, model]}, "a second unet"),
        (at_stations(ARCHIVE, "ab"), ["unet"], {}, "grid"),
    ]:
        with pytest.raises(InputError, match=message):
            trial(tmp_path, archive, *methods, **{"models": [model]} | options)


def test_a_network_that_knew_late_truth_early_is_pointed_out(model, tested, tmp_path):
    findings = trial(tmp_path, ARCHIVE, "unet", models=[model], truth_delay=timedelta(days=3))[0]
    assert "--truth-delay 3d" in findings.warnings[0]
    assert not tested[0].warnings
