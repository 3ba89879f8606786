from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import xarray as xr

from adaweather.times import now
from tests.workers.engine.weather import EXPERTS, Bench, assert_same, invent
from workers.engine import intake
from workers.engine.ingest import stage


def live_bench(tmp_path, database_url, deadline):
    hour = now().replace(minute=0, second=0, microsecond=0, tzinfo=None)
    return Bench.of(
        tmp_path / "site", invent(2, start=hour - timedelta(days=1, hours=2)), database_url, deadline=deadline
    )


def test_a_run_waits_until_it_is_complete(tmp_path, database_url):
    bench = live_bench(tmp_path, database_url, "10h")
    assert "waits for single, until its deadline" in bench.give_run(1, ["sharp", "warm"])
    assert bench.revisions() == []

    before = now()
    bench.give_run(1, ["single"])
    (revision,) = bench.revisions()
    assert before <= revision.as_of <= revision.issued_at <= now()
    assert [set(step.inputs) for step in revision.steps] == [set(EXPERTS)] * 2


def test_a_run_waits_for_all_of_an_experts_members(tmp_path):
    bench = live_bench(tmp_path, None, "10h")
    bench.give_run(1, archive=bench.archive.isel(member_sharp=slice(3)))
    assert bench.revisions() == []


def test_past_its_deadline_a_run_goes_out_and_a_late_expert_revises_it(tmp_path, database_url):
    bench = live_bench(tmp_path, database_url, "1h")
    bench.give_run(1, ["warm"])
    first = bench.issued()
    step = bench.revisions()[0].steps[0]
    assert step.expected == tuple(EXPERTS)
    assert bench.array(step, "weights")[0].tolist() == [0, 1, 0]

    bench.give_run(1, ["sharp"])
    assert [each.number for each in bench.revisions()] == [1, 2]
    assert_same(first, {key: values for key, values in bench.issued().items() if key in first})
    assert [each.revision for each in bench.rounds()] == [2, 2]


def test_a_revision_from_after_the_valid_time_is_not_scored(tmp_path, database_url):
    bench = live_bench(tmp_path, database_url, "1h")
    bench.give_run(0, ["warm", "sharp"])
    assert [(each.lead_hours, each.revision) for each in bench.rounds()] == [(24, 1), (48, 2)]


def test_a_run_from_the_future_is_remarked_on(tmp_path):
    bench = Bench.of(tmp_path, invent(2, start="2124-01-01"))
    assert "sharp: 2124-01-01T00:00:00Z lies in the future" in bench.give_run(0, ["sharp"])


def test_the_same_run_again_changes_nothing(bench):
    bench.give_run(0, ["sharp"])
    before = bench.issued()
    assert "0 new or changed" in bench.give_run(0, ["sharp"])
    assert_same(before, bench.issued())


def test_a_run_that_is_over_stays_as_it_was_issued(bench):
    bench.run("replay")
    before = bench.issued()
    said = bench.give_run(0, ["warm"], archive=invent(seed=1))
    assert "Left 1 past run as issued" in said
    assert_same(before, bench.issued())


def test_a_smaller_ensemble_is_counted_and_carries_nothing_over(lone_bench):
    lone_bench.run("replay", "--until", "2024-01-01")
    lone_bench.give_run(1, archive=lone_bench.archive.isel(member_sharp=slice(4)))
    step = lone_bench.revisions()[-1].steps[0]
    assert lone_bench.array(step, "member_count")[0].tolist() == [4, 4, 1]
    given = lone_bench.archive.forecast_sharp[1, 0, :4, 0, 0]
    assert lone_bench.store.arrays.read(step.inputs["sharp"], "members")[0].tolist() == sorted(given.values)


@pytest.mark.parametrize("parts", [([0], [1, 2, 3, 4]), ([1, 2, 3, 4], [0], [0], [3, 4])])
def test_members_that_come_apart_join_each_other_once(lone_bench, parts):
    numbered = lone_bench.archive.assign_coords(member_sharp=range(5))
    for part in parts:
        lone_bench.give_run(0, ["sharp"], archive=numbered.isel(member_sharp=part))
    stored = lone_bench.store.arrays.read(lone_bench.revisions()[-1].steps[0].inputs["sharp"], "members")
    assert stored[0].tolist() == sorted(numbered.forecast_sharp[0, 0, :, 0, 0].values)
    assert len(lone_bench.revisions()) == 2


def test_members_that_two_processes_store_at_once_are_all_kept(bench, monkeypatch):
    numbered = bench.archive.assign_coords(member_sharp=range(5))

    def stage_and_be_overtaken(*arguments):
        staged = stage(*arguments)
        monkeypatch.undo()
        bench.give_run(0, ["sharp"], archive=numbered.isel(member_sharp=[0]))
        return staged

    monkeypatch.setattr(intake, "stage", stage_and_be_overtaken)
    bench.give_run(0, ["sharp"], archive=numbered.isel(member_sharp=slice(1, 5)))
    assert bench.array(bench.revisions()[-1].steps[0], "member_count")[0, 0] == 5


def test_a_changed_part_replaces_the_ensemble_and_says_so(lone_bench):
    numbered = lone_bench.archive.assign_coords(member_sharp=range(5))
    lone_bench.give_run(0, ["sharp"], archive=numbered)
    changed = numbered.assign(forecast_sharp=numbered.forecast_sharp.copy(data=numbered.forecast_sharp + 1))
    assert "2 changed members replace all 5" in lone_bench.give_run(0, ["sharp"], changed.isel(member_sharp=[0, 1]))
    assert lone_bench.array(lone_bench.revisions()[-1].steps[0], "member_count")[0, 0] == 2


def test_cells_that_a_new_file_lacks_keep_their_members(lone_bench):
    for half in (lone_bench.archive.latitude < 20.3, lone_bench.archive.latitude > 20.3):
        lone_bench.give_run(0, ["sharp"], archive=lone_bench.archive.where(half))
    assert (lone_bench.array(lone_bench.revisions()[-1].steps[0], "member_count")[:, 0] == 5).all()


def test_times_are_exact_and_plain_xarray_opens_the_arrays(tmp_path, database_url):
    bench = Bench.of(tmp_path / "site", invent(2, every="6h"), database_url)
    bench.run("replay")
    step = bench.revisions()[-1].steps[1]
    assert step.init_time == datetime(2024, 1, 1, 6, tzinfo=UTC)

    row = xr.open_zarr(f"{bench.settings.store.arrays}/{step.address.path}", chunks=None).isel(row=step.address.row)
    assert (row.time.values, row.lead_time.item(), row.quantiles.units) == (np.datetime64("2024-01-01T06"), 48, "K")
    np.testing.assert_array_equal(row.quantiles, bench.array(step, "quantiles"))
