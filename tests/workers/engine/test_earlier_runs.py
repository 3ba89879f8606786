"""An expert whose run is late, or that has other cycles, stands in with its newest earlier run."""

from datetime import timedelta

import numpy as np
import pytest

from tests.services import PRODUCT
from tests.workers.engine.weather import Bench, invent


def site(folder, archive, **product):
    bench = Bench.of(folder, archive, leads=[12, 24], **product)
    with bench.editing() as document:
        for expert in document["products"][PRODUCT]["experts"].values():
            expert.pop("leads", None)
    return bench


def ages(bench, expert):
    """In hours, for each run."""
    given = [(each.init_time, each.inputs.get(expert)) for each in bench.revisions()]
    return [own and (time - own.init_time) // timedelta(hours=1) for time, own in given]


@pytest.mark.parametrize(("product", "expected"), [({}, [0, None, None, 0]), ({"max_age": "24h"}, [0, 24, None, 0])])
def test_an_earlier_run_stands_in_up_to_the_age_that_is_set(tmp_path, product, expected):
    archive = invent(4, leads=(12, 24, 36, 48, 60, 72))
    archive.forecast_warm[1:3] = np.nan
    bench = site(tmp_path, archive, **product)
    bench.run("replay")
    assert ages(bench, "warm") == expected


def test_an_expert_of_another_cycle_gives_its_forecast_for_the_same_valid_time(tmp_path):
    archive = invent(6, every="12h", leads=(12, 24, 36))
    archive.forecast_warm[::2] = np.nan
    bench = site(tmp_path, archive, cycles=[0], max_age="12h")
    bench.run("replay")
    assert ages(bench, "warm") == [None, 12, 12, 12]
    given = archive.forecast_warm[1, 1:].values.reshape(2, 4, -1)
    np.testing.assert_array_equal(bench.members(bench.revisions()[1], "warm"), np.sort(given.mT))
    assert "Issued 0 runs" in bench.run("replay")


@pytest.mark.long
def test_the_experts_own_run_takes_over_when_it_comes(tmp_path):
    bench = site(tmp_path, invent(2, leads=(12, 24, 36, 48)), max_age="1d", truth={})
    bench.give_run(0, ["warm"])
    bench.give_run(1, ["sharp"])
    bench.give_run(1, ["warm"])
    assert ages(bench, "warm") == [0, 24, 0]
