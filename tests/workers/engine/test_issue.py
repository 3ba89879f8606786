from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import xarray as xr

from adaweather.times import now
from tests.services import PRODUCT
from tests.workers.engine.weather import EXPERTS, Bench, assert_same, invent
from workers.engine.ingest import offers
from workers.engine.ingest.staging import stage


def live_bench(tmp_path, database_url, deadline, **product):
    hour = now().replace(minute=0, second=0, microsecond=0, tzinfo=None)
    archive = invent(2, start=hour - timedelta(days=1, hours=2))
    return Bench.of(tmp_path / "site", archive, database_url, deadline=deadline, **product)


def test_a_run_waits_until_it_is_complete(tmp_path, database_url):
    bench = live_bench(tmp_path, database_url, "10h")
    assert "waits for single, until its deadline" in bench.give_run(1, ["sharp", "warm"])
    assert bench.revisions() == []

    before = now()
    bench.give_run(1, ["single"])
    (revision,) = bench.revisions()
    assert before <= revision.as_of <= revision.issued_at <= now()
    assert {name: each.address.leads for name, each in revision.inputs.items()} == dict.fromkeys(EXPERTS, (24, 48))


def test_a_run_waits_for_all_of_an_experts_members(tmp_path):
    bench = live_bench(tmp_path, None, "10h")
    bench.give_run(1, archive=bench.archive.isel(member_sharp=slice(3)))
    assert bench.revisions() == []


def test_past_its_deadline_a_run_goes_out_and_a_late_expert_revises_it(tmp_path, database_url):
    bench = live_bench(tmp_path, database_url, "1h", method="vtmos")  # Its weights are just one for each expert.
    bench.give_run(1, ["warm"])
    first = bench.issued()
    revision = bench.revisions()[0]
    assert tuple(revision.expected) == tuple(EXPERTS)
    assert bench.array(revision, "weights")[0][0].tolist() == [0, 1, 0]

    bench.give_run(1, ["sharp"])
    assert [each.number for each in bench.revisions()] == [1, 2]
    assert_same(first, {key: values for key, values in bench.issued().items() if key in first})
    assert bench.rounds()["revision"].tolist() == [2, 2]


def test_a_revision_from_after_the_valid_time_is_not_scored(tmp_path, database_url):
    bench = live_bench(tmp_path, database_url, "1h")
    bench.give_run(0, ["warm", "sharp"])
    assert bench.rounds()[["lead", "revision"]].tolist() == [(24, 1), (48, 2)]


@pytest.mark.long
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


@pytest.mark.long
def test_a_smaller_ensemble_is_counted_and_carries_nothing_over(lone_bench):
    lone_bench.run("replay", "--until", "2024-01-01")
    lone_bench.give_run(1, archive=lone_bench.archive.isel(member_sharp=slice(4)))
    revision = lone_bench.revisions()[-1]
    assert lone_bench.array(revision, "member_count")[0][0].tolist() == [4, 4, 1]
    given = lone_bench.archive.forecast_sharp[1, 0, :4, 0, 0]
    assert lone_bench.members(revision, "sharp")[0, 0].tolist() == sorted(given.values)


@pytest.mark.parametrize(
    "parts", [([0], [1, 2, 3, 4]), pytest.param(([1, 2, 3, 4], [0], [0], [3, 4]), marks=pytest.mark.long)]
)
def test_members_that_come_apart_join_each_other_once(lone_bench, parts):
    numbered = lone_bench.archive.assign_coords(member_sharp=range(5))
    for part in parts:
        lone_bench.give_run(0, ["sharp"], archive=numbered.isel(member_sharp=part))
    stored = lone_bench.members(lone_bench.revisions()[-1], "sharp")[0]
    assert stored[0].tolist() == sorted(numbered.forecast_sharp[0, 0, :, 0, 0].values)
    assert len(lone_bench.revisions()) == 2


@pytest.mark.long
def test_members_that_two_processes_store_at_once_are_all_kept(bench, monkeypatch):
    numbered = bench.archive.assign_coords(member_sharp=range(5))

    def stage_and_be_overtaken(*arguments):
        staged = stage(*arguments)
        monkeypatch.undo()
        bench.give_run(0, ["sharp"], archive=numbered.isel(member_sharp=[0]))
        return staged

    monkeypatch.setattr(offers, "stage", stage_and_be_overtaken)
    bench.give_run(0, ["sharp"], archive=numbered.isel(member_sharp=slice(1, 5)))
    assert bench.array(bench.revisions()[-1], "member_count")[0][0, 0] == 5


