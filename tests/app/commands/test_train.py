import shlex

import pandas as pd
import pytest
import torch

from adaweather.errors import InputError
from tests.commands import invoke
from workers.networks import training
from workers.networks.files import decode_network
from workers.simulator import simulate

torch.set_num_threads(1)
QUICK = ["--train-until", "2024-01-05", "--validate-from", "2024-01-02", "--epochs", "1"]


def run(*arguments):
    return invoke(*arguments).stdout


def card_of(path):
    return decode_network(path.read_bytes(), path.name)[0]


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    path = tmp_path_factory.mktemp("archive") / "my india.nc"
    simulate(path, days=8, resolution=8)
    return path


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.long
def test_the_suggested_backtest_scores_the_network_on_later_runs_only(archive, tmp_path):
    output = run("train", archive, "--network", "mowe", *QUICK)
    assert "simulated" in output
    assert [path.name for path in tmp_path.iterdir()] == ["my india-mowe.safetensors"]

    suggested = shlex.split(output.partition("To test it: adaweather ")[2].splitlines()[0])
    run(*suggested, "--methods", "mowe")
    scores = pd.read_csv("report/scores.csv").query("method == 'mowe'")
    assert set(scores.cases) == {3 * 5 * 4}
    with pytest.raises(InputError, match="cannot be scored"):
        run(*suggested, "--score-from", "2024-01-05")


@pytest.mark.long
def test_no_backtest_is_suggested_where_no_run_is_left(archive):
    assert "To test it" not in run("train", archive, *QUICK, "--train-until", "2024-02-01")


def test_the_options_reach_the_file(archive, tmp_path):
    options = ["--plain", "--seed", "7", "--no-record", "--validate-from", "2024-01-03", "--truth-delay", "1d"]
    run("train", archive, *QUICK, *options, "--out", "new/net")
    card = card_of(tmp_path / "new/net")
    assert (card.kind, card.size, card.settings.plain, card.settings.seed) == ("unet", "small", True, 7)
    assert (card.validate_from.day, card.observed_until.day) == (3, 5)
    assert not card.settings.record


@pytest.mark.long
def test_the_same_command_resumes_and_restart_discards(archive, tmp_path, monkeypatch):
    def interrupted(*options):
        with monkeypatch.context() as patch:
            patch.setattr(training, "encode_network", None)
            with pytest.raises(TypeError):
                run("train", archive, *QUICK, "--out", "net", *options)

    interrupted("--seed", "1")
    with pytest.raises(InputError, match="--restart"):
        run("train", archive, *QUICK, "--out", "net")
    interrupted("--restart")
    assert "Resuming after epoch 1" in run("train", archive, *QUICK, "--out", "net")
    assert [path.name for path in tmp_path.iterdir()] == ["net"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ([], "--train-until"),
        (["--train-until", "soon"], "'soon' is not a time"),
        ([*QUICK, "--validate-from", "2024-01-07"], "validation lies within the training period"),
        ([*QUICK, "--batch-size", "0"], "batch_size: .*greater than 0"),
        ([*QUICK, "--variable", "humidity"], "no variable 'humidity'"),
        ([*QUICK, "--out", "."], "is a folder"),
        ([*QUICK, "--activate"], "networks add"),
    ],
)
def test_a_mistake_is_explained_and_leaves_nothing(archive, tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        run("train", archive, *options)
    assert not list(tmp_path.iterdir())


def test_the_archive_is_never_overwritten(archive):
    with pytest.raises(InputError, match="would overwrite the archive"):
        run("train", archive, *QUICK, "--out", archive)


@pytest.mark.long
def test_on_real_rain_the_unet_beats_equal_weights_and_improves_vtmos(real_data):
    archive = real_data / "archives" / "india-rain-grid.nc"
    run("train", archive, "--train-until", "2009-12-31", "--out", "net", "--epochs", "1")
    run("backtest", archive, "--model", "net", "--methods", "equal,vtmos,unet,vtmos+unet", "--out", "report")
    crps = pd.read_csv("report/scores.csv", index_col="method").crps
    assert crps["unet"] < 0.8 * crps["equal"]
    assert crps["vtmos+unet"] < min(0.95 * crps["vtmos"], 1.03 * crps["unet"])
