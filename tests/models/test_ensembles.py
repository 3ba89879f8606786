import numpy as np
import pytest
from hypothesis import given

from models import ensembles
from models.losses import fold_absent
from models.method import LEVELS
from models.mixtures import issue_mixture
from models.simplex import moments
from tests.models.rounds import awkward_cases, case_of, cdfs_at, make_rounds


@given(awkward_cases)
def test_the_statistics_are_means_over_all_members_and_pairs(case):
    known = [each[~np.isnan(each)].astype(float) for each in case.members]
    errors = [abs(each - 0.5).mean() if len(each) else np.nan for each in known]
    distances = [[abs(x[:, None] - y).mean() if len(x) and len(y) else 0 for x in known] for y in known]
    np.testing.assert_allclose(ensembles.absolute_errors(case.members, np.array([0.5]))[0], errors)
    np.testing.assert_allclose(ensembles.distances(case.members)[0], distances, atol=1e-10)


@given(awkward_cases)
def test_quantiles_are_the_first_members_at_which_the_blend_reaches_their_level(case):
    size = len(case.members)
    weights, covariance = fold_absent(*moments(np.arange(size)[None], np.zeros((1, size, size)), 1), case.present)
    quantiles = ensembles.blend_quantiles(case.members, weights, covariance)[0]
    if not case.present.any():
        assert np.isnan(quantiles).all()
        return
    steps = np.unique(np.concatenate(case.members, axis=1))
    cdfs = cdfs_at([each[0] for each in case.members], steps := steps[~np.isnan(steps)])
    blend = 0.5 + (weights[0] @ cdfs - 0.5) / (1 + 4 * np.einsum("iy,ij,jy->y", cdfs, covariance[0], cdfs))
    assert (np.diff(blend, prepend=0) >= 0).all()
    assert blend[-1] == pytest.approx(1)
    np.testing.assert_array_equal(quantiles, steps[np.searchsorted(blend, LEVELS - 1e-6)])


def test_each_level_is_reached_by_the_step_that_ends_on_it():
    quantiles = issue_mixture(case_of(np.arange(1, 10_001)), np.ones(1)).quantiles
    np.testing.assert_allclose(quantiles[0], 10_000 * LEVELS)


def test_blocks_of_cells_join_without_a_seam():
    [(case, _)] = make_rounds(1, cells=150, sizes=(900, 100), gaps=0.1)
    alone = [ensembles.distances(tuple(each[[cell]] for each in case.members))[0] for cell in range(case.rows)]
    np.testing.assert_array_equal(ensembles.distances(case.members), alone)
