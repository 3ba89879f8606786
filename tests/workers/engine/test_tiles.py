"""However the work is cut up, the results are the same."""

import numpy as np
import pytest

from tests.workers.engine.weather import Bench, assert_same, invent
from workers.engine.compute import tiles


@pytest.mark.parametrize(
    "flaw", ["gaps", pytest.param(None, marks=pytest.mark.long), pytest.param("strays", marks=pytest.mark.long)]
)
def test_tiles_change_no_result(tmp_path, monkeypatch, flaw):
    archive = invent(4, shape=(10, 13))
    if flaw:
        archive.forecast_sharp[1, :, :, :4] = np.nan if flaw == "gaps" else 9999
        archive.forecast_warm[2, 1] = archive.forecast_sharp[3, :, 0] = np.nan
    whole, cut = (Bench.of(tmp_path / name, archive) for name in ("whole", "cut"))
    said = whole.run("replay")
    monkeypatch.setattr(tiles, "TILE_BYTES", 2**16)
    assert cut.run("replay") == said.replace("whole", "cut")
    assert ("masked" in said) == (flaw == "strays")
    assert [each.inputs.keys() for each in whole.revisions()] == [each.inputs.keys() for each in cut.revisions()]
    assert_same(whole.issued(), cut.issued(), 1e-6)
    assert_same(whole.learned(), cut.learned(), 1e-5)


@pytest.mark.long
def test_what_was_stored_in_other_tiles_is_read_and_merged(tmp_path, monkeypatch):
    archive = invent(5, shape=(10, 13))
    steady, recut = (Bench.of(tmp_path / name, archive) for name in ("steady", "recut"))
    for bench, sizes in ((steady, [2**30] * 3), (recut, [2**18, 2**16, 2**17])):
        changed = bench.archive.observation[:1] + 1
        for size, until in zip(sizes, ("2024-01-02", "2024-01-04", "2024-02-01"), strict=True):
            monkeypatch.setattr(tiles, "TILE_BYTES", size)
            bench.run("replay", "--until", until)
            bench.give_truth(changed.where(changed.latitude > 21))
    assert_same(steady.issued(), recut.issued())
    assert_same(steady.learned(), recut.learned(), 1e-9)


@pytest.mark.long
def test_each_lead_of_a_run_learns_as_it_would_alone(tmp_path):
    """This holds for `vtmos`. The default method shares between leads when it issues."""
    archive = invent(6, leads=(1, 2, 24, 25, 60), shape=(1, 2))
    whole = Bench.of(tmp_path / "whole", archive, method="vtmos")
    whole.run("replay")
    for position, lead in enumerate((1, 2, 24, 25, 60)):
        alone = Bench.of(tmp_path / str(lead), archive, leads=[lead], method="vtmos")
        alone.run("replay")
        for one, other in zip(whole.revisions(), alone.revisions(), strict=True):
            np.testing.assert_array_equal(whole.array(one, "quantiles")[position], alone.array(other, "quantiles")[0])
        np.testing.assert_array_equal(whole.score_sums()[lead], alone.score_sums()[lead])
