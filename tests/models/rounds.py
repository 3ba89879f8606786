"""Small made-up rounds for testing methods."""

import numpy as np
from hypothesis import strategies as st

from models.method import Case, sort_members

NAMES = ("a", "b", "c")


def case_of(*experts, day=0.0):
    """A case of one cell, from each expert's list of members."""
    return Case(tuple(sort_members(np.array(members, float).reshape(-1, 1)) for members in experts), day)


def make_rounds(count, cells=4, sizes=(7, 1, 12), gaps=0.0, seed=0):
    """Daily cases with their observations. Later experts are worse, and `gaps` is the share of absences."""
    generator = np.random.default_rng(seed)
    biases = generator.normal(0.5, 0.3, (len(sizes), cells)) * np.arange(len(sizes))[:, None]
    rounds = []
    for day in range(count):
        truth = 10 + 3 * generator.normal(size=cells)
        members = []
        for bias, size in zip(biases, sizes, strict=True):
            values = truth + bias + generator.normal(size=cells) + 0.8 * generator.normal(size=(size, cells))
            values[:, generator.random(cells) < gaps] = np.nan
            values[generator.random(values.shape) < gaps] = np.nan
            members.append(sort_members(values))
        rounds.append((Case(tuple(members), 20_000.0 + day), truth.astype(np.float32)))
    return rounds


def play(method, rounds, state=None):
    """Issue and learn each round in turn. Returns the state and the forecasts."""
    state = method.start(rounds[0][0].cells) if state is None else state
    forecasts = []
    for case, observation in rounds:
        forecasts.append(method.issue(state, case, method.pool(state)))
        method.learn(state, case, forecasts[-1], observation)
    return state, forecasts


def forecast(method, rounds):
    """The last round's forecast, having learned the others."""
    return play(method, rounds)[1][-1]


def change_members(rounds, change):
    return [(Case(tuple(change(case.members)), case.valid_day), observation) for case, observation in rounds]


def assert_same_state(state, expected, tolerance=1e-9):
    assert state.keys() == expected.keys()
    for name in state:
        np.testing.assert_allclose(state[name], expected[name], rtol=tolerance, atol=tolerance, err_msg=name)


def cdfs_at(members, thresholds):
    """`(expert, threshold)` from each expert's members in one cell, and 0 for an absent expert."""
    known = [each[~np.isnan(each)] for each in members]
    return np.array([(each[:, None] <= thresholds).sum(axis=0) / max(len(each), 1) for each in known])


def mixture_crps(members, weights, observation):
    """∫ (F - 1[y ≥ observation])² dy in one cell, from the definition, for weights `(..., expert)`."""
    steps = np.unique(np.concatenate([*members, [observation]], dtype=float))
    steps = steps[~np.isnan(steps)]
    return (weights @ cdfs_at(members, steps[:-1]) - (steps[:-1] >= observation)) ** 2 @ np.diff(steps)


values = st.sampled_from([np.nan, 0.0, -0.0, 1.0]) | st.floats(-400, 400, width=32)
awkward_cases = st.lists(st.lists(values, max_size=9), min_size=1, max_size=5).map(lambda experts: case_of(*experts))
"""One cell with ties, both signs, missing members and absent experts."""
