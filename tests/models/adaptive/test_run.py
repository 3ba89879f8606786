"""What `adaptive` takes from the rest of its run, on simulated hourly weather at a few stations."""

from copy import deepcopy
from dataclasses import replace

import numpy as np
import pytest

from models.crps import quantile_crps
from models.learner import Learner
from models.method import Case, Origin, Setup
from tests.guards import regression_guard
from tests.models.adaptive.feeds import spells
from tests.models.rounds import TEMPERATURE, cells_of, declare

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
LEADS, CELLS, DAYS = np.arange(1, 25), 2, 40
VARIABLES = ("temperature", "cloud_cover")


def simulate():
    """Each variable's `(expert, day, row)` and truth. Errors last for hours, and cloud, which has no truth, cools."""
    generator, shape = np.random.default_rng(0), (24 * DAYS, CELLS)
    cloud, forecast = 50 + 20 * spells(generator, shape, 0.8), 285 + 3 * spells(generator, shape, 0.97)
    truth = forecast + spells(generator, shape, 0.9) - (cloud - 50) / 25
    series = {"temperature": forecast, "cloud_cover": cloud}
    experts = {name: each + 0.3 * generator.normal(size=(2, *shape)) for name, each in series.items()}
    return {name: np.float32(each.reshape(2, DAYS, -1, 1)) for name, each in experts.items()}, truth.reshape(DAYS, -1)


EXPERTS, TRUTH = simulate()
HOURS = LEADS.repeat(CELLS)


class Site:
    def __init__(self, variables=VARIABLES, days=DAYS - 10):
        common = Setup(("a", "b"), TEMPERATURE, variables=variables, leads=tuple(LEADS), cells=CELLS)
        cloud = replace(common, declaration=declare("cloud_cover"))
        self.learner = Learner("adaptive", dict(zip(variables, (common, cloud), strict=False)))
        self.states = {name: method.start(len(HOURS)) for name, method in self.learner.methods.items()}
        for day in range(days):
            self.learn(day, self.issue(day))

    def case(self, variable, day):
        return Case(tuple(EXPERTS[variable][:, day]), day + HOURS / 24)

    def issue(self, day, hour=0, variable="temperature"):
        cases = {name: self.case(name, day) for name in self.states}
        return self.learner.issue(self.states, cases, {}, cells_of(CELLS), day + hour / 24)[variable]

    def learn(self, day, issued, hours=LEADS, error=0):
        observation = np.where(np.isin(HOURS, hours), TRUTH[day] + error, np.nan)
        self.learner.learn(
            "temperature", self.states["temperature"], self.case("temperature", day), issued, observation
        )

    def scores(self):
        """Of the last ten days by lead, as issued and as refreshed at 14 h."""
        scores = []
        for day in range(DAYS - 10, DAYS):
            self.learn(day, issued := self.issue(day), LEADS[:14])
            scores.append([quantile_crps(each.quantiles, TRUTH[day]) for each in (issued, self.issue(day, 14))])
            self.learn(day, issued, LEADS[14:])
        return np.reshape(scores, (10, 2, 24, CELLS)).mean(axis=(0, 3))


@pytest.fixture(scope="module")
def taught():
    return Site()


@pytest.fixture
def site(taught):
    return deepcopy(taught)


def test_a_fresh_observation_helps_by_the_hours_since_it_whatever_the_lead(site):
    issued, refreshed = site.scores()
    assert issued[:2].mean() < regression_guard(0.811, margin=0.039) * issued[12:].mean()
    assert refreshed[14:16].mean() < regression_guard(0.731, margin=0.019) * issued[14:16].mean()
    assert refreshed[14:16].mean() == pytest.approx(issued[:2].mean(), rel=0.35)


def test_a_variable_without_truth_informs_the_others_and_is_blended(site):
    cloud = site.issue(30, variable="cloud_cover").quantiles
    np.testing.assert_allclose(cloud[:, 53], EXPERTS["cloud_cover"][:, 30, :, 0].mean(axis=0).clip(0, 100), atol=1)
    assert 15 < np.median(cloud[:, 92] - cloud[:, 13]) < 40
    assert site.scores()[0].mean() < regression_guard(0.796, margin=0.104) * Site(VARIABLES[:1]).scores()[0].mean()


def test_an_observation_moves_the_hours_after_it_and_none_before(site):
    other, issued = deepcopy(site), site.issue(30)
    site.learn(30, issued, LEADS[:14])
    other.learn(30, issued, LEADS[:14], error=2 * (HOURS == 14))
    moved = (other.issue(30, 14).quantiles - site.issue(30, 14).quantiles)[:, 53]
    assert (moved[HOURS == 15] > 0.8).all()
    assert not moved[HOURS < 14].any()


def test_an_observation_from_after_the_time_of_issue_is_not_taken_as_fresh(site):
    other, issued = deepcopy(site), site.issue(30)
    site.learn(30, issued, LEADS[:14])
    other.learn(30, issued, LEADS[:14], error=2 * (HOURS == 14))
    moved = (other.issue(30, 10).quantiles - site.issue(30, 10).quantiles)[:, 53]
    assert (abs(moved[HOURS > 17]) < 0.1).all()


def test_an_outlier_is_not_taken_as_fresh(site):
    other, issued = deepcopy(site), site.issue(30)
    site.learn(30, issued, LEADS[:23])
    other.learn(30, issued, error=50 * (HOURS == 24))
    np.testing.assert_allclose(other.issue(31).quantiles[:6, 53], site.issue(31).quantiles[:6, 53], atol=0.3)


def test_an_observation_that_is_withdrawn_is_no_longer_fresh(site):
    other, issued, case = deepcopy(site), site.issue(30), site.case("temperature", 30)
    site.learn(30, issued, LEADS[:23])
    other.learn(30, issued, error=2 * (HOURS == 24))
    kept, learned = np.where(HOURS < 24, TRUTH[30], np.nan), TRUTH[30] + 2 * (HOURS == 24)
    other.learner.learn("temperature", other.states["temperature"], case, issued, kept, learned)
    np.testing.assert_allclose(other.issue(31).quantiles[:6, 53], site.issue(31).quantiles[:6, 53], atol=0.05)


def test_a_variable_can_join_while_a_forecast_waits():
    alone, both = Site(VARIABLES[:1], 5), Site(days=0)
    waiting = alone.issue(5)
    origin = Origin(3, ("a", "b"), VARIABLES[:1], CELLS, waiting.predictors)
    both.states["temperature"] = both.learner.methods["temperature"].carry(alone.states["temperature"], origin)
    np.testing.assert_allclose(both.issue(5).quantiles, waiting.quantiles, atol=1e-3)
    for each in alone, both:
        each.learn(5, waiting)
    np.testing.assert_allclose(both.issue(6).quantiles, alone.issue(6).quantiles, atol=1e-3)
