"""`init --from` and `replay` on real forecasts, and then what a new user would ask."""

from contextlib import contextmanager

import numpy as np
import pytest
import xarray as xr
from covjson_pydantic.coverage import Coverage

from tests.app.api.serving import api
from tests.services import PRODUCT, Site

pytestmark = pytest.mark.long


@pytest.fixture
def replayed(real_data, tmp_path):
    @contextmanager
    def serve(name, *options):
        site = Site.from_archive(tmp_path, real_data / "archives" / name)
        site.run("replay", *options)
        with api(site) as client:
            yield client

    return serve


def test_toulouse_is_blended_well_below_each_of_five_ensembles(replayed):
    with replayed("toulouse.nc") as client:
        (step,) = client.read("/v1/forecast?place=toulouse")["steps"]
        blend, *experts = client.read("/v1/scores")["scores"]
    assert step["members"] == {"ecmwf": 50, "kma": 24, "eccc": 20, "ukmo": 17, "ncmrwf": 11}
    assert len(experts) == 5
    assert blend["crps"] < 0.9 * min(row["crps"] for row in experts)


def test_stations_with_gaps_are_served(replayed):
    with replayed("northwest.nc", "--until", "2004-01-15") as client:
        places = client.read("/v1/places")["places"]
        points = client.post("/v1/forecast", json={"points": [{"place": each["id"]} for each in places]}).json()
        values = client.read("/v1/field")["values"]
    assert len(places) == 465
    assert [point["steps"][0]["quantiles"]["0.5"] for point in points["points"]] == values
    assert 0 < values.count(None) < 465


def test_a_grid_across_greenwich_takes_either_longitude(replayed):
    with replayed("mediterranean-grid.nc") as client:
        madrid = client.read("/v1/forecast?lat=40.4&lon=-3.7")
        assert madrid == client.read("/v1/forecast?lat=40.4&lon=356.3")
        cube = Coverage.model_validate_json(client.get(f"/edr/collections/{PRODUCT}/cube?bbox=-2,40,2,42").text)
    assert (madrid["location"]["longitude"], len(madrid["steps"])) == (-4, 3)
    assert cube.domain.axes.x.values == [-2, -1, 0, 1, 2]


def test_rain_has_a_mass_at_zero_and_nothing_below(replayed):
    with replayed("frankfurt-rain.nc", "--until", "2007-04-20") as client:
        point = f"place={client.read('/v1/places')['places'][0]['id']}"
        (step,) = client.read(f"/v1/cdf?{point}&thresholds=-0.01,0&quantiles=0.001,0.5&units=in")["steps"]
        assert "Only air temperature" in client.refusal(422, f"/v1/forecast?{point}&elevation=500")
    assert (step["quantiles"]["0.001"], step["cdf"][0]) == (0, 0)
    assert step["cdf"][1] > 0.05
    assert np.add(step["cdf"], step["exceedance"]) == pytest.approx(1)


def test_a_bounded_quantity_without_a_cf_name_is_served_within_its_bounds(real_data, tmp_path):
    archive = xr.load_dataset(real_data / "archives" / "surfrad" / "irradiance.nc", decode_timedelta=True)
    archive = archive.isel(init_time=slice(30), station=slice(2)).sel(time=slice("2017-02-05")).drop_encoding()
    for values in archive.values():
        del values.attrs["standard_name"]
        values.attrs["valid_min"] = 0.0
    archive.to_netcdf(tmp_path / "sunshine.nc")
    site = Site.from_archive(tmp_path / "site", tmp_path / "sunshine.nc")
    site.run("replay")
    with api(site) as client:
        (variable,) = client.read("/v1/products")["products"][0]["variables"]
        steps = client.read("/v1/cdf?place=bon&thresholds=-0.001,0")["steps"]
        hours = [hour["sunshine"] for hour in client.read("/v1/weather?place=bon&init=2017-01-30T12:00Z")["hourly"]]
    assert (variable["name"], variable["standard_name"], variable["minimum"]) == ("sunshine", None, 0)
    below, up_to_zero = np.array([step["cdf"] for step in steps if None not in step["cdf"]]).T
    assert not below.any()
    assert up_to_zero.max() > 0.9, "The night is dark."
    assert up_to_zero.min() < 0.1, "Noon is not."
    assert min(hour["low"] for hour in hours if hour) == 0
    assert max(hour["value"] for hour in hours if hour) > 50
