"""Past runs that are handed over one expert after another, when their truth is there already."""

import pytest

from adaweather.score_sums import expert_sums
from adaweather.times import now
from tests.services import PRODUCT
from tests.workers.engine.weather import EXPERTS, Bench, assert_same, invent
from workers.engine.advance import advance
from workers.engine.opening import open_contexts
from workers.engine.plan.clock import PATIENCE, Clock


def cases(bench):
    return [sums.cases for sums in expert_sums(bench.score_sums()[24], list(EXPERTS)).values()]


@pytest.mark.long
def test_truth_and_then_each_experts_history_equal_a_replay(tmp_path, database_url):
    archive = invent(5)
    archive.forecast_warm[1] = float("nan")
    fed = Bench.of(tmp_path / "fed", archive, database_url)
    fed.give_truth(archive.observation)
    for expert in EXPERTS:
        fed.run("ingest", "forecast", "--expert", expert, fed.folder / "archive.nc")
    replayed = Bench.of(tmp_path / "replayed", archive)
    replayed.run("replay")
    assert_same(replayed.learned(), fed.learned())


@pytest.mark.parametrize("day", [1, 4], ids=["in a gap", "the newest"])
@pytest.mark.long
def test_a_run_that_comes_after_its_truth_is_scored_with_all_of_its_experts(tmp_path, day):
    archive = invent(5)
    bench = Bench.of(tmp_path / "site", archive.drop_isel(init_time=day))
    bench.run("replay")
    assert "learned 2 rounds" in bench.give_run(day, archive=archive)
    assert cases(bench) == [5 * 12] * 3


def test_scoring_waits_for_a_while_or_until_truth_is_handed_over(lone_bench):
    truth = lone_bench.archive.observation
    lone_bench.give_truth(truth)
    assert "Scoring 2 rounds waits" in lone_bench.give_run(0, ["warm"])
    with open_contexts(lone_bench.settings) as contexts:
        assert [advance(contexts[PRODUCT], Clock(time)).rounds for time in (now(), now() + PATIENCE)] == [0, 2]

    assert "learned 0 rounds" in lone_bench.give_run(1, ["warm"])
    assert "learned 2 rounds" in lone_bench.give_truth(truth)
    assert cases(lone_bench) == [0, 2 * 12, 0]
