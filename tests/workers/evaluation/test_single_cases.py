"""The scores of single cases, against sums over all pairs of members."""

import numpy as np
import pytest

from adaweather.variable import USUAL_VARIABLES, Variable
from models.method import LEVELS, make_case
from workers.evaluation.scoring.cases import RoundRows, score_cases
from workers.evaluation.scoring.ranks import INTERVALS
from workers.evaluation.scoring.scope import ScoringScope

VARIABLES = USUAL_VARIABLES | {"load": Variable(name="load", maximum=19.7), "sea": Variable(name="sea", minimum=-1.8)}


def score(variable, members, tables, observation, thresholds=()):
    names = (tuple(map(str, range(len(each)))) for each in (tables, members))
    scope = ScoringScope(VARIABLES[variable], *names, thresholds, np.array([24]), np.array([0]), 0)
    rounds = RoundRows(np.array([0]), np.array([24]), np.arange(len(observation)))
    case = make_case([np.sort(each).astype(np.float32) for each in members], np.zeros(len(observation)))
    return scope, score_cases(scope, rounds, case, [each.astype(np.float32) for each in tables], observation)


@pytest.mark.parametrize(
    ("variable", "distance"), [("temperature", abs), ("wind_direction", lambda turn: abs((turn + 180) % 360 - 180))]
)
def test_the_loss_of_every_mixture_is_that_of_its_members(variable, distance):
    random = np.random.default_rng(0)
    members = [random.uniform(0, 359, (40, size)).round() for size in (1, 7, 50, 33)]
    members[2][::2, 20:] = np.nan
    observation = np.append(members[1][:5, 0], random.uniform(0, 360, 35).astype(np.float32))
    scope, cases = score(variable, members, [], observation)

    errors = np.array([np.nanmean(distance(each - observation[:, None]), axis=1) for each in members])
    pairs = np.array(
        [[np.nanmean(distance(a[:, :, None] - b[:, None]), axis=(1, 2)) for a in members] for b in members]
    )
    np.testing.assert_allclose(scope.unpack(cases.gram).T, (errors + errors[:, None] - pairs) / 2, atol=1e-3)
    np.testing.assert_allclose(cases.fair_crps[:, 1], errors[1] - pairs[1, 1] * 7 / 6 / 2, atol=1e-3)


def test_an_absent_expert_says_what_the_others_do_and_a_row_without_any_is_no_case():
    members = [np.array([[1.0], [np.nan], [1]]), np.array([[3.0], [np.nan], [3]]), np.empty((3, 0))]
    scope, cases = score("temperature", members, [], np.array([0, 0, np.nan]))
    assert cases.cell.tolist() == [0]
    assert cases.present.tolist() == [[True, True, False]]
    assert scope.unpack(cases.gram)[0].tolist() == [[1, 1, 1], [1, 3, 2], [1, 2, 1.5]]


@pytest.mark.parametrize(
    ("variable", "bound"), [("precipitation", 0.0), ("humidity", 100.0), ("load", 19.7), ("sea", -1.8)]
)
def test_a_sound_forecast_of_a_bound_has_a_flat_pit_and_covers_80_percent(variable, bound):
    _, cases = score(variable, [np.full((1000, 9), bound)], [np.full((1000, len(LEVELS)), bound)], np.full(1000, bound))
    for pit, interval in zip(*np.divmod(cases.bins.T, INTERVALS), strict=True):
        np.testing.assert_allclose(np.bincount(pit), 100, atol=5)
        np.testing.assert_allclose(np.bincount(interval), [20, 180, 800], atol=5)


def test_north_lies_within_a_forecast_on_either_side_of_it():
    table = np.tile(350 + 60 * (LEVELS - 0.5), (2, 1))
    _, cases = score("wind_direction", [np.array([[350.0, 10], [350, 10]])], [table], np.array([5.0, 100]))
    assert (cases.bins % INTERVALS).tolist() == [[2, 2], [0, 0]]
    assert cases.bins[0, 0] // INTERVALS == 7
    np.testing.assert_allclose(cases.crps[:, 0], [8.75, 100], rtol=1e-3)
