"""Stored states and pending rounds name their predictors, and the method gets the names back."""

from types import SimpleNamespace

import pytest

from adaweather.store import states
from models.vtmos import Vtmos
from tests.services import PRODUCT
from tests.workers.engine.test_repair import STATIONS, list_stations
from tests.workers.engine.weather import Bench, invent, row_as_stations
from workers.engine.compute import batch, state
from workers.engine.register import register


def predictors_of(bench, address):
    return [bench.store.arrays.group(path).attributes["predictors"] for path in address.paths]


def stored_state(bench):
    with bench.store.database.read() as connection:
        (address,) = states.read_states(connection, PRODUCT).values()
    return address


@pytest.fixture
def spy(monkeypatch):
    """Lets a test choose the predictors that `vtmos` names, and notes those that it is handed."""
    spy = SimpleNamespace(predictors=None, carried=[], learned=[])
    carry, learn = Vtmos.carry, Vtmos.learn

    def note_and_carry(self, arrays, origin):
        spy.carried.append(origin.predictors)
        return carry(self, arrays, origin)

    def note_and_learn(self, arrays, case, issued, observation):
        spy.learned.append((issued.predictors, case.rows))
        return learn(self, arrays, case, issued, observation)

    monkeypatch.setattr(Vtmos, "predictors", property(lambda _: spy.predictors), raising=False)
    monkeypatch.setattr(Vtmos, "carry", note_and_carry)
    monkeypatch.setattr(Vtmos, "learn", note_and_learn)
    return spy


@pytest.mark.parametrize("old", [{"table": ["a"]}, None], ids=["named", "of a format that names none"])
def test_a_method_is_told_what_wrote_a_state_and_each_pending_round(tmp_path, spy, old):
    new = {"table": ["a", "b"]}
    bench = Bench.of(tmp_path, invent(3, shape=(1, 1)), method="vtmos")
    spy.predictors = old or {}
    with pytest.MonkeyPatch.context() as patch:
        if old is None:
            for module in (batch, state):
                patch.setattr(module, "predictor_attributes", lambda *_: {})
        bench.run("replay", "--until", "2024-01-02")
    assert spy.learned == [(spy.predictors, 1)]

    spy.predictors, spy.learned = new, []
    bench.run("replay")
    assert spy.carried == [old]
    # 3 Jan + 24 h and 2 Jan + 48 h are due together, but were issued with other predictors.
    assert spy.learned == [(old, 2), (new, 1), (old, 1), (new, 1)]
    assert predictors_of(bench, stored_state(bench)) == [new]


def test_the_names_outlast_a_move_of_the_stations(tmp_path):
    bench = Bench.of(tmp_path, row_as_stations(invent(2, shape=(1, 4)), STATIONS))
    list_stations(bench, ["north", "south"])
    bench.run("replay")
    before = bench.revisions()[0].address
    (names,) = predictors_of(bench, before)
    assert names

    list_stations(bench, ["south", "north"])
    register(bench.store, PRODUCT, bench.settings.products[PRODUCT])
    assert bench.revisions()[0].address != before
    assert predictors_of(bench, bench.revisions()[0].address) == predictors_of(bench, stored_state(bench)) == [names]
