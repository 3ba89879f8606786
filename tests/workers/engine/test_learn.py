import numpy as np
import pytest
import scoringrules

from adaweather.errors import InputError
from adaweather.score_sums import blend_sums, expert_sums
from models.method import LEVELS, make_case
from tests.services import PRODUCT
from tests.workers.engine.weather import EXPERTS, Bench, assert_same, invent
from workers.engine import advance
from workers.engine.compute.scoring import score_rounds
from workers.engine.ingest import offers


@pytest.fixture
def pair(tmp_path, new_database):
    """Two sites that have issued the same runs, and have seen no truth."""
    archive = invent(3)
    benches = [Bench.of(tmp_path / name, archive, new_database(), truth={}) for name in ("one", "other")]
    for bench in benches:
        bench.run("replay")
    return benches


def test_truth_moves_the_weights_toward_the_best_expert(vtmos_bench):
    bench = vtmos_bench
    bench.run("replay")
    first, last = (bench.revisions()[index] for index in (0, -1))
    np.testing.assert_allclose(bench.array(first, "weights"), 1 / 3, atol=1e-3)
    assert (bench.array(last, "weights")[0, :, 0] > 0.5).all()
    assert (bench.array(first, "rounds_learned")[0, 0], bench.array(last, "rounds_learned")[0, 0]) == (0, 11)


def test_an_observation_sent_twice_and_then_corrected_counts_once(pair):
    corrected, direct = pair
    truth = direct.archive.observation
    direct.give_truth(truth)
    corrected.give_truth(truth + 2)
    assert "learned 0 rounds" in corrected.give_truth(truth + 2)
    corrected.give_truth(truth)
    assert_same(direct.learned(), corrected.learned(), 1e-5)


@pytest.mark.long
def test_truth_may_come_in_parts_and_out_of_order(pair):
    piecemeal, direct = pair
    truth = direct.archive.observation
    direct.give_truth(truth)
    piecemeal.give_truth(truth[2:])
    piecemeal.give_truth(truth[:2].where(truth.latitude > 20))
    piecemeal.give_truth(truth[:2].where(truth.latitude == 20))
    assert_same(direct.learned(), piecemeal.learned(), 1e-5)


@pytest.mark.long
def test_a_correction_may_come_together_with_the_next_observation(pair):
    corrected, direct = pair
    truth = direct.archive.observation
    direct.give_truth(truth)
    corrected.give_truth(truth[:1] + 2)
    corrected.give_truth(truth)
    assert_same(direct.learned(), corrected.learned(), 1e-5)


@pytest.mark.long
def test_a_correction_that_comes_while_its_round_is_being_learned_is_not_lost(pair, monkeypatch):
    corrected, direct = pair
    truth, compute = direct.archive.observation, advance._carry_out
    direct.give_truth(truth)

    def compute_and_be_overtaken(context, *arguments):
        compute(context, *arguments)
        monkeypatch.undo()
        offers.take_files(context, "truth", [corrected.save(truth.to_dataset())])

    monkeypatch.setattr(advance, "_carry_out", compute_and_be_overtaken)
    corrected.give_truth(truth + 2)
    assert_same(direct.learned(), corrected.learned(), 1e-5)


def test_an_observation_counts_as_an_outlier_until_it_is_itself_corrected(tmp_path):
    archive = invent(8, leads=(24,))
    right = archive.observation[-1:].copy()
    archive.observation[-1, 0, 0] += 35
    bench = Bench.of(tmp_path, archive)
    bench.run("replay")
    counts = [blend_sums(bench.score_sums()[24]).outliers]
    for correction in (right.where(right.latitude > 20) + 0.1, right):
        bench.give_truth(correction)
        counts.append(blend_sums(bench.score_sums()[24]).outliers)
    assert counts == [1, 1, 0]


