import numpy as np
import pytest
import xarray as xr

from adaweather.errors import InputError
from models.method import BODY_LEVELS, LEVELS
from tests.workers.engine.weather import EXPERTS, Bench, assert_same, invent
from workers.engine import advance, replay


def delayed(folder, archive, delay, database=None, **product):
    bench = Bench.of(folder, archive, database, **product)
    with bench.editing() as document:
        next(iter(document["products"].values()))["truth"]["delay"] = delay
    return bench


@pytest.mark.parametrize(
    ("method", "delay", "shape"),
    [
        ("adaptive", "2d", (3, 4)),
        pytest.param("adaptive", "0h", (3, 4), marks=pytest.mark.long),
        pytest.param("adaptive", "0h", (20, 30), marks=pytest.mark.long),
        pytest.param("vtmos", "0h", (3, 4), marks=pytest.mark.long),
    ],
)
def test_replay_and_backtest_give_the_same_forecasts(tmp_path, small_tiles, method, delay, shape):
    archive = invent(8 if shape == (3, 4) else 6, every="12h", leads=(0, 24), shape=shape)
    archive.forecast_warm[2] = archive.observation[3, 0] = np.nan
    bench = delayed(tmp_path / "site", archive, delay, method=method)
    bench.run("replay")
    bench.run("backtest", "--out", tmp_path / "out", "--methods", method, "--save-quantiles")

    tested = xr.load_dataset(tmp_path / "out" / "quantiles.nc").forecast.sel(method=method)
    served = [bench.array(revision, "quantiles") for revision in bench.revisions()]
    body = np.array(served)[..., np.isin(LEVELS, BODY_LEVELS)]
    np.testing.assert_array_equal(body.swapaxes(2, 3).reshape(tested.shape), tested)


def test_late_truth_is_unknown_until_its_delay_has_passed(tmp_path, database_url):
    bench = delayed(tmp_path / "site", invent(), "6d", database_url)
    bench.run("replay")
    known = [bench.array(revision, "rounds_learned")[0][0] for revision in bench.revisions()]
    assert known == [0] * 7 + [1, 2, 3, 4, 5]


@pytest.mark.long
def test_stopping_and_going_on_changes_nothing(tmp_path, new_database, monkeypatch):
    whole, pieces = (delayed(tmp_path / n, invent(), "1d", new_database()) for n in ("a", "b"))
    whole.run("replay")
    monkeypatch.setattr(replay, "_WINDOW_RUNS", 3)
    monkeypatch.setattr(advance, "_BATCH_ROWS", 36)
    assert "Issued 5 runs" in pieces.run("replay", "--until", "2024-01-05")
    assert "Issued 7 runs" in pieces.run("replay")
    assert "Issued 0 runs and learned 0 rounds" in pieces.run("replay")
    assert_same(whole.issued(), pieces.issued())
    assert_same(whole.learned(), pieces.learned())


@pytest.mark.long
def test_ingesting_day_by_day_equals_a_replay(tmp_path):
    replayed, fed = (Bench.of(tmp_path / name, invent(4)) for name in ("a", "b"))
    replayed.run("replay")
    for day in range(4):
        fed.give_run(day)
        fed.give_truth(fed.archive.observation[day : day + 1])
    newest = [each for each in fed.revisions() if each.number == len(EXPERTS)]
    for one, other in zip(replayed.revisions(), newest, strict=True):
        np.testing.assert_array_equal(replayed.array(one, "quantiles")[1], fed.array(other, "quantiles")[1])


def test_a_replay_that_finds_nothing_says_so(lone_bench):
    said = lone_bench.run("replay", "--until", "2020-01-01")
    assert "nothing was found for sharp, warm, single, truth until 2020-01-01" in said
    with pytest.raises(InputError, match="lies after --until"):
        lone_bench.run("replay", "--from", "2024-01-05", "--until", "2024-01-02")
    assert "nothing" not in lone_bench.run("replay") + lone_bench.run("replay")
