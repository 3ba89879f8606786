import numpy as np
import pytest

from adaweather.errors import InputError
from tests.services import PRODUCT
from tests.workers.engine.weather import Bench, assert_same, invent


@pytest.mark.parametrize("method", ["adaptive", pytest.param("vtmos", marks=pytest.mark.long)])
def test_an_expert_and_a_lead_can_join_and_the_state_is_kept(bench, method):
    with bench.editing() as document:
        product = document["products"][PRODUCT]
        single = product["experts"].pop("single")
        product.update(leads=[24], method=method)
    bench.run("replay", "--until", "2024-01-08")
    before = bench.issued()
    with bench.editing() as document:
        document["products"][PRODUCT]["experts"]["single"] = single
        document["products"][PRODUCT]["leads"] = [24, 48]
    bench.run("replay")

    assert_same(before, {key: values for key, values in bench.issued().items() if key in before})
    old, new = bench.array(bench.revisions()[-1], "rounds_learned")[:, 0]
    assert 0 < new < old == 11
    assert (bench.array(bench.revisions()[-1], "weights")[0, :, -1] > 0).all()


def test_a_removed_expert_is_absent_and_no_longer_expected(vtmos_bench):
    bench = vtmos_bench
    bench.run("replay", "--until", "2024-01-08")
    with bench.editing() as document:
        del document["products"][PRODUCT]["experts"]["warm"]
    bench.run("replay")
    revision = bench.revisions()[-1]
    weights = bench.array(revision, "weights")[0]
    assert tuple(revision.expected) == ("sharp", "single")
    assert not weights[:, 1].any()
    np.testing.assert_allclose(weights.sum(axis=1), 1, rtol=1e-6)
    assert bench.array(revision, "rounds_learned")[0][0] == 11


@pytest.mark.long
def test_a_cycle_that_joins_learns_from_history_as_if_it_had_always_been_there(tmp_path, database_url):
    archive = invent(8, every="12h")
    joined, whole = Bench.of(tmp_path / "a", archive, database_url, cycles=[0]), Bench.of(tmp_path / "b", archive)
    joined.run("replay")
    with joined.editing() as document:
        document["products"][PRODUCT]["cycles"] = [0, 12]
    joined.run("replay")
    whole.run("replay")
    assert_same(whole.issued(), joined.issued())


def test_a_product_outlives_the_file_that_lent_it_its_cells(lone_bench):
    lone_bench.run("replay", "--until", "2024-01-02")
    (lone_bench.folder / "archive.nc").unlink()
    assert "Issued 1 run " in lone_bench.give_run(2, ["warm"])


def test_a_broken_product_is_named_and_the_others_are_replayed(lone_bench):
    with lone_bench.editing() as document:
        sound = document["products"][PRODUCT]
        document["products"] = {"broken": sound | {"domain": {"like": "gone.nc"}}, PRODUCT: sound}
    with pytest.raises(InputError, match=r"broken: domain\.like"):
        lone_bench.run("replay")
    assert len(lone_bench.revisions()) == 12


@pytest.mark.long
def test_another_variable_is_refused_with_the_way_forward(lone_bench):
    lone_bench.run("replay", "--until", "2024-01-03")
    before = lone_bench.learned()
    with lone_bench.editing() as document:
        document["products"][PRODUCT]["variable"] = {"units": "degC"}
    with pytest.raises(InputError, match=r"another variable.*new name"):
        lone_bench.run("replay")
    assert_same(before, lone_bench.learned())

    with lone_bench.editing() as document:
        document["products"]["second"] = document["products"].pop(PRODUCT)
    assert "second: Issued 12 runs" in lone_bench.run("replay")


def test_anything_may_change_while_nothing_is_stored(bench):
    bench.run("replay", "--until", "2020-01-01")
    with bench.editing() as document:
        document["products"][PRODUCT].update(domain={"bbox": [70, 20, 70.25, 20]}, method="equal")
    bench.run("replay")
    assert len(bench.array(bench.revisions()[-1], "weights")[0]) == 2


@pytest.mark.parametrize(
    ("method", "answer"), [("adaptiv", "Did you mean 'adaptive'"), ("hindsight", "cannot be served")]
)
def test_a_method_that_cannot_be_served_is_named(lone_bench, method, answer):
    with lone_bench.editing() as document:
        document["products"][PRODUCT]["method"] = method
    with pytest.raises(InputError, match=answer):
        lone_bench.run("replay")


@pytest.mark.long
def test_a_method_that_changes_before_any_truth_is_not_handed_the_others_forecasts(tmp_path):
    archive = invent(2)
    changed = Bench.of(tmp_path / "changed", archive, truth={}, method="vtmos")
    steady = Bench.of(tmp_path / "steady", archive, truth={}, method="adaptive")
    changed.run("replay")
    with changed.editing() as document:
        document["products"][PRODUCT]["method"] = "adaptive"
    for bench in (changed, steady):
        bench.run("replay")
        bench.give_truth(archive.observation)
    assert_same(steady.learned(), changed.learned())
