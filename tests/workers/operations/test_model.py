"""Random histories of a product, against a reference that is two dictionaries. `SEEDS=100 pytest ...` tries more."""

import os
import random
from functools import partial

import numpy as np
import pandas as pd
import pytest
import scoringrules

from adaweather.tally import blend_sums, expert_sums
from tests.services import PRODUCT
from tests.workers.engine.test_repair import STATIONS, list_stations
from tests.workers.engine.weather import EXPERTS, TEMPERATURE, Bench, invent, row_as_stations
from tests.workers.operations.forks import forked
from tests.workers.operations.test_kills import die_after

SEEDS, STEPS, DAYS, LEADS = int(os.environ.get("SEEDS", "2")), 30, 4, (24, 48)


def date(day):
    return f"{pd.Timestamp('2024-01-01') + pd.Timedelta(days=day):%Y-%m-%d}"


class History:
    """Each step is taken by the product, through the command line, and by the reference."""

    def __init__(self, folder, database, seed):
        self.draw, self.stations = random.Random(seed), list(STATIONS)
        self.archive = row_as_stations(invent(DAYS, shape=(1, 4), seed=seed), STATIONS)
        self.bench = Bench.of(folder, self.archive, database, truth={}, deadline="99999d")
        with self.bench.editing() as document:
            document["products"][PRODUCT]["experts"] = {name: {} for name in EXPERTS}
            document["retention"] = {"compact": True}
        list_stations(self.bench, self.stations)
        self.bench.run("replay")
        self.members = {day: {} for day in range(DAYS)}
        self.truth = {}
        self.issued, self.withdrawn = set(), set()

    def run(self, *command):
        """Now and then it is killed first, and may then find its work done."""
        if self.draw.random() < 0.1:
            with forked(self.bench, *command, prepare=partial(die_after, self.draw.randint(1, 60), 0)) as process:
                process.join(180)
            if process.exitcode == 0:
                return
            command = ("replay",) if command[0] == "withdraw" and self.is_done(command) else command
        self.bench.run(*command)

    def is_done(self, command):
        with forked(self.bench, *command[:-1]) as process:
            process.join(180)
            return "--yes" not in process.output()

    def send_forecasts(self):
        """Until a run is issued, a second file corrects the first."""
        if waiting := sorted(set(range(DAYS)) - self.issued - self.withdrawn):
            day = self.draw.choice(waiting)
            for expert in self.draw.sample(list(EXPERTS), self.draw.randint(1, 3)):
                if day not in self.issued:
                    given = self.archive[f"forecast_{expert}"][[day]]
                    given = (given + self.draw.uniform(-1, 1)).assign_attrs(TEMPERATURE)
                    self.run("ingest", "forecast", "--expert", expert, self.bench.save(given.to_dataset()))
                    self.members[day][expert] = given[0]
                    self.issued |= {day} if len(self.members[day]) == len(EXPERTS) else set()

    def send_truth(self):
        days, names = sorted(self.draw.sample(range(DAYS + 1), 2)), self.draw.sample(self.stations, 3)
        given = self.archive.observation[days] + self.draw.uniform(-1, 1)
        given = given.where(given.station.isin(names)).assign_attrs(TEMPERATURE)
        self.run("ingest", "truth", self.bench.save(given.to_dataset()))
        self.truth |= {
            (day + 1, name): float(row.sel(station=name))
            for day, row in zip(days, given, strict=True)
            for name in names
        }

    def withdraw_run(self):
        if self.issued:
            day = self.draw.choice(sorted(self.issued))
            self.run("withdraw", "run", "--init", date(day), "--yes")
            self.issued.remove(day)
            self.withdrawn.add(day)

    def withdraw_expert(self):
        if whole := [day for day in sorted(self.issued) if len(self.members[day]) > 1]:
            day = self.draw.choice(whole)
            expert = self.draw.choice(sorted(self.members[day]))
            self.run("withdraw", "run", "--init", date(day), "--expert", expert, "--yes")
            del self.members[day][expert]

    def withdraw_truth(self):
        if self.truth:
            day, name = self.draw.choice(sorted(self.truth))
            names, place = self.draw.choice([(self.stations, []), ([name], ["--place", name])])
            self.run("withdraw", "truth", "--from", date(day), "--to", date(day), *place, "--yes")
            self.truth = {key: each for key, each in self.truth.items() if key[0] != day or key[1] not in names}

    def reorder_stations(self):
        self.draw.shuffle(self.stations)
        list_stations(self.bench, self.stations)
        self.run("replay")

    def change_method(self):
        """A run that has lost an expert would wait for its deadline again."""
        if all(len(self.members[day]) == len(EXPERTS) for day in self.issued):
            with self.bench.editing() as document:
                document["products"][PRODUCT]["method"] = self.draw.choice(["vtmos", "equal", "adaptive"])
            self.run("replay")

    def prune(self):
        self.run("prune")

    def rounds(self, name, lead):
        """The members and the observation of each round that should count."""
        for day in sorted(self.issued):
            if (observed := self.truth.get((day + lead // 24, name))) is not None:
                at = {"station": name, "lead_time": pd.Timedelta(hours=lead)}
                yield {expert: each.sel(at).to_numpy() for expert, each in self.members[day].items()}, observed

    def check(self):
        good = {each.init_time.day - 1: each for each in self.bench.revisions() if not each.withdrawn}
        assert {day: set(each.inputs) for day, each in good.items()} == {
            day: set(self.members[day]) for day in self.issued
        }
        for cell, name in enumerate(self.stations):
            tallies = self.bench.tallies(cell)
            for lead in LEADS:
                self.check_scores(tallies.get(lead, np.zeros(17)), list(self.rounds(name, lead)))

    def check_scores(self, tally, rounds):
        assert blend_sums(tally).cases == len(rounds)
        for expert, sums in expert_sums(tally, list(EXPERTS)).items():
            scores = [
                scoringrules.crps_ensemble(y, each[expert], estimator="nrg") for each, y in rounds if expert in each
            ]
            assert (sums.cases, sums.crps) == (len(scores), pytest.approx(sum(scores), abs=0.02))


WEIGHTS = {
    History.send_forecasts: 8,
    History.send_truth: 6,
    History.withdraw_run: 1,
    History.withdraw_expert: 2,
    History.withdraw_truth: 2,
    History.reorder_stations: 1,
    History.change_method: 1,
    History.prune: 2,
}


@pytest.mark.parametrize("seed", range(SEEDS))
def test_whatever_happened_the_runs_and_scores_are_the_references(tmp_path, new_database, seed):
    history = History(tmp_path, new_database(), seed)
    for step in history.draw.choices(list(WEIGHTS), list(WEIGHTS.values()), k=STEPS):
        print(step.__name__)  # noqa: T201 - pytest shows it if the test fails
        step(history)
        history.check()
    assert "sound" in history.bench.run("verify")
