"""A folder with an archive for each variable."""

import numpy as np
import pytest
import xarray as xr

from adaweather.errors import InputError
from tests.workers.evaluation.trials import invent_site, observed, site_trial, trial

METHODS = ("adaptive", "vtmos", "hindsight")


@pytest.fixture(scope="module")
def site():
    return invent_site(20)


@pytest.fixture(scope="module")
def tested(site, tmp_path_factory):
    return site_trial(tmp_path_factory.mktemp("site"), site, *METHODS)


def test_every_table_names_the_variable_and_one_without_truth_is_only_blended(tested):
    findings, quantiles = tested
    assert {table.columns[0] for table in findings.tables.values()} == {"variable"}
    units = findings.summary.groupby("variable").units.first().to_dict()
    assert units == {"temperature": "K", "humidity": "%", "wind_direction": "degree"}
    assert set(findings.by_variable["cloud_cover"]) == {"weights"}
    assert quantiles.notnull().all()
    assert quantiles.sel(variable=["humidity", "cloud_cover"]).max() == 100


def test_a_method_that_shares_nothing_scores_as_on_the_variables_own_file(site, tested, tmp_path):
    findings, quantiles = trial(tmp_path, site["humidity"], "vtmos", "hindsight")
    among_others = tested[0].scores.query("variable == 'humidity' and method != 'adaptive'")
    np.testing.assert_allclose(findings.scores.crps, among_others.crps)
    np.testing.assert_array_equal(quantiles, tested[1].sel(variable="humidity")[1:])


@pytest.mark.long
def test_the_variables_that_are_not_scored_still_inform_those_that_are(site, tested, tmp_path):
    findings, quantiles = site_trial(tmp_path, site, *METHODS, variables=["temperature"])
    assert set(findings.scores.variable) == {"temperature"}
    xr.testing.assert_equal(quantiles, tested[1].sel(variable=["temperature"]))


def test_a_direction_is_scored_the_shorter_way_round(site, tested):
    archive, tables = site["wind_direction"], tested[0].by_variable["wind_direction"]
    errors = abs((archive.forecast_single - observed(archive) + 180) % 360 - 180)
    crps = tables["summary"].set_index("method").crps
    assert crps["single"] == pytest.approx(float(errors.mean()), rel=1e-5)
    assert crps["hindsight"] < crps["sharp"] < 10
    assert not {"buckets", "brier"} & set(tables)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"variables": ["humidty"]}, "Did you mean 'humidity'"),
        ({"thresholds": [50]}, "--variables"),
        ({"variables": ["wind_direction"], "thresholds": [50]}, "No direction lies above"),
        ({"variables": ["cloud_cover"]}, "has an observation"),
    ],
)
def test_what_cannot_be_scored_is_refused(site, options, message, tmp_path):
    with pytest.raises(InputError, match=message):
        site_trial(tmp_path, site, "equal", **options)
