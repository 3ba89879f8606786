"""Random histories of a product, against a reference that sums and learns afresh. `SEEDS=100 pytest -s` tries more."""

import os
import random
import signal
from collections import Counter
from contextlib import closing
from functools import partial

import numpy as np
import pandas as pd
import pytest

from adaweather.score_sums import SCORE_SUMS_ARRAY, measure_names
from adaweather.store import products, states
from models.adaptive.sharing.freshest import LATEST_ROUND
from tests.services import PRODUCT
from tests.workers.engine.test_repair import STATIONS, list_stations
from tests.workers.engine.weather import EXPERTS, TEMPERATURE, Bench, invent, row_as_stations
from tests.workers.operations.forks import forked
from tests.workers.operations.killing import die_after
from tests.workers.operations.reference import LEADS, Reference
from tests.workers.operations.relearning import ByHand

SEEDS, DAYS, NEVER = int(os.environ.get("SEEDS", "1")), 4, "99999d"
METHODS_OF_SUMS = ("vtmos", "vovk")
MEASURES = measure_names(list(EXPERTS))


def date(day):
    return f"{pd.Timestamp('2024-01-01') + pd.Timedelta(days=day):%Y-%m-%d}"


class History:
    """Each step is taken by the product, through the command line, and by the reference. It returns whether it was."""

    def __init__(self, folder, database, seed, method, kill_share):
        self.draw = random.Random(seed)
        self.stations = list(STATIONS)
        self.method = method
        self.kill_share = kill_share
        self.reference = Reference()
        self.taken = Counter()
        self.archive = row_as_stations(invent(DAYS, shape=(1, 4), seed=seed), STATIONS)
        self.bench = Bench.of(folder, self.archive, database, truth={}, deadline=NEVER, method=method)
        with self.bench.editing() as document:
            document["products"][PRODUCT]["experts"] = {name: {} for name in EXPERTS}
            document["retention"] = {"compact": True}
        list_stations(self.bench, self.stations)
        self.bench.run("replay")

    def take(self, step):
        print(step.__name__)  # noqa: T201 - pytest shows it if the test fails
        was_taken = step(self)
        if was_taken:
            self.taken[step.__name__] += 1
            self.check(self.expected())
            if self.method == "adaptive":
                self.check_relearned()
        return was_taken

    def run(self, *command):
        """Now and then it is killed first, and may then find its work done."""
        if self.draw.random() < self.kill_share:
            death = partial(die_after, round(2 ** self.draw.uniform(2, 8)), 0)
            with forked(self.bench, *command, prepare=death) as process:
                process.join(180)
            if process.exitcode == 0:
                return True
            assert process.exitcode == -signal.SIGKILL
            self.taken["kill"] += 1
            command = ("replay",) if command[0] == "withdraw" and self.is_done(command) else command
        self.bench.run(*command)
        return True

    def is_done(self, command):
        with forked(self.bench, *command[:-1]) as process:
            process.join(180)
            return "--yes" not in process.output()

    def noisy(self, values):
        """Each file differs from the last, and so corrects it."""
        return (values + self.draw.uniform(-1, 1)).assign_attrs(TEMPERATURE)

    def send_forecasts(self):
        """Of a run that waits for experts, or that was withdrawn."""
        if not (waiting := sorted(set(range(DAYS)) - self.reference.issued)):
            return False
        day = self.draw.choice(waiting)
        run = self.reference.members[day]
        state_before = _read_state(self.bench)
        for expert in self.draw.sample(list(EXPERTS), self.draw.choice([1, 2, 3, 3])):
            given = self.noisy(self.archive[f"forecast_{expert}"][[day]])
            self.run("ingest", "forecast", "--expert", expert, self.bench.save(given.to_dataset()))
            run[expert] = {name: given[0].sel(station=name).to_numpy().astype(float) for name in self.stations}
            if len(run) == len(EXPERTS):
                self.reference.issued.add(day)
                self.check_forecast(day, state_before)
                break
        return True

    def send_truth(self):
        days, names = sorted(self.draw.sample(range(DAYS + 1), 2)), self.draw.sample(self.stations, 3)
        given = self.noisy(self.archive.observation[days].where(self.archive.station.isin(names)))
        for day, row in zip(days, given, strict=True):
            self.reference.truth |= {(day + 1, name): float(row.sel(station=name)) for name in names}
        return self.run("ingest", "truth", self.bench.save(given.to_dataset()))

    def withdraw_run(self):
        if not self.reference.issued:
            return False
        day = self.draw.choice(sorted(self.reference.issued))
        self.reference.issued.remove(day)
        del self.reference.members[day]
        return self.run("withdraw", "run", "--init", date(day), "--yes")

    def withdraw_expert(self):
        members = self.reference.members
        if not (whole := [day for day in sorted(self.reference.issued) if len(members[day]) > 1]):
            return False
        day = self.draw.choice(whole)
        del members[day][expert := self.draw.choice(sorted(members[day]))]
        return self.run("withdraw", "run", "--init", date(day), "--expert", expert, "--yes")

    def withdraw_truth(self):
        if not (truth := self.reference.truth):
            return False
        day, name = self.draw.choice(sorted(truth))
        names, place = self.draw.choice([(self.stations, []), ([name], ["--place", name])])
        for each in names:
            truth.pop((day, each), None)
        return self.run("withdraw", "truth", "--from", date(day), "--to", date(day), *place, "--yes")

    def change_stations(self):
        """They swap places, and one may go or come back."""
        self.stations = self.draw.sample(list(STATIONS), self.draw.randint(3, 4))
        self.reference.keep_stations(self.stations)
        list_stations(self.bench, self.stations)
        return self.run("replay")

    def change_method(self):
        """The deadline passes meanwhile, or a run that has lost an expert would wait for it again."""
        if not self.reference.issued:
            return False
        self.method = self.draw.choice([each for each in (*METHODS_OF_SUMS, "adaptive") if each != self.method])
        self.reference.issued = {day for day, run in self.reference.members.items() if run}
        self.configure(method=self.method, deadline="10h")
        self.run("replay")
        self.configure(deadline=NEVER)
        return True

    def configure(self, **keys):
        with self.bench.editing() as document:
            document["products"][PRODUCT] |= keys

    def prune(self):
        return self.run("prune")

    def finish(self):
        """Dropping all that retention can drop changes no sum."""
        expected = self.expected()
        with self.bench.editing() as document:
            document["retention"] |= {"corrections": "0h", "history": "0h"}
        self.prune()
        self.check(expected)
        assert "sound" in self.bench.run("verify")

    def served_revisions(self):
        """By day, the newest revision that is not withdrawn."""
        return {revision.init_time.day - 1: revision for revision in self.bench.revisions() if not revision.withdrawn}

    def check_forecast(self, day, stored_state):
        """A new run is what the method makes of the reference's members, from the state that was checked last."""
        by_hand = ByHand(self.bench, self.reference, self.stations)
        revision = self.served_revisions()[day]
        issued = by_hand.issue(by_hand.as_state(stored_state), day, revision.as_of)
        quantiles, weights = (np.concatenate(self.bench.array(revision, name)) for name in ("quantiles", "weights"))
        np.testing.assert_allclose(weights, issued.weights, atol=1e-5)
        # A stored quantile is rounded to at most 1/200 of a range of some kelvin.
        np.testing.assert_allclose(quantiles, issued.quantiles, atol=0.03)
        self.taken["forecast checked"] += 1

    def check_relearned(self):
        by_hand = ByHand(self.bench, self.reference, self.stations)
        state = by_hand.as_state(_read_state(self.bench))
        relearned = by_hand.relearn(self.served_revisions(), state["clock"])
        # The newest round is only remembered. When it is withdrawn, the one before it does not come back.
        for name in state.keys() - {LATEST_ROUND}:
            np.testing.assert_allclose(state[name], relearned[name], rtol=1e-4, atol=1e-3, err_msg=name)

    def expected(self):
        """The reference's sums by cell and lead, once the runs that are served are found to be its runs."""
        good = self.served_revisions()
        experts = {day: set(self.reference.members[day]) for day in self.reference.issued}
        assert {day: set(each.inputs) for day, each in good.items()} == experts
        served = {day: [self.bench.array(good[day], name) for name in ("quantiles", "weights")] for day in good}
        return {
            (cell, lead): self.reference.sums(name, lead, partial(_served_at, served, row, cell))
            for cell, name in enumerate(self.stations)
            for row, lead in enumerate(LEADS)
        }

    def check(self, expected):
        learned = _read_state(self.bench)
        scored = [self.bench.score_sums(cell) for cell in range(len(self.stations))]
        for (cell, lead), sums in expected.items():
            state = {name: values[cell] for name, values in learned.get(lead, {}).items()}
            state = {} if state.get("unstarted") else state
            assert state.get("rounds_learned", 0) == sums["cases"]
            nothing = np.zeros(len(MEASURES))
            for score_sums in (scored[cell].get(lead, nothing), state.get(SCORE_SUMS_ARRAY, nothing)):
                for measure, value in zip(MEASURES, score_sums, strict=True):
                    if measure.endswith(("cases", "crps")):
                        assert value == pytest.approx(sums[measure], abs=1e-3), (cell, lead, measure)
            if self.method not in METHODS_OF_SUMS:
                continue
            for name in ("errors", "distances"):
                np.testing.assert_allclose(state.get(name, 0), sums[name], atol=1e-3, err_msg=f"{cell, lead, name}")


