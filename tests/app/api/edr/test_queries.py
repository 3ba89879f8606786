"""The data queries, with OWSLib as the client and covjson-pydantic as the judge."""

import json

import numpy as np
import pytest
from covjson_pydantic.coverage import Coverage, CoverageCollection
from owslib.ogcapi.edr import EnvironmentalDataRetrieval

from tests.app.api.worlds import MARKUP, SILENT, signature
from tests.services import PRODUCT

COLLECTION = f"/edr/collections/{PRODUCT}"
POSITION = f"{COLLECTION}/position?coords=POINT(77.21 28.61)"
MEDIAN = "air_temperature_p50"


def judged(document):
    return {"Coverage": Coverage, "CoverageCollection": CoverageCollection}[document["type"]].model_validate_json(
        json.dumps(document)
    )


def query(client, kind, **options):
    return judged(EnvironmentalDataRetrieval(f"{client.address}/edr").query_data(PRODUCT, kind, **options))


def medians(coverage):
    array = coverage.ranges[MEDIAN]
    return np.array(array.values, float).reshape(array.shape)


def test_a_position_is_one_coverage_with_the_numbers_of_v1(india):
    coverage = query(india, "position", coords="POINT(77.21 28.61)")
    steps = india.read("/v1/forecast?place=Delhi&quantiles=0.01,0.5")["steps"]
    axes = coverage.domain.axes
    assert (axes.x.values, axes.y.values, coverage.domain.domainType) == ([78], [28], "PointSeries")
    assert [f"{time:%FT%TZ}" for time in axes.t.values] == [step["valid_time"] for step in steps]
    for name, level in (("air_temperature_p01", 0.01), (MEDIAN, 0.5)):
        assert coverage.parameters[name].quantile == level
        assert coverage.ranges[name].values == [step["quantiles"][str(level)] for step in steps]
    assert coverage.ranges["air_temperature_mean"].values == [step["mean"] for step in steps]
    assert india.get(POSITION).headers["content-type"] == "application/prs.coverage+json"


@pytest.mark.parametrize(
    ("datetime", "steps"),
    [
        ("2024-01-09T00:00:00Z", slice(1, 2)),
        ("2024-01-09T05:30:00+05:30", slice(1, 2)),
        ("../2024-01-09T12:00:00Z", slice(3)),
        ("2024-01-10T12:00:00Z/..", slice(4, 6)),
        ("2024-01-09T00:00:00Z/", slice(1, 6)),
        ("1990-01-01T00:00:00Z/2100-01-01T00:00:00Z", slice(6)),
    ],
)
def test_datetime_is_an_instant_or_any_interval(india, datetime, steps):
    coverage = query(india, "position", coords="POINT(77.21 28.61)", datetime_=datetime)
    np.testing.assert_array_equal(medians(coverage), medians(judged(india.read(POSITION)))[steps])
    assert len(coverage.domain.axes.t.values) == steps.stop - (steps.start or 0)


def test_parameters_are_chosen_under_either_spelling(india):
    names = ["air_temperature_mean", "air_temperature_p90"]
    whole = judged(india.read(POSITION))
    for coverage in (
        query(india, "position", coords="POINT(77.21 28.61)", parameter_names=names),
        judged(india.read(f"{POSITION}&parameter-name={','.join(names)}&f=CoverageJSON&crs=OGC:CRS84&z=2")),
    ):
        assert coverage.ranges == {name: whole.ranges[name] for name in names}
        assert list(coverage.parameters) == names


def test_an_instance_is_a_past_run(india):
    coverage = query(india, "instances/2024-01-03T00:00:00Z/locations/Delhi")
    steps = india.read("/v1/forecast?place=Delhi&init=2024-01-03")["steps"]
    assert medians(coverage).tolist() == [step["quantiles"]["0.5"] for step in steps]


def test_units_are_converted_and_named(india):
    kelvin, celsius = judged(india.read(POSITION)), judged(india.read(POSITION, units="degC"))
    np.testing.assert_allclose(medians(celsius), medians(kelvin) - 273.15, atol=1e-4)
    assert celsius.parameters[MEDIAN].unit.symbol.type == "https://qudt.org/vocab/unit/DEG_C"


def test_several_points_are_a_collection_in_their_order(globe):
    found = query(globe, "position", coords="MULTIPOINT((-75 60), (30 -30))").coverages
    np.testing.assert_allclose([medians(each)[0] for each in found], [signature(60, -75), signature(-30, 30)], 1e-6)