@pytest.mark.long
def test_members_that_come_one_by_one_are_all_kept_though_their_values_are_equal(lone_bench):
    numbered = lone_bench.archive.assign_coords(member_sharp=range(5))
    numbered.forecast_sharp[:] = np.reshape([280, 280, 280, 280, 285], (5, 1, 1))

    def give(member):
        lone_bench.give_run(0, ["sharp"], archive=numbered.isel(member_sharp=[member]))
        return lone_bench.members(lone_bench.revisions()[-1], "sharp")[0, 0].tolist()

    assert [give(member) for member in range(5)][-1] == [280, 280, 280, 280, 285]
    numbered.forecast_sharp[:, :, 4] = 280
    assert give(4) == [280] * 5


def test_changed_members_replace_their_namesakes_and_no_others(lone_bench):
    numbered = lone_bench.archive.assign_coords(member_sharp=range(5))
    lone_bench.give_run(0, ["sharp"], archive=numbered.isel(member_sharp=slice(4)))
    changed = numbered.assign(forecast_sharp=numbered.forecast_sharp.copy(data=numbered.forecast_sharp + 1))
    lone_bench.give_run(0, ["sharp"], changed.isel(member_sharp=[4, 3]))
    expected = [*numbered.forecast_sharp[0, 0, :3, 0, 0].values, *changed.forecast_sharp[0, 0, 3:, 0, 0].values]
    assert lone_bench.members(lone_bench.revisions()[-1], "sharp")[0, 0].tolist() == sorted(expected)


@pytest.mark.long
def test_leads_that_come_apart_make_one_run(lone_bench):
    for lead in (1, 0):
        lone_bench.give_run(0, archive=lone_bench.archive.isel(lead_time=[lead]))
    given = lone_bench.archive.forecast_sharp[0].values.reshape(2, 5, -1)
    np.testing.assert_array_equal(lone_bench.members(lone_bench.revisions()[-1], "sharp"), np.sort(given.mT))
    assert lone_bench.rounds()["lead"].tolist() == [24, 48]


def test_cells_that_a_new_file_lacks_keep_their_members(lone_bench):
    for half in (lone_bench.archive.latitude < 20.3, lone_bench.archive.latitude > 20.3):
        lone_bench.give_run(0, ["sharp"], archive=lone_bench.archive.where(half))
    assert (lone_bench.array(lone_bench.revisions()[-1], "member_count")[0][:, 0] == 5).all()


@pytest.mark.parametrize("shape", [(3, 4), pytest.param((30, 40), marks=pytest.mark.long)], ids=["chunks", "shards"])
def test_times_are_exact_and_plain_xarray_opens_the_arrays(tmp_path, database_url, shape):
    bench = Bench.of(tmp_path / "site", invent(2, every="6h", shape=shape), database_url)
    bench.run("replay")
    revision = bench.revisions()[-1]
    assert revision.init_time == datetime(2024, 1, 1, 6, tzinfo=UTC)

    ((path, first_row, _),) = revision.address.segments
    row = xr.open_zarr(f"{bench.settings.store.arrays}/{path}", chunks=None).isel(row=first_row + 1)
    assert (row.time.values, row.lead_time.item(), row.quantile_scale.units) == (
        np.datetime64("2024-01-01T06"),
        48,
        "K",
    )
    table = row.quantile_scale[:, 0] + row.quantile_scale[:, 1] * row.quantile_gaps.cumsum("level")
    np.testing.assert_array_equal(table.astype("f4"), bench.array(revision, "quantiles")[1])


def test_a_revision_of_many_leads_is_a_few_files_and_rows(tmp_path):
    bench = Bench.of(tmp_path, invent(1, leads=range(1, 169), shape=(1, 1)))
    bench.run("replay")
    assert len(bench.revisions()) == 1
    assert len(list(bench.store.objects.list(f"{PRODUCT}/issued"))) <= 20
    assert len(list(bench.store.objects.list(f"{PRODUCT}/scored"))) <= 10
