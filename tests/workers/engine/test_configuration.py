import numpy as np
import pytest

from adaweather.errors import InputError
from tests.services import PRODUCT
from tests.workers.engine.weather import assert_same


@pytest.fixture
def halfway(bench):
    bench.run("replay", "--until", "2024-01-08")
    return bench


@pytest.mark.parametrize("method", ["vtmos", "adaptive"])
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
    old, new = bench.revisions()[-1].steps
    assert bench.array(old, "rounds_learned")[0] == 11
    assert 0 < bench.array(new, "rounds_learned")[0] < 11
    assert (bench.array(old, "weights")[:, -1] > 0).all()


def test_a_removed_expert_is_absent_and_no_longer_expected(halfway):
    with halfway.editing() as document:
        del document["products"][PRODUCT]["experts"]["warm"]
    halfway.run("replay")
    step = halfway.revisions()[-1].steps[0]
    weights = halfway.array(step, "weights")
    assert step.expected == ("sharp", "single")
    assert not weights[:, 1].any()
    np.testing.assert_allclose(weights.sum(axis=1), 1, rtol=1e-6)
    assert halfway.array(step, "rounds_learned")[0] == 11


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"domain": {"bbox": [70, 20, 70.5, 20.5]}}, "another grid"),
        ({"variable": {"units": "degC"}}, "another variable"),
        ({"method": "emos"}, "another method"),
    ],
)
def test_a_change_that_voids_the_state_is_refused_with_the_way_forward(halfway, change, cause):
    before = halfway.learned()
    with halfway.editing() as document:
        document["products"][PRODUCT].update(change)
    with pytest.raises(InputError, match=f"{cause}.*new name"):
        halfway.run("replay")
    assert_same(before, halfway.learned())

    with halfway.editing() as document:
        document["products"]["second"] = document["products"].pop(PRODUCT)
    assert "second: Issued 12 runs" in halfway.run("replay")


def test_anything_may_change_while_nothing_is_stored(bench):
    bench.run("replay", "--until", "2020-01-01")
    with bench.editing() as document:
        document["products"][PRODUCT].update(domain={"bbox": [70, 20, 70.25, 20]}, method="equal")
    bench.run("replay")
    assert len(bench.array(bench.revisions()[-1].steps[0], "weights")) == 2


@pytest.mark.parametrize(
    ("method", "answer"), [("adaptiv", "Did you mean 'adaptive'"), ("hindsight", "cannot be served")]
)
def test_a_method_that_cannot_be_served_is_named(bench, method, answer):
    with bench.editing() as document:
        document["products"][PRODUCT]["method"] = method
    with pytest.raises(InputError, match=answer):
        bench.run("replay")