def test_a_cube_is_a_grid_by_time_row_and_column(india):
    cube = query(india, "cube", bbox=[76, 24, 82, 28])
    assert (cube.domain.domainType, cube.ranges[MEDIAN].axisNames) == ("Grid", ["t", "y", "x"])
    assert medians(cube).shape == (6, 3, 4)
    assert medians(cube)[2].tolist() == india.read("/v1/field?lead=36&bbox=76,24,82,28")["values"]


def test_a_cube_may_cross_the_antimeridian(globe):
    cube = query(globe, "cube", bbox=[177, 0, -177, 0])
    assert cube.domain.axes.x.values == [177, 180, 183]
    np.testing.assert_allclose(medians(cube).ravel(), signature(0, np.array([177, 180, 183])), 1e-6)


@pytest.mark.parametrize(
    ("coords", "inside"),
    [
        ("POLYGON((-3 0, 3 0, -3 6, -3 0))", [[1, 1, 1], [1, 1, 0], [1, 0, 0]]),
        ("POLYGON((-4 -1, 4 -1, 4 7, -4 7, -4 -1), (-1 2, 1 2, 0 4, -1 2))", [[1, 1, 1], [1, 0, 1], [1, 1, 1]]),
        ("MULTIPOLYGON(((-4 -1, -2 -1, -3 1, -4 -1)), ((2 5, 4 5, 3 7, 2 5)))", [[1, 0, 0], [0, 0, 0], [0, 0, 1]]),
    ],
)
def test_an_area_is_null_outside_its_outline(globe, coords, inside):
    expected = np.where(inside, signature(np.array([[0], [3], [6]]), np.array([-3, 0, 3])), np.nan)
    np.testing.assert_allclose(medians(query(globe, "area", coords=coords))[0], expected, 1e-6)


def test_stations_come_as_a_collection_of_named_series(rockies):
    found = query(rockies, "area", coords="POLYGON((-105.5 37, -103 37, -103 40, -105.5 40, -105.5 37))").coverages
    masked = {each.model_extra["adaweather:station"]["id"]: np.isnan(medians(each)).all() for each in found}
    assert masked == {"Denver": False, SILENT: True}


def test_each_listed_location_can_be_asked_for(rockies):
    features = rockies.read(f"{COLLECTION}/locations?bbox=-107,39,-106,40")["features"]
    assert [(each["id"], each["properties"]["name"]) for each in features] == [(MARKUP, MARKUP)]
    axes = judged(rockies.read(f"{COLLECTION}/locations/{MARKUP}")).domain.axes
    assert [*axes.x.values, *axes.y.values] == features[0]["geometry"]["coordinates"]


@pytest.mark.parametrize(
    "path",
    [
        "position?coords=POINT(77 28)&datetime=2024-01-09T01:00:00Z",
        "locations/Delhi?datetime=2024-01-09T01:00:00Z",
        "cube?bbox=76.5,26.5,77.5,27.5",
        "area?coords=POLYGON((75.9 26.5, 76.5 25.9, 77 27, 75.9 26.5))",
    ],
)
def test_a_query_inside_the_extent_that_finds_nothing_gets_204(india, path):
    response = india.get(f"{COLLECTION}/{path}")
    assert (response.status_code, response.content) == (204, b"")


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("position", 422, "coords: Field required"),
        ("position?coords=POINT(28.6 77.2)", 422, "outside the grid"),
        ("position?coords=POINT(28.6 177.2)", 422, "longitude first"),
        ("position?coords=POINT(nan nan)", 422, "longitude first"),
        ("position?coords=POINT(77)", 422, "such as POINT(77.2 28.6)"),
        ("position?coords=POINT(77 28)&parameter-name=air_temperature_p5", 422, "Did you mean"),
        ("position?coords=POINT(77 28)&crs=EPSG:3857", 422, "Only OGC:CRS84"),
        ("position?coords=POINT(77 28)&f=GRIB", 422, "Only CoverageJSON"),
        ("position?coords=POINT(77 28)&datetime=2024-02-01/2024-01-01", 422, "ends before it starts"),
        ("area?coords=POLYGON((76 27, 79 27, 79 30))", 422, "end where it starts"),
        ("cube?bbox=0,40,10,50", 422, "covers 68,6,98,38"),
        ("locations/Dehli", 404, "Did you mean 'Delhi'?"),
        ("instances/2020-01-01T00:00:00Z", 404, "from 2024-01-01T00:00:00Z"),
    ],
)
def test_a_bad_query_gets_problem_details(india, path, status, words):
    assert words in india.refusal(status, f"{COLLECTION}/{path}")