def _served_at(served, row, cell, day):
    """The experts are the last of a method's components."""
    quantiles, weights = served[day]
    return quantiles[row, cell], weights[row, cell, -len(EXPERTS) :]


def _read_state(bench):
    """By lead, its arrays as `(cell, ...)`."""
    store = bench.store
    with closing(store.database), store.database.read() as connection:
        assert products.read_product_state(connection, PRODUCT).predecessor is None
        addresses = states.read_states(connection, PRODUCT).values()
    found = {}
    for lead, (path, row) in (each for address in addresses for each in address.rows()):
        found[lead] = {name: values[row] for name, values in store.arrays.read_whole(path).items() if values.ndim > 1}
    return found


STEPS = {
    History.send_forecasts: 7,
    History.send_truth: 6,
    History.withdraw_run: 1,
    History.withdraw_expert: 2,
    History.withdraw_truth: 2,
    History.change_stations: 2,
    History.change_method: 1,
    History.prune: 2,
}


@pytest.mark.long
@pytest.mark.parametrize("method", ["adaptive", "vtmos"])
@pytest.mark.parametrize("seed", range(SEEDS))
def test_whatever_happened_the_runs_scores_and_state_are_the_references(tmp_path, new_database, seed, method):
    history = History(tmp_path, new_database(), seed, method, kill_share=0.15)
    steps = history.draw.sample(list(STEPS), sum(STEPS.values()), counts=STEPS.values())
    too_early = [step for step in steps if not history.take(step)]
    for step in too_early:
        history.take(step)
    history.finish()
    print(f"seed {seed}: {dict(history.taken)}")  # noqa: T201


def test_a_short_history_of_the_default_method_with_every_kind_of_step(tmp_path):
    history = History(tmp_path, None, 0, "adaptive", kill_share=0)
    history.take(History.send_truth)
    while len(history.reference.issued) < 2:
        history.take(History.send_forecasts)
    history.take(History.send_truth)
    assert history.bench.rounds()["truth"].any()
    for step in (
        History.change_stations,
        History.withdraw_expert,
        History.prune,
        History.withdraw_truth,
        History.withdraw_run,
        History.change_method,
    ):
        assert history.take(step)
    history.finish()
    assert history.taken["forecast checked"] == 2
