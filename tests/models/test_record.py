from dataclasses import replace

import numpy as np
import pytest

from models import ensembles
from models.method import Setup
from models.record import HALF_LIFE, Record
from models.simplex import gram
from tests.models.rounds import TEMPERATURE, Stream, case_of

EXPERTS = [0.0, 1.0], [2.0, 2.5, 4.0], [1.2, 1.6]
CASE, OBSERVATION = case_of(*EXPERTS), np.array([1.5], np.float32)
SETUP = Setup(("a", "b", "unet"), TEMPERATURE, network="unet")
GRAM = gram(ensembles.absolute_errors(CASE.members, OBSERVATION), ensembles.distances(CASE.members))[0]
RECORD = Record(("a", "b"), tuple(map(tuple, GRAM)), rounds=4, day=0)
both_methods = pytest.mark.parametrize("method", ["vtmos+unet", "vovk+unet"])


def weights(method, case, setup=SETUP, record=RECORD):
    return Stream.start(method, replace(setup, record=record), 1).issue(case).weights[0]


@both_methods
@pytest.mark.parametrize(("age", "rounds"), [(0, 4), (HALF_LIFE, 2)])
def test_a_record_counts_as_the_rounds_that_it_is_worth(method, age, rounds):
    learned = Stream.start(method, SETUP, 1)
    for _ in range(rounds):
        learned.learn(CASE, learned.issue(CASE), OBSERVATION)
    np.testing.assert_allclose(weights(method, case_of(*EXPERTS, day=age)), learned.issue(CASE).weights[0], atol=1e-4)


@both_methods
def test_it_says_nothing_where_the_network_is_absent(method):
    assert weights(method, case_of(*EXPERTS[:2], [])) == pytest.approx([0.5, 0.5, 0])


def test_experts_go_by_name_and_a_new_one_has_the_record_of_equal_weights():
    errors, distances = RECORD.one_round(("unet", "new", "b"), "unet")
    as_mixtures = np.array([[0, 0, 1], [0.5, 0.5, 0], [0, 1, 0]])
    np.testing.assert_allclose(gram(errors[None], distances[None])[0], as_mixtures @ GRAM @ as_mixtures.T)