def test_truth_that_comes_after_the_window_says_that_it_changes_nothing(bench):
    with bench.editing() as document:
        document["retention"] = {"corrections": "3d"}
    bench.run("replay")
    bench.run("prune")
    before = bench.learned()
    assert "2 valid times, up to 2024-01-03T00:00:00Z, came after" in bench.give_truth(
        bench.archive.observation[:2] + 1
    )
    assert_same(before, bench.learned())


@pytest.mark.long
def test_a_correction_outlasts_its_file_and_a_new_lead(tmp_path):
    bench = Bench.of(tmp_path / "site", invent(3), leads=[24])
    truth = bench.archive.observation
    correction = bench.folder / "inbox" / "truth" / "correction.nc"
    truth[:1].copy(data=truth[:1] + 2).to_netcdf(correction)
    bench.run("replay")
    bench.give_truth(truth[1:2] + 2)
    before = bench.learned()[24]

    correction.unlink()
    with bench.editing() as document:
        document["products"][PRODUCT]["leads"] = [24, 48]
    bench.run("replay")
    np.testing.assert_array_equal(before, bench.learned()[24])


def test_a_lost_state_is_an_error_and_no_reason_to_try_for_ever(lone_bench):
    lone_bench.run("replay", "--until", "2024-01-03")
    lone_bench.store.objects.delete(f"{PRODUCT}/state")
    with pytest.raises(InputError, match=r"Cannot read .*/state/"):
        lone_bench.run("replay")


@pytest.mark.long
def test_scores_are_those_of_the_served_table_and_of_the_raw_members(tmp_path, small_tiles):
    archive = invent(1, leads=(24,), shape=(70, 60))
    archive.observation[0, 0, 0] = np.nan
    # This place's patch lies across the border of two tiles.
    bench = Bench.of(tmp_path / "site", archive, places={"Border": [37.0, 74.0]})
    bench.run("replay")
    cell = 68 * 60 + 16
    own, patch, whole = bench.score_sums(cell)[24], bench.score_sums(cell, patch=True)[24], bench.score_sums()[24]

    observed = archive.observation.values[0]
    raw = scoringrules.crps_ensemble(observed, archive.forecast_warm.values[0, 0], 0, estimator="nrg", backend="numpy")
    assert (blend_sums(own).cases, blend_sums(patch).cases, blend_sums(whole).cases) == (1, 20, 4199)
    for sums, expected in ((own, raw[68, 16]), (patch, raw[66:, 14:19].sum()), (whole, np.nansum(raw))):
        assert expert_sums(sums, list(EXPERTS))["warm"].crps == pytest.approx(expected, rel=1e-4)
    table = bench.array(bench.revisions()[0], "quantiles")[0][cell, 3:-3]
    served = scoringrules.crps_ensemble(observed[68, 16], table, estimator="nrg", backend="numpy")
    assert blend_sums(own).crps == pytest.approx(served, rel=0.03)


@pytest.mark.parametrize(
    ("table", "observed", "inside_80", "inside_98"),
    [
        (LEVELS, [0.009, 0.011, 0.099, 0.101], [0, 0, 0, 1], [0, 1, 1, 1]),
        (LEVELS, [0.991, 0.989, 0.901, 0.899], [0, 0, 0, 1], [0, 1, 1, 1]),
        (np.maximum(LEVELS - 0.5, 0), [0], [1], [1]),
        (np.minimum(200 * LEVELS, 100), [100], [1], [1]),
    ],
    ids=["low", "high", "dry", "overcast"],
)
def test_a_range_covers_what_lies_between_its_quantiles_or_on_them(table, observed, inside_80, inside_98):
    zeros = np.zeros(len(observed))
    case, tables = make_case([zeros[:, None].astype("f4")], zeros), np.tile(table, (len(zeros), 1)).astype("f4")
    sums = blend_sums(score_rounds(case, tables, np.array(observed, "f4"), zeros, None))
    assert (sums.inside_80.tolist(), sums.inside_98.tolist()) == (inside_80, inside_98)
