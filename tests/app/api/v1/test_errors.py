"""Each refusal says what would work."""

import pytest

from tests.app.api.serving import api, detail
from tests.services import PRODUCT


@pytest.mark.parametrize(
    ("path", "status", "words"),
    [
        ("forecast", 422, "either by lat and lon, or by place"),
        ("forecast?lat=20", 422, "either by lat and lon, or by place"),
        ("forecast?lat=20&lon=78&place=Delhi", 422, "either by lat and lon, or by place"),
        ("forecast?lat=nan&lon=78", 422, "lat: Input should be a finite number"),
        ("forecast?lat=20&lon=inf", 422, "lon: Input should be a finite number"),
        ("forecast?lat=95&lon=78", 422, "less than or equal to 90"),
        ("forecast?lat=-23.55&lon=-46.63", 422, "latitude from 6 to 38 and a longitude from 68 to 98"),
        ("forecast?place=Dehli", 404, "Did you mean 'Delhi'?"),
        ("forecast?place=%00%FF", 404, "Choose from: Delhi, Mumbai"),
        ("forecast?place=Delhi&product=india", 404, "Did you mean 'india-t2m'?"),
        ("forecast?place=Delhi&init=2023-01-01", 404, "from 2024-01-01T00:00:00Z to 2024-01-08T00:00:00Z"),
        ("forecast?place=Delhi&init=yesterday", 422, "Write it as 2024-05-01"),
        ("forecast?place=Delhi&revision=2", 404, "Choose from: 1."),
        ("forecast?place=Delhi&lead=25", 422, "Choose from: 12, 24, 36, 48, 60, 72."),
        ("forecast?place=Delhi&time=2020-01-01", 422, "This run has: 2024-01-08T12:00:00Z"),
        ("forecast?place=Delhi&quantiles=10,90", 422, "less than or equal to 0.999"),
        ("forecast?place=Delhi&units=mm", 422, "It converts to: K, degC, degF."),
        ("forecast?place=Delhi&timezone=Asia/Kolkatta", 422, "Did you mean 'Asia/Kolkata'?"),
        ("forecast?place=Delhi&timezone=../UTC", 422, "not a time zone"),
        ("forecast?place=Delhi&format=xml", 422, "'json' or 'csv'"),
        ("forecast?place=Delhi&quantile=0.9", 422, "Did you mean 'quantiles'?"),
        ("forecast?place=Delhi&init_time=2024-01-02", 422, "Did you mean 'init'?"),
        ("forecast?place=Delhi&altitude=900", 422, "Did you mean 'elevation'?"),
        ("forecast?place=Delhi&temperature_unit=celsius", 422, "Did you mean 'units'?"),
        ("cdf?place=Delhi", 422, "thresholds=35,40"),
        ("cdf?place=Delhi&between=25,20", 422, "low value first"),
        ("scores?from=2024-02-01&to=2024-01-01", 422, "Swap them"),
        ("scores?start_date=2024-01-03", 422, "Did you mean 'from'?"),
        ("scores?lead=25", 422, "Choose from: 12, 24"),
        ("scores?place=Delhi&area=domain", 422, "area=cell or patch"),
        ("weights?place=Delhi&lead=25", 422, "Choose from: 12, 24"),
        ("field?lead_hours=24", 422, "Did you mean 'lead'?"),
        ("field?bbox=0,40,10,50", 422, "The product covers 68,6,98,38."),
        ("field?bbox=70,30,80,20", 422, "west,south,east,north"),
        ("field?quantile=0.9&threshold=300", 422, "only one of quantile and threshold"),
        ("field?kind=mean&quantile=0.9", 422, "goes with kind=quantile"),
        ("field?kind=probability", 422, "needs a threshold"),
        ("field?kind=weight", 422, "Say whose weight"),
        ("field?kind=skill&expert=sim_herron", 404, "Did you mean 'sim_heron'?"),
        ("jobs/%00", 404, "Use the id that the upload answered with"),
        ("nothing", 404, "/docs lists them"),
    ],
)
def test_a_mistake_is_explained(india, path, status, words):
    assert words in india.refusal(status, f"/v1/{path}")


def test_empty_and_unrelated_parameters_change_nothing(india):
    assert india.read("/v1/scores?place=Delhi&from=&to=&_=123&token=x") == india.read("/v1/scores?place=Delhi")


def test_a_point_far_from_every_station_is_told_the_nearest(rockies):
    assert "The nearest is 'Denver'" in rockies.refusal(422, "/v1/forecast?lat=39.74&lon=-104.3")
    assert rockies.read("/v1/forecast?lat=39.74&lon=-104.5")["location"]["name"] == "Denver"


def test_a_wrong_method_is_told_the_right_ones(india):
    response = india.delete("/v1/forecast")
    assert detail(response, 405) == "This route takes only GET, POST."
    assert response.headers["allow"] == "GET, POST"


def test_a_name_is_needed_while_several_products_are_configured(bench):
    with bench.editing() as document:
        document["products"]["second"] = document["products"][PRODUCT]
    bench.run("ingest", "forecast", "--expert", "sharp", bench.folder / "archive.nc", "--product", "second")
    bench.run("ingest", "truth", bench.folder / "archive.nc", "--product", PRODUCT)
    with api(bench) as client:
        assert "Choose from: india-t2m, second." in client.refusal(422, "/v1/forecast?place=Diu")
        assert client.read("/v1/forecast?place=Diu&product=second")["steps"][0]["weights"] == {"sharp": 1}
        assert "has no run yet" in client.refusal(404, "/v1/forecast?place=Diu", product=PRODUCT)
        assert client.read("/v1/scores", product=PRODUCT)["scores"] == []
        assert client.read("/v1/weights?place=Diu", product=PRODUCT)["runs"] == []
        assert "india-t2m has no run yet." in client.read("/readyz")["warnings"]
        assert len(client.read("/edr/collections")["collections"]) == 2
    with bench.editing() as document:
        del document["products"][PRODUCT]
    with api(bench) as client:
        assert client.read("/v1/forecast?place=Diu")["product"] == "second"
